"""The worker processes of a Dask cluster: are they of this release, and which GPUs does each take?"""

from collections.abc import Sequence
from itertools import count
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from scanner.backends.cache import source_digest
from scanner.errors import ScanError

if TYPE_CHECKING:
    from distributed import Client

Device = TypeVar("Device")


class Seat(NamedTuple):
    """A process's number on its node, and how many numbers are given out there."""

    rank: int
    ranks: int

    def device(self, devices: Sequence[Device], thread: int) -> Device:
        """Processes share a GPU only if they outnumber the GPUs, since each reserves most of its memory."""
        own = devices[self.rank % len(devices) :: self.ranks]
        return own[thread % len(own)]


class Seating:
    """
    Attributes:
        threads: Of each process that was found fit, by its address.
        seats: Likewise. A process keeps its rank while it lives.
    """

    def __init__(self, client: "Client") -> None:
        self.client = client
        self.threads: dict[str, int] = {}
        self.seats: dict[str, Seat] = {}

    def refresh(self) -> None:
        from distributed.comm import get_address_host

        threads = self.client.nthreads()
        kept = {address: seat.rank for address, seat in self.seats.items() if address in threads}
        nodes: dict[str, dict[str, int]] = {}
        for address in [*kept, *self._vetted(sorted(threads.keys() - kept.keys()))]:
            node = nodes.setdefault(get_address_host(address), {})
            node[address] = kept.get(address, next(rank for rank in count() if rank not in node.values()))
        self.seats = {
            address: Seat(rank, max(node.values()) + 1)
            for node in nodes.values()
            for address, rank in node.items()
        }
        self.threads = {address: threads[address] for address in self.seats}

    def _vetted(self, addresses: list[str]) -> list[str]:
        """Those that answer."""

        def digest() -> str:  # a local function travels whole, so any release can run it
            from scanner.backends.cache import source_digest

            return source_digest()

        answers = self.client.run(digest, workers=addresses, on_error="return") if addresses else {}
        heard = {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}
        for address, answer in heard.items():
            if answer != source_digest():
                cause = f" ({answer})" if isinstance(answer, Exception) else ""
                raise ScanError(
                    f"cluster: the worker at {address} has another release of regime-scanner, "
                    f"or none{cause}; install this one on every node, and start the workers again"
                )
        return list(heard)
