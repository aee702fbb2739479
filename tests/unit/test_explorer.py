"""The explorer's page as a file: its size, and what it may replace."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from scanner.errors import InputError
from scanner.experiment import Basins, Experiment, Solver
from scanner.explorer import write_page
from scanner.explorer.thinning import kept_indices
from scanner.inputs.model.built_in import built_in
from scanner.maps.point_command import command_of
from scanner.maps.reading import attributes_of
from tests.made_up_maps import write_map


def test_a_million_points_of_noise_fit_in_three_megabytes(tmp_path):
    axes = {name: np.linspace(1, 2, 100) for name in ("b", "alpha", "R0")}
    notes = write_page(write_map(tmp_path / "map.h5", axes, basins=Basins()), tmp_path / "page.html")
    assert 2e6 < (tmp_path / "page.html").stat().st_size < 3e6
    assert "of 1,000,000 points" in notes[0]


def test_digits_are_given_up_before_points(tmp_path, monkeypatch):
    path, out = write_map(tmp_path / "map.h5", {"b": range(1, 200), "R0": range(200)}), tmp_path / "page.html"
    assert "digits: 5 for" in write_page(path, out)[0]
    limit = out.stat().st_size - 40_000
    monkeypatch.setattr("scanner.explorer.PAGE_BYTES", limit)
    (note,) = write_page(path, out)
    assert "digits: 5 for" not in note
    assert out.stat().st_size <= limit


def test_a_thinned_table_does_not_fall_in_step_with_its_rows():
    experiment = Experiment(built_in("saturated"), {}, {"b": np.tile([1.0, 2.0], 500)}, is_table=True)
    (rows,) = kept_indices(experiment, 500)
    assert 1.4 < experiment.varied["b"][rows].mean() < 1.6


@pytest.mark.parametrize(
    ("name", "message"), [("map.h5", "must end in"), ("own.html", "not an explorer page")]
)
def test_a_page_replaces_no_other_file(tmp_path, name, message):
    path = write_map(tmp_path / "map.h5")
    (tmp_path / "own.html").write_text("<!doctype html><p>My own page")
    before = {entry: entry.read_bytes() for entry in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        write_page(path, tmp_path / name)
    assert {entry: entry.read_bytes() for entry in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("settings", "subject", "end"),
    [
        ({}, "saturated", ""),
        ({"basins": Basins(starts=16)}, "saturated", " --basins 16"),
        ({"basins": Basins(seed=1)}, "map.h5", ""),
        ({"solver": Solver(rtol=1e-9)}, "map.h5", ""),
    ],
)
def test_the_command_names_the_map_where_the_model_would_not_do(tmp_path, settings, subject, end):
    command = command_of(attributes_of(write_map(tmp_path / "map.h5", **settings)), Path("map.h5"))
    assert (command["start"].split()[2], command["end"]) == (subject, end)


def test_a_damaged_map_gives_a_message_and_no_page(tmp_path):
    path = write_map(tmp_path / "map.h5")
    with h5py.File(path, "r+") as file:
        file["peak"].id.write_direct_chunk((0, 0, 0), b"not gzip")
    with pytest.raises(InputError, match="the map is damaged"):
        write_page(path, tmp_path / "page.html")
    assert list(tmp_path.iterdir()) == [path]
