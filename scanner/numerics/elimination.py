"""Gaussian elimination of a sparse matrix, planned on the host: the order of the pivots, and tables of steps.

Entries are given by their `rows` and `columns`, and the first ones are the diagonal.
"""

import math
from collections.abc import Iterator

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.numerics.tables import Updates

DENSE_COST = 0.4  # of a step in a table, for each entry of the border and each of its pivots
SURE_PIVOT = 1e-11  # of the terms that it was summed from

Lists = list[tuple[Integers, Integers]]


class _Fill:
    """The entries of what is left of a matrix, as places in one row that grows as zeros are filled."""

    def __init__(self, rows: Integers, columns: Integers) -> None:
        size, self.slots = int(rows.max()) + 1, len(rows)
        self.slot = np.full((size, size), -1, np.int32)
        self.slot[rows, columns] = np.arange(len(rows))
        self.is_left = np.ones(size, bool)
        self.in_row, self.in_column = (np.bincount(each, minlength=size) - 1 for each in (rows, columns))

    def beside(self, pivot: int) -> tuple[Integers, Integers]:
        """The other rows that have an entry in its column, and the other columns in its row."""
        is_other = self.is_left & (np.arange(len(self.slot)) != pivot)
        return np.flatnonzero(is_other & (self.slot[:, pivot] >= 0)), np.flatnonzero(
            is_other & (self.slot[pivot] >= 0)
        )

    def new(self, count: int) -> Integers:
        self.slots += count
        return np.arange(self.slots - count, self.slots)

    def eliminate(self, pivot: int, rows: Integers, columns: Integers) -> np.ndarray:
        """Gives the slots that this changes."""
        block = self.slot[np.ix_(rows, columns)]
        is_new = block < 0
        block[is_new] = self.new(int(is_new.sum()))
        self.slot[np.ix_(rows, columns)], self.is_left[pivot] = block, False
        self.in_row[rows] += is_new.sum(axis=1) - 1
        self.in_column[columns] += is_new.sum(axis=0) - 1
        return block


def choose_order(rows: Integers, columns: Integers, trials: Floats, first: Mask) -> Integers:
    """The pivot that makes the least work comes first (Markowitz 1957), until the rest is as good as dense.

    One is taken only if it is negative in every trial, as the loss of a compartment is. One that closes a
    loop of infection or a conserved total can vanish, and so is left to the border.
    """
    best, least = [], math.inf
    for preferred in (first, np.zeros_like(first))[: 1 + bool(first.any())]:
        order, work = [], 0.0
        for pivot, cost in _pivots(rows, columns, trials, preferred):
            order.append(pivot)
            if (work := work + cost) > least:
                break
        if (work := work + DENSE_COST * (len(first) - len(order)) ** 3) < least:
            best, least = order, work
    return np.array(best, int)


def _pivots(rows: Integers, columns: Integers, trials: Floats, preferred: Mask) -> Iterator[tuple[int, int]]:
    fill, values = _Fill(rows, columns), trials.copy()
    terms, is_refused = np.abs(trials[: len(preferred)]), np.zeros(len(preferred), bool)
    while (left := int(fill.is_left.sum())) > 1 and (is_open := fill.is_left & ~is_refused).any():
        costs = (fill.in_row + 1) * fill.in_column
        is_open = is_open & preferred if (is_open & preferred).any() else is_open
        pivot = int(np.where(is_open, costs, np.inf).argmin())
        if costs[pivot] > 3 * DENSE_COST * left**2 / 2 and not preferred[pivot]:
            return
        if (values[pivot] >= -SURE_PIVOT * terms[pivot]).any():
            is_refused[pivot] = True
            continue
        below, after = fill.beside(pivot)
        block = fill.eliminate(pivot, below, after)
        if fill.slots > len(values):
            values = np.pad(values, ((0, fill.slots), (0, 0)))
        change = (values[fill.slot[below, pivot]] / values[pivot])[:, None] * values[fill.slot[pivot, after]]
        values[block] -= change
        on_diagonal = block < len(preferred)
        terms[block[on_diagonal]] += np.abs(change[on_diagonal])
        is_refused[block[on_diagonal]] = False
        yield pivot, int(costs[pivot])


class Elimination:
    """
    Attributes:
        factorising: On the entries and then zeros, which make `slots` in all.
        border: The slot of each entry of what is left. The last slot stays zero.
        places: Of each unknown in the order of elimination, which the border follows.
    """

    def __init__(self, rows: Integers, columns: Integers, order: Integers) -> None:
        fill, self.order, self.factorising = _Fill(rows, columns), order, Updates()
        size = len(fill.slot)
        self.places = np.argsort(np.r_[order, np.setdiff1d(np.arange(size), order)])
        lower, upper = [], []
        for pivot in order.tolist():
            below, after = fill.beside(pivot)
            block, multiples = fill.eliminate(pivot, below, after), fill.new(len(below))
            self.factorising.add(multiples, fill.slot[below, pivot], pivot, divides=True)
            self.factorising.add(block, multiples[:, None], fill.slot[pivot, after])
            lower.append((self.places[below], multiples))
            upper.append((self.places[after], fill.slot[pivot, after]))
        left = fill.slot[np.ix_(fill.is_left, fill.is_left)]
        self.border, self.slots = np.where(left < 0, fill.slots, left), fill.slots + 1

        # The solves give -x. A pivot's row reads d x + Σ u x' = b, so -x = r (b + Σ u (-x')), where r = -1/d
        # has a slot after the others. That gets a place after the border, since b has been read.
        self.forward, self.backward = Updates(), Updates()
        self.forward_transposed, self.backward_transposed = Updates(), Updates()
        for at, ((below, multiples), (after, entries)) in enumerate(zip(lower, upper, strict=True)):
            self.forward.add(below, multiples, at)
            self.forward_transposed.add(size + at, self.slots + at, at)
            self.forward_transposed.add(after, entries, size + at)
        in_row, in_column = _transposed(lower, size), _transposed(upper, size)
        for at in reversed(range(size)):
            if is_pivot := at < len(order):
                self.backward.add(size + at, self.slots + at, at)
            self.backward.add(*in_column[at], at + size * is_pivot)
            self.backward_transposed.add(*in_row[at], at)


def _transposed(lists: Lists, size: int) -> Lists:
    """From the places and slots of each pivot to the pivots and slots of each place.

    Steps in that order change different places in turn, so that none waits for the one before.
    """
    pivots = np.repeat(np.arange(len(lists)), [len(places) for places, _ in lists]).astype(int)
    places, slots = (np.concatenate([pivots[:0], *(each[side] for each in lists)]) for side in (0, 1))
    order = np.argsort(places, kind="stable")
    return [
        (pivots[own], slots[own]) for own in np.split(order, np.searchsorted(places[order], range(1, size)))
    ]
