import math
import os
import shutil
import signal
import socket
import subprocess
import sys

import distributed
import pytest
import xarray

import scanner
from scanner.maps.checkpoints import Checkpoints
from scanner.sweep import scan as sweeping
from scanner.sweep.cluster import TASKS_A_THREAD
from scanner.sweep.seating import Seat
from tests.commands import ROOT, beds_experiment


def test_a_cluster_that_loses_a_worker_gives_the_local_map(tmp_path, monkeypatch, command):
    experiment = beds_experiment(tmp_path, 12)
    monkeypatch.setattr(sweeping, "chunk_points", lambda experiment: 1000)
    expected = scanner.run(experiment)
    with local_cluster(2, memory_limit=0) as cluster, distributed.Client(cluster) as client:
        cluster.scheduler.allowed_failures = 0  # as if the task had been on several lost nodes already
        victim, save, in_flight = next(iter(client.run(os.getpid).values())), Checkpoints.save, []

        def saving(self, chunk):
            tasks = list(cluster.scheduler.tasks.values())
            in_flight.append(sum(task.state != "memory" and "scan" in task.key for task in tasks))
            if len(in_flight) == 5:
                os.kill(victim, signal.SIGKILL)
            save(self, chunk)

        monkeypatch.setattr(Checkpoints, "save", saving)
        xarray.testing.assert_equal(scanner.run(experiment, cluster=client), expected)
        assert len(in_flight) > 20
        assert 0 < max(in_flight) <= 2 * TASKS_A_THREAD
        assert victim not in client.run(os.getpid).values()

        done = command("run", experiment, "--cluster", cluster.scheduler_address)
        assert done.returncode == 0, done.stderr
        xarray.testing.assert_equal(scanner.load(tmp_path / "beds.h5").regime, expected.regime)


def test_draws_go_to_a_cluster_like_any_other_points(monkeypatch):
    tables = dict(axes={"b": [0.1, 0.3]}, uncertain={"mu1": {"uniform": [30, 44]}}, draws=200)
    monkeypatch.setattr(sweeping, "chunk_points", lambda experiment: 64)
    with local_cluster(1, memory_limit=0) as cluster, distributed.Client(cluster) as client:
        found = scanner.scan("saturated", cluster=client, **tables)
    xarray.testing.assert_equal(found, scanner.scan("saturated", **tables))


def test_an_adaptive_cluster_without_workers_is_asked_for_as_many_as_there_is_work(monkeypatch):
    axes, sizes = {"b": {"start": 0.05, "stop": 1, "num": 640}}, []
    monkeypatch.setattr(sweeping, "chunk_points", lambda experiment: 16)
    with local_cluster(0, memory_limit=0) as cluster, distributed.Client(cluster) as client:
        scale = cluster.scale
        monkeypatch.setattr(cluster, "scale", lambda count: (sizes.append(count), scale(count))[1])
        cluster.adapt(minimum=0, maximum=2, interval="100ms")
        found = scanner.scan("saturated", axes=axes, cluster=client)
    assert max(sizes) == 2
    xarray.testing.assert_equal(found, scanner.scan("saturated", axes=axes))


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr("scanner.sweep.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(scanner.ScanError, match="no Dask scheduler answers"):
            scanner.scan("saturated", axes={"b": [1]}, cluster=address, out=tmp_path / "map.h5")
    assert not list(tmp_path.iterdir())


def local_cluster(workers, **options):
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", **options
    )


def test_processes_on_a_node_take_their_own_gpus_and_like_shares(tmp_path, monkeypatch):
    def pretend():
        """Two devices that each could take the whole scan at once. They are slow, so that none runs ahead."""
        import time

        import jax

        from scanner.sweep import cluster, worker

        jax.config.update("jax_num_cpu_devices", 2)
        compute, cluster.done = worker.Worker.compute, []

        def slowly(self, tasks):
            time.sleep(1 + 0.1 * len(tasks))
            cluster.done.append((self.classifier.device.id, len(tasks)))
            return compute(self, tasks)

        worker.Worker.compute, worker.Worker.room = slowly, property(lambda self: 10**6)
        scanner.scan("saturated", axes={"b": [1]})
        cluster.done.clear()

    experiment = beds_experiment(tmp_path, 8)
    monkeypatch.setattr(sweeping, "chunk_points", lambda experiment: 128)
    with local_cluster(2, memory_limit=0) as cluster, distributed.Client(cluster) as client:
        client.run(pretend)
        xarray.testing.assert_equal(scanner.run(experiment, cluster=client), scanner.run(experiment))
        done = client.run(lambda: sys.modules["scanner.sweep.cluster"].done).values()
    assert sorted(tuple({device for device, _ in tasks}) for tasks in done) == [(0,), (1,)]
    totals = [sum(size for _, size in tasks) for tasks in done]
    assert max(size for tasks in done for _, size in tasks) == math.ceil(sum(totals) / (2 * TASKS_A_THREAD))
    assert min(totals) > sum(totals) / 4


@pytest.mark.parametrize(
    ("gpus", "processes", "threads", "expected"),
    [
        (4, 4, 2, [[0, 0], [1, 1], [2, 2], [3, 3]]),
        (4, 1, 4, [[0, 1, 2, 3]]),
        (4, 2, 2, [[0, 2], [1, 3]]),
        (2, 3, 1, [[0], [1], [0]]),
        (1, 2, 2, [[0, 0], [0, 0]]),
    ],
)
def test_seats(gpus, processes, threads, expected):
    seats = [Seat(rank, processes) for rank in range(processes)]
    assert [[seat.device(range(gpus), thread) for thread in range(threads)] for seat in seats] == expected


def test_a_worker_of_another_release_is_refused(tmp_path):
    other = shutil.copytree(ROOT / "scanner", tmp_path / "other" / "scanner")
    with (other / "engine" / "verdict.py").open("a") as source:
        source.write("# changed\n")
    with local_cluster(0) as cluster, distributed.Client(cluster) as client:
        words = "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny", "--no-dashboard"
        with subprocess.Popen([sys.executable, *words, "--host", "127.0.0.1"], cwd=other.parent) as worker:
            try:
                with pytest.raises(scanner.ScanError, match=r"worker at tcp://127\.0\.0\.1.*another release"):
                    scanner.scan("saturated", axes={"b": [1]}, cluster=client)
            finally:
                worker.kill()
