"""Kills, damage and full disks lose no finished work, and never a map."""

import errno
import fcntl
import json
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import xarray

import scanner
from scanner import InputError, ScanError
from scanner.maps import checkpoints
from scanner.maps.checkpoints import Checkpoints
from tests.commands import beds_experiment, scanner_words

SIDE = 20


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return scanner.run(beds_experiment(tmp_path_factory.mktemp("whole"), SIDE))


def start(folder, *flags):
    words = scanner_words("run", beds_experiment(folder, SIDE), "-o", "map.h5", *flags)
    return subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def saved(folder):
    return sorted(folder.glob("map.h5.parts/chunk-*"))


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.001)


def fail_after(monkeypatch, chunks):
    save, count = Checkpoints.save, iter(range(chunks))

    def saving(self, chunk):
        if next(count, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(self, chunk)

    monkeypatch.setattr(Checkpoints, "save", saving)


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """An experiment whose run met a full disk after three chunks."""
    with monkeypatch.context() as patch, pytest.raises(ScanError, match=r"No space left.*resume"):
        fail_after(patch, 3)
        scanner.run(beds_experiment(tmp_path, SIDE), tmp_path / "map.h5")
    assert len(saved(tmp_path)) == 3
    return tmp_path / "beds.toml"


def test_a_killed_scan_resumes_to_the_same_map(tmp_path, expected, command):
    random = np.random.default_rng(0)
    assembly = tmp_path / "map.h5.parts" / "writing-assembly.h5"
    moments = [lambda: saved(tmp_path), lambda: len(saved(tmp_path)) > 3, assembly.exists]
    for moment, delay in zip(moments, [*random.uniform(0, 0.1, 2), 0], strict=True):
        with start(tmp_path, "--workers", random.integers(1, 3)) as process:
            wait_until(moment, process)
            time.sleep(delay)
            process.kill()
    if (tmp_path / "map.h5.parts" / "header.h5").exists():
        assert "Resuming" in command("run", "beds.toml", "-o", "map.h5").stderr
    xarray.testing.assert_equal(scanner.load(tmp_path / "map.h5"), expected)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_live_run_holds_its_output_and_a_signal_says_how_to_resume(number, tmp_path):
    with start(tmp_path, "--workers", 1) as process:
        wait_until(lambda: saved(tmp_path), process)
        process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(InputError, match="another run"):
                scanner.run(tmp_path / "beds.toml", tmp_path / "map.h5", overwrite=True)
        finally:
            process.send_signal(number)
            process.send_signal(signal.SIGCONT)
        assert "run the same command again" in process.stderr.read()
    assert process.returncode == 1
    assert saved(tmp_path)


def test_damaged_chunks_are_computed_again_and_sound_ones_kept(unfinished, tmp_path, expected, monkeypatch):
    first, second, sound = saved(tmp_path)
    first.write_bytes(first.read_bytes()[:-1] + b"?")
    second.write_bytes(sound.read_bytes())
    save, indices = Checkpoints.save, []
    monkeypatch.setattr(
        Checkpoints, "save", lambda self, c: (indices.append(c.facts["index"]), save(self, c))
    )
    xarray.testing.assert_equal(scanner.run(unfinished, tmp_path / "map.h5", workers=1), expected)
    assert [int(path.name[-8:]) in indices for path in (first, second, sound)] == [True, True, False]


def test_an_unfinished_run_shows_what_is_pending(unfinished, tmp_path, expected, command):
    found = scanner.load(tmp_path / "map.h5")
    is_done = found.regime != scanner.Regime.pending
    assert 0 < is_done.mean() < 1
    xarray.testing.assert_equal(found.level, expected.level.where(is_done))
    assert json.loads(command("info", "map.h5", "--json").stdout)["progress"] == pytest.approx(is_done.mean())


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("A = 20", "A = 21", "parameters.A was 20.0 and is now 21.0"),
        ("stop = 45", "stop = 46", "axes.mu1"),
        ("[axes]", "[solver]\nrtol = 1e-7\n[axes]", "solver.rtol"),
    ],
)
def test_a_changed_experiment_is_refused(old, new, difference, unfinished, tmp_path):
    unfinished.write_text(unfinished.read_text().replace(old, new))
    with pytest.raises(InputError, match=difference):
        scanner.run(unfinished, tmp_path / "map.h5")
    assert len(saved(tmp_path)) == 3


def test_what_a_killed_writer_left_is_written_over(unfinished, tmp_path):
    run = Checkpoints(tmp_path / "map.h5")
    chunk, before = next(run.chunks()), set(run.folder.iterdir())
    (run.folder / f"writing-{saved(tmp_path)[0].name}").write_bytes(b"torn")
    run.save(chunk)
    assert set(run.folder.iterdir()) == before
    assert next(run.chunks()) == chunk


def test_a_changed_input_file_is_refused(tmp_path, monkeypatch):
    fail_after(monkeypatch, 0)
    for text, error, message in (
        ("0.6", ScanError, "No space"),
        ("0.7", InputError, r"value 2 of points\.b"),
    ):
        (tmp_path / "points.csv").write_text(f"b\n0.5\n{text}\n")
        with pytest.raises(error, match=message):
            scanner.scan("saturated", points=tmp_path / "points.csv", out=tmp_path / "map.h5")


def test_the_old_map_stays_whole_until_the_new_one_is(tmp_path, monkeypatch):
    path = tmp_path / "map.h5"
    scanner.scan("saturated", axes={"b": [1]}, out=path).close()
    old = path.read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        scanner.scan("saturated", axes={"b": [1, 2]}, out=path)

    def full(target, chunks):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(ScanError):
        patch.setattr(checkpoints, "fill", full)
        scanner.scan("saturated", axes={"b": [1, 2]}, out=path, overwrite=True)
    assert path.read_bytes() == old
    assert scanner.scan("saturated", axes={"b": [1, 2]}, out=path, overwrite=True).sizes["b"] == 2


def test_a_kill_between_the_rename_and_the_clearing_up(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "remove", lambda self: None)
        scanner.scan("saturated", axes={"b": [1]}, out=tmp_path / "map.h5").close()
    scanner.scan("saturated", axes={"b": [1]}, out=tmp_path / "map.h5").close()
    assert [path.name for path in tmp_path.iterdir()] == ["map.h5"]


def test_a_header_that_another_program_holds_costs_no_chunk(unfinished, tmp_path, expected):
    header = tmp_path / "map.h5.parts" / "header.h5"
    with header.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # as HDF5 does for a writer
        with pytest.raises(ScanError, match=r"header\.h5: .*another program.*chunks are kept"):
            scanner.run(unfinished, tmp_path / "map.h5")
    assert len(saved(tmp_path)) == 3
    xarray.testing.assert_equal(scanner.run(unfinished, tmp_path / "map.h5"), expected)


@pytest.mark.parametrize("error", [OSError(errno.EIO, "Input/output error"), OSError("no errno at all")])
def test_an_unreadable_header_costs_no_chunk(error, unfinished, tmp_path, monkeypatch):
    def failing(*arguments, **options):
        raise error

    monkeypatch.setattr(h5py, "File", failing)
    with pytest.raises(ScanError, match=r"header\.h5: cannot be read"):
        scanner.run(unfinished, tmp_path / "map.h5", overwrite=True)
    assert len(saved(tmp_path)) == 3


def test_an_unreadable_chunk_is_named(unfinished, tmp_path):
    (tmp_path / "map.h5.parts" / "chunk-00000099").mkdir()
    with pytest.raises(ScanError, match="chunk-00000099: cannot be read"):
        scanner.run(unfinished, tmp_path / "map.h5")


def test_a_header_that_is_truly_damaged_starts_afresh(unfinished, tmp_path, expected, caplog):
    header = tmp_path / "map.h5.parts" / "header.h5"
    header.write_bytes(header.read_bytes()[:500])
    xarray.testing.assert_equal(scanner.run(unfinished, tmp_path / "map.h5"), expected)
    assert "is damaged" in caplog.text


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_dead_runs_lock_is_named(number, unfinished, tmp_path, expected, monkeypatch):
    def missing(*arguments):
        raise OSError(number, "no flock here")

    lock = tmp_path / "map.h5.parts" / "lock"
    lock.write_text("4321\nanother-node\n")
    monkeypatch.setattr(fcntl, "flock", missing)
    with pytest.raises(InputError, match=f"remove {lock}"):
        scanner.run(unfinished, tmp_path / "map.h5")
    lock.unlink()
    xarray.testing.assert_equal(scanner.run(unfinished, tmp_path / "map.h5"), expected)


def sis(recovery):
    def field(y, p):
        infections = p.beta * y[0] * y[1]
        return recovery * y[1] - infections, infections - recovery * y[1]

    return scanner.Model("sis", ("S", "I"), ("I",), {"beta": 2.0}, field)


@pytest.fixture
def stopped_sis(tmp_path, monkeypatch):
    options = dict(axes={"beta": np.linspace(0.5, 3, 5000)}, out=tmp_path / "map.h5")
    with monkeypatch.context() as patch, pytest.raises(ScanError, match="No space left"):
        fail_after(patch, 1)
        scanner.scan(sis(1.0), **options)
    return options


def test_a_python_model_resumes_only_if_it_is_unchanged(stopped_sis, tmp_path):
    with pytest.raises(InputError, match="the model has changed"):
        scanner.scan(sis(1.0001), **stopped_sis)
    assert len(saved(tmp_path)) == 1
    found = scanner.scan(sis(1.0), **stopped_sis)
    np.testing.assert_allclose(found.R0, found.beta)


def test_a_run_of_the_first_release_has_no_fingerprint_and_says_so(tmp_path, request, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr("scanner.maps.provenance.model_attributes", lambda model: {})
        options = request.getfixturevalue("stopped_sis")
    assert "model_fingerprint" not in scanner.scan(sis(1.0), **options).attrs
    assert "taken to be unchanged" in caplog.text


def test_a_long_command_shows_progress_and_stops_at_once_without_a_trace(tmp_path):
    """The work is replaced by a call that ignores signals, as compiled code does."""
    script = """
import ctypes, pathlib, scanner.cli, scanner.errors, scanner.files
def work(**_):
    lock, library = ctypes.create_string_buffer(64), ctypes.CDLL(None)
    with scanner.files.appearing(pathlib.Path("half.csv")):
        scanner.errors.working_on("Bisecting")
        library.pthread_mutex_lock(lock)
        library.pthread_mutex_lock(lock)
scanner.cli.app = work
scanner.cli.main()
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr.readline().startswith("Bisecting ... (0:00:")
        assert len(list(tmp_path.iterdir())) == 1
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert process.stderr.read().endswith("\nStopped.\n") and not list(tmp_path.iterdir())
