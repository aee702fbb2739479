"""Workers on this machine, one thread each. Kernels and zlib release the interpreter lock."""

import queue
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence

from scanner.experiment import Experiment
from scanner.maps.chunks import Chunk, Tiling
from scanner.sweep.devices import describe_workers, worker_devices
from scanner.sweep.worker import Task, Worker


class Threads:
    def __init__(self, device: str, workers: int | None) -> None:
        self.devices = worker_devices(device, workers)

    def __str__(self) -> str:
        return describe_workers(self.devices)

    def close(self) -> None:
        """Nothing outlives `compute`."""

    def compute(self, experiment: Experiment, tiling: Tiling, chunks: Sequence[int]) -> Generator[Chunk]:
        pending, taking, stop = deque(chunks), threading.Lock(), threading.Event()
        results: queue.SimpleQueue[Chunk | BaseException] = queue.SimpleQueue()
        sizes = {chunk: tiling.size(chunk) for chunk in chunks}  # those at the edges are smaller
        share = -(-sum(sizes.values()) // len(self.devices))

        def groups(worker: Worker) -> Iterator[list[Task]]:
            while not stop.is_set():
                room, points, taken = worker.room, 0, list[int]()
                with taking:
                    while pending and points < share and (not taken or points + sizes[pending[0]] <= room):
                        points += sizes[pending[0]]
                        taken.append(pending.popleft())
                if not taken:
                    return
                yield [Task(chunk, experiment.window(tiling.slices(chunk))) for chunk in taken]

        def work(worker: Worker) -> None:
            try:
                for tasks in groups(worker):
                    for chunk in worker.compute(tasks):
                        results.put(chunk)
            except BaseException as error:
                results.put(error)

        workers = [Worker(experiment, tiling, device, share) for device in self.devices[: len(chunks)]]
        threads = [threading.Thread(target=work, args=(worker,), name="scanner-worker") for worker in workers]
        try:
            for thread in threads:
                thread.start()
            for _ in chunks:
                result = results.get()
                if isinstance(result, BaseException):
                    raise result
                yield result
        finally:
            stop.set()  # an interrupted caller does not wait: each thread ends after its batch
