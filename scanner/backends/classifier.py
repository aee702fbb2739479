"""The engine as the host sees it: parameter columns in, layers out, through as many passes as it takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial

import jax
import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Columns, Integers
from scanner.backends.cache import NARROW_OPTIONS, WIDE_OPTIONS, Options, executable
from scanner.backends.xla.plan import Plan, plan_for
from scanner.engine.basin_starts import simplex_points
from scanner.engine.passes import Pass, RunLimits, Shared, Verdict, passes_for
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model
from scanner.models.system import system_of
from scanner.numerics.settings import jax_settings

CROWD = 512  # points: more than this fill wide lanes in a thorough pass

Given = Mapping[str, ArrayLike]
Launched = tuple[Verdict, jax.Array]


class Classifier:
    """Classifies points of one model on one device. Use one for each thread.

    Attributes:
        shrinkage: By how much the kernels' capacity is cut, after the device ran out of memory.
        work: Counts of what was done, for the benchmark and the map's provenance.
    """

    def __init__(
        self,
        model: Model,
        solver: Solver | None = None,
        basins: Basins | None = None,
        device: jax.Device | None = None,
    ) -> None:
        self.system = system_of(model)
        self.defaults = model.defaults | {"R0": np.nan}
        self.fractions = simplex_points(self.system.corners, basins)
        self.passes = passes_for(solver or Solver(), len(self.fractions))
        self.device = device or jax.devices("cpu")[0]
        self.memory = _free_memory(self.device)
        self.shrinkage = 1
        self.work: Counter[str] = Counter()

    def plan(self, stage: Pass, is_crowded: bool = False) -> Plan:
        return plan_for(stage.scheme, self.system.dimension, self.memory, is_crowded).shrunk(self.shrinkage)

    def compiler_options(self, stage: Pass) -> Options:
        return NARROW_OPTIONS if stage.scheme.is_thorough else WIDE_OPTIONS

    def shared(self, stage: Pass) -> Shared:
        return Shared(dict(self.system.constants), self.fractions, RunLimits(*map(np.float64, stage.limits)))

    def launch(self, stage: Pass, plan: Plan, given: Given, count: int) -> Launched:
        """Start a pass on columns as long as the plan's capacity. The result stays on the device."""

        def build() -> Callable[..., Launched]:
            # This imports diffrax, which a cached kernel does not need.
            from scanner.backends.xla.kernel import classify_batch

            return partial(classify_batch, self.system, stage.scheme, plan)

        arguments, identity = (self.shared(stage), dict(given), np.int32(count)), self.system.identity
        with jax_settings():
            name, options = (identity or self.system, stage.scheme, plan), self.compiler_options(stage)
            return executable(name, bool(identity), build, arguments, self.device, options)(*arguments)

    def collect(self, launched: Launched, count: int, with_details: bool = False) -> Columns:
        """Bring the result of `launch` to the host."""
        verdicts, lane_steps = jax.device_get(launched)
        self.work.update(run_steps=int(verdicts.steps.sum()), lane_steps=int(lane_steps))
        wanted = verdicts.layers | (verdicts.details if with_details else {})
        return {name: np.array(values[:count]) for name, values in wanted.items()}

    def padded(self, columns: Given, capacity: int) -> Columns:
        """A column for each parameter and R0. Repeats fill it, since padding must not slow a survey."""
        return {
            name: np.resize(np.asarray(columns.get(name, default), float), capacity)
            for name, default in self.defaults.items()
        }

    def classify(self, columns: Given) -> Columns:
        """The layers at points given as equally long columns. Missing parameters take their defaults."""
        return self._through(self.passes, columns, with_details=False)

    def examine(self, columns: Given) -> Columns:
        """Like `classify`, but by the thorough passes alone, and with every equilibrium and run."""
        thorough = [stage for stage in self.passes if stage.scheme.is_thorough]
        return self._through(thorough, columns, with_details=True)

    def settle(
        self,
        layers: Columns,
        values_at: Callable[[Integers], Columns],
        passes: list[Pass],
        with_details: bool = False,
    ) -> Columns:
        """Repeat the undecided points in later passes. `values_at` gives the columns at some indices."""
        for stage in passes:
            (doubtful,) = np.nonzero(np.isin(layers["reason"], stage.takes))
            if len(doubtful):
                kind = "repeated_thoroughly" if stage.scheme.is_thorough else "repeated_in_double"
                self.work[kind] += len(doubtful)
                for name, values in self._run(stage, values_at(doubtful), with_details).items():
                    layers[name][doubtful] = values
        return layers

    def _through(self, passes: list[Pass], columns: Given, with_details: bool) -> Columns:
        table = dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True))
        layers = self._run(passes[0], table, with_details)
        return self.settle(
            layers, lambda at: {name: table[name][at] for name in table}, passes[1:], with_details
        )

    def _run(self, stage: Pass, columns: Columns, with_details: bool) -> Columns:
        total = len(next(iter(columns.values())))
        plan = self.plan(stage, is_crowded=total > CROWD)
        pieces = []
        for start in range(0, total, plan.capacity):
            batch = {name: column[start : start + plan.capacity] for name, column in columns.items()}
            count = min(plan.capacity, total - start)
            launched = self.launch(stage, plan, self.padded(batch, plan.capacity), count)
            pieces.append(self.collect(launched, count, with_details))
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _free_memory(device: jax.Device) -> int | None:
    if device.platform == "cpu":
        return None
    statistics = device.memory_stats() or {}
    return int(statistics.get("bytes_limit", 2**32) - statistics.get("bytes_in_use", 0))
