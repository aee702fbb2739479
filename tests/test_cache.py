"""The compile cache never serves a kernel of other sources."""

import pytest

from scanner.backends.cache import source_digest


@pytest.mark.parametrize(
    ("path", "matters"),
    [("engine/cycles/deep/new.py", True), ("folder_of_tomorrow/new.py", True), ("plots/new.py", False)],
)
def test_the_key_covers_sources_wherever_they_lie(path, matters, tmp_path):
    file, digests = tmp_path / path, set()
    file.parent.mkdir(parents=True)
    for text in ("STEPS = 1", "STEPS = 2"):
        file.write_text(text)
        digests.add(source_digest.__wrapped__(tmp_path))
    assert len(digests) == 1 + matters
