"""Any input gives a result or one clear message. `python -m experiments.fuzz` tries far more."""

import pytest

from experiments.fuzz.readers import READERS, is_read


@pytest.mark.parametrize("reader", READERS)
def test_damaged_input_is_read_or_refused_in_one_line(reader, tmp_path):
    assert {is_read(reader, seed, tmp_path) for seed in range(150)} == {True, False}
