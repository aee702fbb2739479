"""Workers on a Dask cluster. Chunks travel over the network both ways, so no disk is shared."""

import logging
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any, TypeAlias

from scanner.errors import InputError, ScanError, notice
from scanner.experiment import Experiment
from scanner.maps.chunks import Chunk, Tiling
from scanner.maps.provenance import describe, model_of
from scanner.models.contract import Model
from scanner.sweep.devices import devices_for
from scanner.sweep.seating import Seat, Seating
from scanner.sweep.worker import Task, Worker

if TYPE_CHECKING:
    from distributed import Client, Future

Scheduler: TypeAlias = "str | Client"

CONNECT_SECONDS, POLL_SECONDS = 5, 1
TASKS_A_THREAD = 2  # in flight: one computing and one on its way
MOST_LOSSES = 5  # of one chunk, after which it is taken for what kills the workers
MOST_WAITING = 1000  # chunks that the scheduler is told of. Dask asks for a thread for every ten.

_own = threading.local()  # on a Dask worker: the `Worker` of this thread, and what it was made for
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
        # Rebuilt from its description, a model finds its kernels in the worker's cache.
        model = experiment.model if experiment.model.kind == "python" else describe(experiment)
        job = _Assignment(uuid.uuid4().hex, model, tiling, self.device)
        dealer = _Dealer(self.client, job, experiment, chunks)
        if not self.client.nthreads():
            notice("The cluster has no workers yet; waiting for the first.")
        try:
            while dealer.pending or dealer.in_flight:
                dealer.deal()
                yield from dealer.collect()
        except (InputError, ScanError):
            raise
        except Exception as error:
            with suppress(OSError):
                dealer.seating.refresh()  # a newcomer of another release may have taken the task over
            raise ScanError(f"cluster: {type(error).__name__}: {error}") from error
        finally:
            for future in (*dealer.in_flight, *dealer.waiting):
                future.release()


class _Dealer:
    """Deals chunks out evenly, to each process as many at once as its device can take."""

    def __init__(
        self, client: "Client", job: "_Assignment", experiment: Experiment, chunks: Sequence[int]
    ) -> None:
        self.client, self.job, self.experiment = client, job, experiment
        self.seating, self.pending, self.total = Seating(client), deque(chunks), len(chunks)
        self.in_flight: dict[Future, tuple[str, list[int]]] = {}
        self.chunks_at_once: dict[str, int] = {}
        self.losses = Counter[int]()
        # An adaptive cluster grows by the tasks that wait. These stand for pending chunks, and never run.
        numbers = range(min(len(chunks), MOST_WAITING))
        self.waiting = client.map(abs, numbers, key=f"waiting-{job.run}", resources={job.run: 1})

    def deal(self) -> None:
        self.seating.refresh()
        threads = self.seating.threads
        share = -(-self.total // (TASKS_A_THREAD * max(sum(threads.values()), 1)))
        held = Counter(address for address, _ in self.in_flight.values())
        # The tasks of a lost process have gone to others, and count against the whole.
        while self.pending and len(self.in_flight) < TASKS_A_THREAD * sum(threads.values()):
            address = min(threads, key=lambda address: held[address] / threads[address])
            size = min(self.chunks_at_once.get(address, 1), share, len(self.pending))
            chunks = [self.pending.popleft() for _ in range(size)]
            tasks = [_task(self.experiment, self.job.tiling, chunk) for chunk in chunks]
            call = _Call(self.job, tasks, self.seating.seats, share)
            future = self.client.submit(call, pure=False, workers=[address], allow_other_workers=True)
            self.in_flight[future] = address, chunks
            held[address] += 1
        while len(self.waiting) > len(self.pending) + bool(self.in_flight):
            self.waiting.pop().release()

    def collect(self) -> Iterator[Chunk]:
        """It returns soon even with nothing, so that new processes get work."""
        from distributed import KilledWorker, wait

        if not self.in_flight:
            return time.sleep(POLL_SECONDS)
        with self.client.as_current(), suppress(TimeoutError, CancelledError):
            wait(list(self.in_flight), POLL_SECONDS, "FIRST_COMPLETED")
        for future in [future for future in self.in_flight if future.done()]:
            (_, chunks), computed = self.in_flight.pop(future), list[Chunk]()
            try:
                computed, address, self.chunks_at_once[address] = future.result()
            except (KilledWorker, CancelledError) as error:  # Dask gives up on a task whose nodes keep going
                self.losses.update(chunks)
                if max(self.losses[chunk] for chunk in chunks) >= MOST_LOSSES:
                    raise ScanError(
                        "cluster: workers keep dying on the same chunk; see their logs"
                    ) from error
            future.release()
            self.pending.extendleft(() if computed else chunks)
            yield from computed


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

    def worker(self, window: Experiment, seat: Seat, share: int) -> Worker:
        if getattr(_own, "purpose", None) != (self.run, seat, share):
            if not hasattr(_own, "number"):
                _own.number = next(_threads_seen)
            device = seat.device(devices_for(self.device), _own.number)
            model = model_of(self.model) if isinstance(self.model, dict) else self.model
            _own.worker = Worker(
                replace(window, model=model), self.tiling, device, share * self.tiling.size(0)
            )
            _own.purpose = self.run, seat, share
        worker: Worker = _own.worker
        return worker


class _Call:
    """A closed call, because Dask would take dataclasses among its arguments apart."""

    def __init__(self, job: _Assignment, tasks: list[Task], seats: dict[str, Seat], share: int) -> None:
        self.job, self.tasks, self.seats, self.share = job, tasks, seats, share
        self.__name__ = "scan"

    def __call__(self) -> tuple[list[Chunk], str, int]:
        """The chunks, who computed them, and how many it can take at once."""
        from distributed import get_worker

        address = get_worker().address
        if address not in self.seats:  # it joined later, and has yet to be vetted
            return [], address, 1
        worker = self.job.worker(self.tasks[0].window, self.seats[address], self.share)
        return worker.compute(self.tasks), address, max(worker.room // worker.tiling.size(0), 1)
