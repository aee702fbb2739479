"""The crossings of all draws together: from where on a regime holds, or up to where, and how sure that is."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from scanner.arrays import Columns, Floats, Integers
from scanner.experiment import DRAW
from scanner.maps.layers import count_in
from scanner.numerics.quantiles import quantiles
from scanner.regimes import DECIDED, Regime
from scanner.sweep.crossings import Brackets

MEASURES = "regime", "holds", "median", "low", "high", "always", "never", "unanswered"


class Lines(NamedTuple):
    """Of a map, along the ascending `grid`. Each has a row of the layers, a place and a weight.

    So many `draws` at one place follow each other.
    """

    grid: Floats
    places: Columns
    layers: Columns
    weights: Floats
    draws: int


def summarised(lines: Lines, line: Integers, found: Brackets) -> Columns:
    """A row for each place, end of the axis, and regime that some draw enters for good towards that end.

    A draw that has the regime all along, or lacks it at the end, has its limit beyond the axis. Leaving it
    out would narrow the interval, so it counts as infinite.
    """
    regimes, middle = lines.layers["regime"], (found.low + found.high) / 2
    is_decided, every = np.isin(regimes, DECIDED), np.arange(len(regimes))
    is_change = count_in(found.below, "regime") != count_in(found.above, "regime")
    weights = lines.weights[: lines.draws] / lines.weights[: lines.draws].sum()
    places = {name: column[:: lines.draws] for name, column in lines.places.items() if name != DRAW}
    rows = list[tuple[object, ...]]()
    for holds, sense in (("from", 1), ("up to", -1)):
        final = regimes[:, ::-sense][every, is_decided[:, ::-sense].argmax(axis=1)].reshape(-1, lines.draws)
        last = np.where(is_decided.any(axis=1), -np.inf, np.nan)
        np.maximum.at(last, line[is_change], sense * middle[is_change])
        for at, (ends, limits) in enumerate(zip(final, last.reshape(final.shape), strict=True)):
            for regime in np.unique(ends[np.isfinite(limits) & (weights > 0)]):
                own = np.where((ends == regime) | np.isnan(limits), limits, np.inf)
                low, median, high = quantiles(sense * own, weights)
                shares = (weights @ each for each in (own == -np.inf, own == np.inf, np.isnan(own)))
                rows.append((at, Regime(int(regime)).name, holds, median, low, high, *shares))
    rows.sort(key=itemgetter(0))
    place, *columns = (np.array([row[at] for row in rows]) for at in range(1 + len(MEASURES)))
    own_places = {
        name + "_" * (name in MEASURES): column[place.astype(int)] for name, column in places.items()
    }
    return own_places | dict(zip(MEASURES, columns, strict=True))
