"""A stretch of an orbit, as data.

Its places are (S, u): the first compartment that bears on the infection, and the log of the level.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import find_peaks

from scanner.analysis.orbits.integrator import Outcome
from scanner.arrays import Floats


@dataclass(frozen=True, eq=False)
class Orbit:
    """
    Attributes:
        times: Ascending from 0, also where the orbit was followed backwards.
        places, speeds: One row of (S, u) for each time, and its derivative by `times`.
        is_backward: The model's time runs from the last row to the first.
        outcome: How its integration ended.
    """

    times: Floats
    places: Floats
    speeds: Floats
    is_backward: bool
    outcome: Outcome

    @property
    def S(self) -> Floats:
        return self.places[:, 0]

    @property
    def u(self) -> Floats:
        return self.places[:, 1]

    @property
    def is_cut_short(self) -> bool:
        return self.outcome not in (Outcome.finished, Outcome.stopped)

    @property
    def spline(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(self.times, self.places, self.speeds)

    def rows(self, which: slice) -> "Orbit":
        return replace(self, times=self.times[which], places=self.places[which], speeds=self.speeds[which])

    def smoothed(self, parts: int = 5) -> "Orbit":
        """With more points, since a step that is straight in u is a curve in the level."""
        if len(self.times) < 2:
            return self
        count, spline = len(self.times), self.spline
        times = np.unique(np.interp(np.arange((count - 1) * parts + 1) / parts, np.arange(count), self.times))
        return replace(self, times=times, places=spline(times), speeds=spline(times, 1))

    def until(self, time: float) -> "Orbit":
        """A failure after that time no longer counts."""
        part = self.rows(slice(np.searchsorted(self.times, time) + 1))
        return replace(part, outcome=Outcome.finished) if time < self.times[-1] else part

    def time_of_peak(self, count: int, prominence: float = 0.0) -> float:
        """When u peaks for the `count`th time, or else infinity. A stiff orbit's jitter makes no peaks."""
        # It is rounded, since each wiggle costs a search of the orbit.
        peaks = find_peaks(self.u.round(6), prominence=max(prominence, 1e-5))[0]
        return float(self.times[peaks[count - 1]]) if len(peaks) >= count else np.inf

    def then(self, sequel: "Orbit") -> "Orbit":
        """Steps of the sequel that are too short to count after so long a time are left out."""
        times, kept = np.unique(np.append(self.times, sequel.times + self.times[-1]), return_index=True)
        places, speeds = np.vstack([self.places, sequel.places]), np.vstack([self.speeds, sequel.speeds])
        return replace(sequel, times=times, places=places[kept], speeds=speeds[kept])
