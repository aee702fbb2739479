"""Workers on a Dask cluster. Chunks travel over the network both ways, so no disk is shared."""

import logging
import threading
import uuid
from collections.abc import Generator, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import TYPE_CHECKING, Any, TypeAlias

from scanner.errors import InputError, ScanError, notice
from scanner.experiment import Experiment
from scanner.maps.chunks import Chunk
from scanner.maps.provenance import describe, model_of
from scanner.maps.tiling import Tiling
from scanner.models.contract import Model
from scanner.sweep.devices import worker_devices
from scanner.sweep.worker import Task, Worker

if TYPE_CHECKING:
    from distributed import Client, Future

Scheduler: TypeAlias = "str | Client"

CONNECT_SECONDS = 5
TASKS_A_THREAD = 2  # in flight: one computing and one on its way

_own = threading.local()  # on a Dask worker: the `Worker` of this thread, and the run that it serves
_threads_seen = count()


class Cluster:
    def __init__(self, scheduler: Scheduler, device: str) -> None:
        """`scheduler` is an address, or a `Client`, which stays open."""
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                'cluster: Dask is missing; pip install ".[cluster]" in the project\'s folder'
            ) from error
        self.device = device
        self.client = scheduler if isinstance(scheduler, distributed.Client) else _connect(scheduler)
        self.owns_client = self.client is not scheduler

    def __str__(self) -> str:
        return f"the cluster at {self.client.scheduler.address} with {len(self.client.nthreads())} workers"

    def close(self) -> None:
        if self.owns_client:
            self.client.close(timeout=CONNECT_SECONDS)

    def compute(self, experiment: Experiment, tiling: Tiling, chunks: Sequence[int]) -> Generator[Chunk]:
        from distributed import KilledWorker, wait

        # Rebuilt from its description, a model finds its kernels in the worker's cache.
        is_python = experiment.model.kind == "python"
        job = _Assignment(
            uuid.uuid4().hex, experiment.model if is_python else describe(experiment), tiling, self.device
        )
        pending, chunks_at_once = iter(chunks), 1
        in_flight: set[Future] = set()
        if not self.client.nthreads():
            notice("The cluster has no workers yet; waiting for the first.")
        try:
            while True:
                room = TASKS_A_THREAD * max(sum(self.client.nthreads().values()), 1) - len(in_flight)
                for _ in range(room):
                    if tasks := [
                        _task(experiment, tiling, chunk) for chunk in islice(pending, chunks_at_once)
                    ]:
                        in_flight.add(self.client.submit(_Call(job, tasks), pure=False))
                if not in_flight:
                    return
                with self.client.as_current():
                    done = wait(in_flight, return_when="FIRST_COMPLETED").done
                for future in done:
                    computed, chunks_at_once = future.result()
                    in_flight.remove(future)
                    yield from computed
        except (InputError, ScanError):
            raise
        except KilledWorker as error:
            raise ScanError("cluster: workers keep dying on the same chunk; see their logs") from error
        except Exception as error:
            raise ScanError(f"cluster: {type(error).__name__}: {error}") from error
        finally:
            for future in in_flight:
                future.release()


def _connect(address: object) -> "Client":
    from distributed import Client

    if not isinstance(address, str) or not address.strip():
        raise InputError(f"cluster: need a scheduler's address or a Client, got {address!r}")
    logging.getLogger("distributed.client").addFilter(lambda record: record.exc_info is None)
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"cluster: {address!r} is not an address such as tcp://host:8786 ({error})"
        ) from error
    except OSError as error:
        raise ScanError(
            f"cluster: no Dask scheduler answers at {address} within {CONNECT_SECONDS} s"
        ) from error


def _task(experiment: Experiment, tiling: Tiling, chunk: int) -> Task:
    no_model: Any = None  # the job carries it
    return Task(chunk, replace(experiment.window(tiling.slices(chunk)), model=no_model))


class _Assignment:
    def __init__(self, run: str, model: Model | dict[str, Any], tiling: Tiling, device: str) -> None:
        self.run, self.model, self.tiling, self.device = run, model, tiling, device

    def worker(self, window: Experiment) -> Worker:
        if getattr(_own, "run", None) != self.run:
            if not hasattr(_own, "number"):
                _own.number = next(_threads_seen)
            devices = worker_devices(self.device, None)
            model = model_of(self.model) if isinstance(self.model, dict) else self.model
            _own.worker = Worker(
                replace(window, model=model), self.tiling, devices[_own.number % len(devices)]
            )
            _own.run = self.run
        worker: Worker = _own.worker
        return worker


class _Call:
    """A closed call, because Dask would take dataclasses among its arguments apart."""

    def __init__(self, job: _Assignment, tasks: list[Task]) -> None:
        self.job, self.tasks = job, tasks
        self.__name__ = "scan"

    def __call__(self) -> tuple[list[Chunk], int]:
        worker = self.job.worker(self.tasks[0].window)
        return worker.compute(self.tasks), worker.chunks_at_once
