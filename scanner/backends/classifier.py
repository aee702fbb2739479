"""The engine as the host sees it: parameter columns in, layers out, through as many passes as it takes."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from scanner.backends.cache import NARROW_OPTIONS, WIDE_OPTIONS, executable
from scanner.engine.passes import Pass, Plan, passes_for, plan_for
from scanner.engine.runs.basin_starts import simplex_points
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model
from scanner.models.system import system_of
from scanner.numerics.settings import jax_settings

Columns = dict[str, NDArray[Any]]
CROWD = 512  # points: more than this fill wide lanes in a thorough pass


class Classifier:
    """Classifies points of one model on one device. Use one for each thread.

    Attributes:
        shrinkage: By how much the kernels' capacity is cut, after the device ran out of memory.
        work: Counts of what was done, for the benchmark and the map's provenance.
    """

    def __init__(
        self, model: Model, solver: Solver | None = None, basins: Basins | None = None, device: Any = None
    ) -> None:
        with jax_settings():
            self.system = system_of(model)
        self.defaults = model.defaults | {"R0": np.nan}
        self.passes = passes_for(solver or Solver())
        self.fractions = simplex_points(self.system.corners, basins)
        self.device = device or jax.devices("cpu")[0]
        self.memory = _free_memory(self.device)
        self.shrinkage = 1
        self.work: Counter[str] = Counter()

    def plan(self, stage: Pass, is_crowded: bool = False) -> Plan:
        plan = plan_for(stage, self.system.dimension, len(self.fractions), self.memory, is_crowded)
        capacity = max(plan.capacity // self.shrinkage, 1)
        return plan._replace(
            capacity=capacity, block=min(plan.block, capacity), lanes=min(plan.lanes, capacity)
        )

    def compiler_options(self, plan: Plan) -> dict[str, Any]:
        return NARROW_OPTIONS if plan.is_thorough else WIDE_OPTIONS

    def arguments(self, stage: Pass, given: Mapping[str, Any], count: int) -> tuple[Any, ...]:
        limits = tuple(
            map(np.float64, (stage.tolerance, stage.widest_jump, stage.max_steps, stage.least_clearance))
        )
        return dict(given), np.int32(count), dict(self.system.constants), self.fractions, limits

    def launch(self, stage: Pass, plan: Plan, given: Mapping[str, Any], count: int) -> Any:
        """Start a pass on columns as long as the plan's capacity. The result stays on the device."""

        def build() -> Any:
            from scanner.backends.xla.kernel import (
                classify,
            )  # imports diffrax, which a cached kernel does not need

            return partial(classify, self.system, plan)

        arguments, identity = self.arguments(stage, given, count), self.system.identity
        with jax_settings():
            name, options = (identity or self.system, plan), self.compiler_options(plan)
            return executable(name, bool(identity), build, arguments, self.device, options)(*arguments)

    def collect(self, launched: Any, count: int, part: str = "layers") -> Columns:
        """Bring the result of `launch` to the host."""
        result = jax.device_get(launched)
        self.work.update({name: int(result[name]) for name in ("run_steps", "lane_steps")})
        wanted = result["layers"] | (result["details"] if part == "details" else {})
        return {name: np.array(values[:count]) for name, values in wanted.items()}

    def padded(self, columns: Mapping[str, Any], capacity: int) -> Columns:
        """A column for each parameter and R0. Repeats fill it, since padding must not slow a survey."""
        return {
            name: np.resize(np.asarray(columns.get(name, default), float), capacity)
            for name, default in self.defaults.items()
        }

    def classify(self, columns: Mapping[str, Any]) -> Columns:
        """The layers at points given as equally long columns. Missing parameters take their defaults."""
        return self._through(self.passes, columns, "layers")

    def examine(self, columns: Mapping[str, Any]) -> Columns:
        """Like `classify`, but by the thorough passes alone, and with every equilibrium and run."""
        return self._through([stage for stage in self.passes if stage.is_thorough], columns, "details")

    def settle(self, layers: Columns, values_at: Any, passes: list[Pass], part: str = "layers") -> Columns:
        """Repeat the undecided points in later passes. `values_at` gives the columns at some indices."""
        for stage in passes:
            (doubtful,) = np.nonzero(np.isin(layers["reason"], stage.takes))
            if len(doubtful):
                self.work["repeated_thoroughly" if stage.is_thorough else "repeated_in_double"] += len(
                    doubtful
                )
                for name, values in self._run(stage, values_at(doubtful), part).items():
                    layers[name][doubtful] = values
        return layers

    def _through(self, passes: list[Pass], columns: Mapping[str, Any], part: str) -> Columns:
        table = dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True))
        layers = self._run(passes[0], table, part)
        return self.settle(layers, lambda at: {name: table[name][at] for name in table}, passes[1:], part)

    def _run(self, stage: Pass, columns: Columns, part: str) -> Columns:
        total = len(next(iter(columns.values())))
        plan = self.plan(stage, is_crowded=total > CROWD)
        pieces = []
        for start in range(0, total, plan.capacity):
            batch = {name: column[start : start + plan.capacity] for name, column in columns.items()}
            count = min(plan.capacity, total - start)
            launched = self.launch(stage, plan, self.padded(batch, plan.capacity), count)
            pieces.append(self.collect(launched, count, part))
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _free_memory(device: Any) -> int | None:
    if device.platform == "cpu":
        return None
    statistics = device.memory_stats() or {}
    return int(statistics.get("bytes_limit", 2**32) - statistics.get("bytes_in_use", 0))
