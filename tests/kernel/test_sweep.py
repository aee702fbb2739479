"""Chunks, workers and devices change nothing in a map; and the map opens everywhere."""

import warnings

import h5py
import netCDF4
import numpy as np
import pytest
import xarray

import scanner
from scanner.backends import cache as compiling
from scanner.backends.classifier import Classifier
from scanner.maps.chunks import Tiling
from scanner.maps.provenance import experiment_of
from scanner.sweep import scan as sweeping
from tests.commands import ROOT, beds_experiment, run_python

AXES = {"b": np.geomspace(0.01, 1, 13), "mu1": [36, 12, 45.0], "R0": np.linspace(0.6, 1.6, 21)}


@pytest.fixture(scope="module")
def expected():
    return scanner.scan("saturated", axes=AXES, workers=1)


@pytest.mark.parametrize(("points", "workers"), [(17, 2), (100, 3), (500, 1)])
def test_chunk_size_and_workers_change_nothing(points, workers, expected, monkeypatch):
    monkeypatch.setattr(sweeping, "chunk_points", lambda experiment: points)
    xarray.testing.assert_equal(scanner.scan("saturated", axes=AXES, workers=workers), expected)


def test_the_order_of_points_changes_nothing(expected):
    table = expected.to_dataframe().reset_index().sample(frac=1, random_state=0)
    found = scanner.scan("saturated", points=table[list(AXES)])
    assert found.regime.dims == ("point",)
    for name in table:
        np.testing.assert_array_equal(found[name], table[name])


def test_other_values_and_lengths_compile_nothing(expected, monkeypatch):
    monkeypatch.setattr(compiling.Recipe, "_compile_aloud", lambda _: pytest.fail("compiled again"))
    monkeypatch.setattr(compiling, "_read", lambda _: None)
    found = scanner.scan("saturated", {"A": 21}, {"beta": np.linspace(0.3, 0.4, 2050), "alpha": [3, 4, 5]})
    assert (found.regime == scanner.Regime.endemic).all()


@pytest.mark.xla
def test_several_devices_share_a_scan(tmp_path):
    script = """
import jax, numpy, scanner, xarray
from scanner.backends.xla import backend
used, executable = set(), backend.executable
def spy(*recipe):
    def kernel(*arguments):
        result = executable(*recipe)(*arguments)
        used.update(device.id for device in result[0].steps.devices())
        return result
    return kernel
backend.executable = spy
axes = {"b": numpy.geomspace(1, 2, 200), "R0": numpy.linspace(1.2, 1.6, 100)}
maps = [scanner.scan("saturated", axes=axes, workers=n, solver={"backend": "xla"}) for n in (1, 2)]
xarray.testing.assert_equal(*maps)
print(sorted(used), jax.config.jax_enable_x64, jax.config.jax_compilation_cache_dir)
"""
    assert run_python(script, env={"JAX_NUM_CPU_DEVICES": "2"}) == "[0, 1] False None\n"


@pytest.mark.parametrize("seed", range(5))
def test_chunks_cover_a_grid_once(seed):
    random = np.random.default_rng(seed)
    shape, most = tuple(random.integers(1, 30, random.integers(1, 5)).tolist()), int(random.integers(5, 500))
    tiling, covered = Tiling.of(shape, most), np.zeros(shape, int)
    for chunk in range(len(tiling)):
        covered[tiling.slices(chunk)] += 1
        assert tiling.size(chunk) <= most
    assert (covered == 1).all()


def test_the_map_opens_in_h5py_netcdf_and_xarray(tmp_path, expected):
    path = tmp_path / "map.h5"
    scanner.scan("saturated", axes=AXES, out=path).close()
    assert path.read_bytes()[8] <= 2  # the superblock of HDF5 1.8
    with h5py.File(path) as file:
        regime = file["regime"]
        assert [dimension[0].name for dimension in regime.dims] == ["/b", "/mu1", "/R0"]
        assert (regime.dtype, regime.compression, regime.shuffle) == (np.uint8, "gzip", True)
        assert (
            regime.attrs["flag_meanings"] == "pending extinction bistable endemic periodic undecided invalid"
        )
        assert regime.attrs["flag_values"].tolist() == list(range(7))
        assert file.attrs["format_version"] == 1
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(file["regime"][:], expected.regime)
    with warnings.catch_warnings(action="error"):
        for engine in ("h5netcdf", "netcdf4"):
            with xarray.open_dataset(path, engine=engine) as dataset:
                xarray.testing.assert_equal(dataset, expected)
    assert [path.name for path in tmp_path.iterdir()] == ["map.h5"]


@pytest.mark.parametrize(("given", "name", "value"), [({}, "R0", 40 / 37.1), ({"R0": 2}, "beta", 0.371)])
def test_a_derived_layer_is_there_even_where_it_is_constant(given, name, value, tmp_path):
    scanner.scan("saturated", given, {"b": [0, 1]}, path := tmp_path / "map.h5").close()
    with xarray.open_dataset(path, engine="netcdf4") as plain:
        assert plain[name].values == pytest.approx([value, value])
        assert plain.attrs["derived_value"] == pytest.approx(value)
        assert plain.attrs["Conventions"] == "CF-1.11"
    with h5py.File(path, "r+") as file:  # as the first release wrote it
        file[name].dims[0].detach_scale(file["b"])
        del file[name]
    with scanner.load(path) as old:
        assert old[name].sel(b=1) == pytest.approx(value)


@pytest.mark.parametrize("name", ["grid", "network-points"])
def test_maps_of_format_1_open_whole(name):
    with scanner.load(ROOT / "tests" / "fixtures" / f"format-1-{name}.h5") as stored:
        experiment = experiment_of(stored)
        found = Classifier(experiment.model).classify(experiment.values_at(np.arange(experiment.size)))
        assert len(np.unique(stored.regime)) >= 4
        for layer, values in stored.data_vars.items():
            np.testing.assert_allclose(values.values.ravel(), found[layer], rtol=1e-2)


def test_the_demo_box_is_decided(tmp_path):
    found = scanner.run(beds_experiment(tmp_path, 16))
    assert set(np.unique(found.regime)) == {1, 2, 3, 4}
