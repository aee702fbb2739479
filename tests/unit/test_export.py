"""`scanner export`, on maps of made-up layers."""

import csv
import tracemalloc

import h5py
import numpy as np
import pytest

import scanner
from scanner.errors import InputError, ScanError
from scanner.experiment import Basins
from scanner.inputs.model.built_in import built_in
from scanner.maps import export
from scanner.maps.export import export_table
from scanner.maps.provenance import outline_of
from scanner.maps.slices import choose_slice
from scanner.regimes import Reason, Regime
from tests.commands import run_python
from tests.made_up_maps import python_model, write_map


def exported(path, held=None):
    out = path.with_suffix(".csv")
    count = export_table(path, out, held or {})
    with out.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert count == len(rows)
    return rows


def assert_holds(rows, dataset):
    frame = dataset.to_dataframe(dataset["regime"].dims).reset_index()
    assert set(rows[0]) == set(frame)
    assert [row["regime"] for row in rows] == [Regime(code).name for code in frame.pop("regime")]
    assert [row["reason"] or "none" for row in rows] == [Reason(code).name for code in frame.pop("reason")]
    for name, column in frame.items():
        assert [row[name] == "" for row in rows] == list(column.isna())
        np.testing.assert_array_equal(np.array([row[name] or "nan" for row in rows], column.dtype), column)


@pytest.mark.parametrize("read_points", [1, 4, 11, 31, 1000])
def test_the_table_holds_the_map_exactly_and_in_order(tmp_path, monkeypatch, read_points):
    monkeypatch.setattr(export, "READ_POINTS", read_points)
    monkeypatch.setattr(export, "BATCH_ROWS", 7)
    path = write_map(tmp_path / "map.h5", basins=Basins())
    assert_holds(exported(path), scanner.load(path))


def test_a_slice_snaps_to_the_grid_and_leaves_the_other_axes_whole(tmp_path, caplog):
    path = write_map(tmp_path / "map.h5")
    assert_holds(exported(path, {"μ₁": "14"}), scanner.load(path).sel(mu1=[13]))
    assert "nearest value, 13" in caplog.text


def test_a_table_of_points_keeps_its_rows(tmp_path):
    path = write_map(tmp_path / "map.h5", {"b": [0.3, 0.1, 0.3], "R0": [1, 3, 2]}, is_table=True)
    assert_holds(exported(path), scanner.load(path))


def test_a_constant_r0_is_a_column_too(tmp_path):
    path = write_map(tmp_path / "map.h5", {"b": [1, 2]}, layers={"R0": np.full(2, 1.25)})
    with h5py.File(path, "r+") as file:  # as the first release wrote it
        file["R0"].dims[0].detach_scale(file["b"])
        del file["R0"]
    assert [row["R0"] for row in exported(path)] == ["1.25", "1.25"]


def test_pending_points_have_no_counts(tmp_path):
    rows = exported(write_map(tmp_path / "map.h5", is_finished=False))
    assert {row["stable_free"] for row in rows if row["regime"] == "pending"} == {""}
    assert {row["stable_free"] for row in rows if row["regime"] != "pending"} == {"0", "1", "2"}


def test_names_do_not_become_formulas(tmp_path):
    names = ["=1+1", "@SUM(A1)", " -2", 'κ,"x"']
    path = write_map(tmp_path / "map.h5", {name: [-1, 1] for name in names}, python_model("own", *names))
    first = exported(path, {"=1+1": -1})[0]
    assert list(first.items())[:4] == [(n, "-1.0") for n in ("'=1+1", "'@SUM(A1)", "' -2", 'κ,"x"')]


def test_memory_does_not_grow_with_the_map(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "READ_POINTS", 256)

    def peak(rows):
        path = write_map(tmp_path / f"{rows}.h5", {"b": np.arange(1, rows)}, is_table=True)
        tracemalloc.start()
        try:
            export_table(path, path.with_suffix(".csv"), {})
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert 1.2 * peak(1000) > peak(8000)


def test_a_table_is_replaced_only_on_request(tmp_path):
    path, out = write_map(tmp_path / "map.h5"), tmp_path / "table.tsv"
    out.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        export_table(path, out, {})
    assert out.read_text() == "mine"
    export_table(path, out, {}, overwrite=True)
    assert out.read_text().startswith("b\tmu1\tR0\tbeta\tregime\t")


@pytest.mark.parametrize(
    ("out", "held", "message"),
    [
        ("map.h5", {}, "must end in .csv"),
        ("folder.csv", {}, "is a folder"),
        ("map.h5/table.csv", {}, "cannot write there"),
        ("table.csv", {"mu2": "1"}, "did you mean 'mu1'"),
        ("table.csv", {"b": "many"}, "expected a number"),
        ("table.csv", {"A": "1234"}, "A is fixed"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(tmp_path, out, held, message):
    path = write_map(tmp_path / "map.h5")
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        export_table(path, tmp_path / out, held, overwrite=True)
    assert {entry.name for entry in tmp_path.iterdir()} == {"map.h5", "folder.csv"}


def test_a_damaged_map_leaves_the_old_table(tmp_path):
    path, out = write_map(tmp_path / "map.h5"), tmp_path / "map.csv"
    out.write_text("old")
    with h5py.File(path, "r+") as file:
        file["level"].id.write_direct_chunk((0, 0, 0), b"not gzip")
    with pytest.raises(InputError, match="the map is damaged"):
        export_table(path, out, {}, overwrite=True)
    assert out.read_text() == "old"
    assert set(tmp_path.iterdir()) == {path, out}


def test_a_full_disk_is_not_blamed_on_the_map(tmp_path, monkeypatch):
    def fail(columns):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(export, "_rows", fail)
    with pytest.raises(ScanError, match="No space left"):
        exported(write_map(tmp_path / "map.h5"))


def test_a_file_and_a_dataset_have_the_same_outline(tmp_path):
    path = write_map(tmp_path / "map.h5", {"A": [1, 2], "R0": [1, 2, 3]}, "capacity")
    with h5py.File(path) as file, scanner.load(path) as dataset:
        for outline in (outline_of(file), outline_of(dataset)):
            assert (outline.dimensions, outline.transmission) == ({"A": 2, "R0": 3}, "beta")
            assert sorted(outline.parameters) == sorted(built_in("capacity").parameters)
            with pytest.raises(InputError, match="'a' is called 'A' here"):
                choose_slice(outline, "a", None, {})
        cut = outline_of(dataset.sel(A=2))
        assert (cut.dimensions, cut.fixed["A"]) == ({"R0": 3}, 2)
        assert list(outline_of(dataset.transpose()).varied) == ["R0", "A"]


def test_the_commands_do_without_jax(tmp_path):
    write_map(tmp_path / "map.h5", {"R0": [1, 2]}, "capacity")  # a model whose module imports JAX
    script = """
import sys
from scanner.cli import app
for words in (["--help"], ["export", "map.h5"], ["explore", "map.h5"]):
    app(words, standalone_mode=False)
assert "jax" not in sys.modules
"""
    run_python(script, tmp_path)
    assert {entry.name for entry in tmp_path.iterdir()} == {"map.h5", "map.csv", "map.html"}
