"""Where the set of attractors changes between two parameter points. All pairs are bisected together."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from scanner.arrays import Columns, Floats, Integers, Mask
from scanner.backends.classifier import Classifier
from scanner.errors import working_on
from scanner.experiment import Experiment
from scanner.maps.layers import UNKNOWN, attractor_codes
from scanner.maps.slices import is_logarithmic
from scanner.sweep.devices import worker_devices

WIDTH = 1e-6  # of the value
LEAST_WIDTH = 1e-9  # of the first bracket, for a change at zero
MOST_BRACKETS = 12  # between one pair of neighbours, beyond which a speckled stretch is left as it is
PARTS = 4  # for each worker, since some pairs cost far more than others


class Brackets(NamedTuple):
    """Each lies within one of the `pair`s given. `below` and `above` are as `attractor_codes` gives them."""

    pair: Integers
    low: Floats
    high: Floats
    below: Integers
    above: Integers

    def rows(self, chosen: Mask | Integers) -> "Brackets":
        return Brackets._make(column[chosen] for column in self)

    def in_order(self) -> "Brackets":
        return self.rows(np.lexsort((self.low, self.pair)))


def bisect_changes(
    experiment: Experiment,
    along: str,
    values: Columns,
    first: Brackets,
    device: str,
    probes: Floats | None = None,
    band_share: float = 0.0,
    enough: Floats | float = 0.0,
) -> Brackets:
    """`values` has the other parameters of each pair. A band without verdicts lies within one bracket.

    A pair's row of `probes` is tried before any middle. Good guesses save the many slow points near a change.
    Undecided points are the slowest of all, so `band_share` of a band's width may do for each of its edges.
    A bracket is left once it is as narrow as `enough`.
    """
    devices = worker_devices(device, None)
    is_log = is_logarithmic(experiment.varied[along][experiment.varied[along] != 0])
    least, done = np.maximum(LEAST_WIDTH * (first.high - first.low), enough), list[int]()
    working_on(f"Bisecting {len(first.pair):,} pairs of points")

    def bisect(part: Brackets, device: jax.Device) -> Brackets:
        classifier = Classifier(
            experiment.model, experiment.solver, experiment.basins, device, len(part.pair)
        )
        while True:
            part = part.in_order()
            allowed = np.maximum(WIDTH * np.minimum(np.abs(part.low), np.abs(part.high)), least[part.pair])
            allowed = np.maximum(allowed, band_share * _bands_beside(part))
            is_wide = (part.high - part.low > allowed) & (np.bincount(part.pair)[part.pair] <= MOST_BRACKETS)
            if not is_wide.any():
                done.append(len(np.unique(part.pair)))
                working_on(f"Bisecting: {sum(done):,} of {len(first.pair):,} pairs are done")
                return part
            wide = part.rows(is_wide)
            middle = np.where(
                is_log & (wide.low > 0), np.sqrt(np.abs(wide.low * wide.high)), (wide.low + wide.high) / 2
            )
            for probe in probes[wide.pair].T if probes is not None else ():
                middle = np.where((wide.low < probe) & (probe < wide.high), probe, middle)
            points = {name: column[wide.pair] for name, column in values.items()} | {along: middle}
            code = attractor_codes(classifier.classify(experiment.fixed | points))
            halves = wide._replace(high=middle, above=code), wide._replace(low=middle, below=code)
            part = _stacked([part.rows(~is_wide), *(half.rows(half.below != half.above) for half in halves)])

    count = min(len(first.pair) // 64 + len(devices), PARTS * len(devices), len(first.pair))
    parts = [first.rows(np.arange(start, len(first.pair), count)) for start in range(count)]
    with ThreadPoolExecutor(len(devices)) as pool:
        found = _stacked([first.rows(first.pair[:0]), *pool.map(bisect, parts, PARTS * devices)])
    return _across_bands(found.in_order())


def _stacked(parts: list[Brackets]) -> Brackets:
    return Brackets._make(map(np.concatenate, zip(*parts, strict=True)))


def _bands_beside(found: Brackets) -> Floats:
    """For brackets in order: the width of the undecided band that each leads into or out of, or else 0."""
    gaps = np.where(found.above[:-1] == UNKNOWN, found.low[1:] - found.high[:-1], 0)
    return np.maximum(np.r_[gaps, 0], np.r_[0, gaps])[: len(found.pair)]


def _across_bands(found: Brackets) -> Brackets:
    """Each way into an undecided band is joined to the next way out."""
    entering, leaving = found.rows(found.below != UNKNOWN), found.rows(found.above != UNKNOWN)
    joined = entering._replace(high=leaving.high, above=leaving.above)
    return joined.rows(joined.below != joined.above)
