"""Sets of compartments that stay empty once they are empty: strains, and hosts that can die out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanner import thresholds as th
from scanner.arrays import Mask
from scanner.structure.trials import Trials

MOST_POOLS = 5000


class Siphon(NamedTuple):
    """
    Attributes:
        members: They live on each other, and can grow from next to nothing.
        family: With the compartments that must be empty too if they are to stay so, and those fed by them.
    """

    members: Mask
    family: Mask


def find_siphons(trials: Trials, active: Mask, infected: Mask, conserved: list[Mask]) -> list[Siphon]:
    """In layers, since an infected host may bear healthy young: the host is a siphon once no one is infected.

    Infected compartments that cases from outside keep filled count as one, for the imports may be zero.
    """
    found, gone = [], np.zeros_like(active)
    diseased = _least_around(trials, active, infected)
    pool = diseased if (infected <= diseased).all() else active
    while layer := [
        members
        for members in _minimal(trials, pool & ~gone, gone)
        if not any((total <= members | gone).all() for total in conserved)
    ]:
        growth = (trials.rates(trials.states * ~gone[:, None])[members].sum(axis=0) for members in layer)
        found += [
            members
            for members, rate in zip(layer, growth, strict=True)
            if (rate > 0).any() or ((members & infected).any() and not gone.any())
        ]
        gone, pool = _with_dwindling(trials, gone | np.any(layer, axis=0), active & ~infected), active
    if (imported := infected & ~gone).any():
        found.append(imported)
    if not any((members & infected).any() for members in found):  # imports into hosts that only dwindle
        found.append(infected)
    return [Siphon(members, _family(trials, members, gone, found)) for members in found]


def _least_around(trials: Trials, active: Mask, infected: Mask) -> Mask:
    """The least siphon that holds the infected, or none."""
    # A quotient such as I/(S + I) fills I when all are empty, but not while some hosts are left.
    pools = [active, *(_without(active, host) for host in np.flatnonzero(active & ~infected))]
    largest, none = (staying_empty(trials, pool) for pool in pools), np.zeros_like(active)
    return next((_shrunk(trials, each, none, infected) for each in largest if (infected <= each).all()), none)


def with_reservoirs(trials: Trials, active: Mask, infected: Mask) -> Mask:
    """With an epidemic that feeds the infected but does not need them, as one in birds does for people.

    It is told from hosts that fall ill by themselves in that it grows on other hosts.
    """
    if (staying_empty(trials, infected) == infected).all():
        return infected
    whole, none = _least_around(trials, active, infected), np.zeros_like(active)
    sources = [members for members in _minimal(trials, whole, none) if not (members & infected).any()]
    gains = trials.rates(trials.states * np.where(whole, 1, 2)[:, None]) - trials.rates(trials.states)
    return whole if sources and all((gains[members] > 0).any() for members in sources) else infected


def _with_dwindling(trials: Trials, gone: Mask, hosts: Mask) -> Mask:
    """Those that then only run empty, one after another, would else each take a layer."""
    while True:
        falling = hosts & ~gone & (trials.rates(trials.states * ~gone[:, None]) < 0).all(axis=1)
        if not (falling := staying_empty(trials, gone | falling) & falling).any():
            return gone
        gone = gone | falling


def staying_empty(trials: Trials, empty: Mask, is_hopeless: Callable[[Mask], bool] = lambda _: False) -> Mask:
    """The largest siphon among these compartments, or none once those that are left are hopeless."""
    while not is_hopeless(empty):
        rates = trials.rates(trials.states * ~empty[:, None])
        if np.isnan(rates[empty]).any():  # 0/0, as in S*I/N without hosts
            near = trials.rates(trials.states * np.where(empty, 1e-120, 1)[:, None])
            rates = np.where(np.isnan(rates), np.abs(near) > th.FED, rates)
        if not (is_fed := empty & (rates != 0).any(axis=1)).any():
            return empty
        empty = empty & ~is_fed
    return np.zeros_like(empty)


def _without(members: Mask, index: np.integer) -> Mask:
    return members & (np.arange(len(members)) != index)


def _shrunk(trials: Trials, members: Mask, gone: Mask, keeping: Mask | None = None) -> Mask:
    """A minimal siphon within this one, or a least one that has `keeping`.

    A member that has proved needed ends later tries early. Going backwards, that is soon in a chain.
    """
    needed = np.zeros_like(members) if keeping is None else keeping.copy()
    for index in np.flatnonzero(members & ~needed)[::-1]:
        if members[index]:
            fewer = _without(members, index)
            smaller = staying_empty(trials, fewer | gone, lambda left: not (needed <= left).all()) & fewer
            members, needed[index] = (smaller, False) if smaller.any() else (members, True)
    return members


def _minimal(trials: Trials, pool: Mask, gone: Mask) -> list[Mask]:
    """They may overlap, as in a host with both of two strains. Any other lacks a member of each found."""
    found: list[Mask] = []
    seen: set[bytes] = set()
    pools = [pool]
    while pools:
        if len(seen) > MOST_POOLS:
            raise trials.refusal(
                "its strains and hosts can die out in too many combinations to list them all"
            )
        pool = pools.pop()
        pool = staying_empty(trials, pool | gone) & pool
        if pool.any() and pool.tobytes() not in seen:
            seen.add(pool.tobytes())
            members = next((known for known in found if (known <= pool).all()), None)
            if members is None:
                found.append(members := _shrunk(trials, pool, gone))
            pools += [_without(pool, index) for index in np.flatnonzero(members) if (members != pool).any()]
    return sorted(found, key=lambda members: sorted(np.array(trials.model.compartments)[members].tolist()))


def _family(trials: Trials, members: Mask, gone: Mask, siphons: list[Mask]) -> Mask:
    family = gone
    for other in siphons:
        if (members <= (smaller := staying_empty(trials, family & ~other))).all():
            family = smaller
    return family | members
