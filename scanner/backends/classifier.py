"""The engine as the host sees it: parameter columns in, layers out, through as many passes as it takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from weakref import WeakSet

import jax
import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Columns
from scanner.backends.contract import Backend, Batch
from scanner.backends.fused.backend import FusedBackend
from scanner.backends.fused.compiler.code import UnsupportedError
from scanner.backends.xla.backend import XlaBackend
from scanner.engine.basin_starts import simplex_points
from scanner.engine.passes import Pass, RunLimits, Shared, passes_for
from scanner.errors import notice
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model
from scanner.models.system import System, system_of
from scanner.numerics.settings import jax_settings
from scanner.numerics.trees import row

Given = Mapping[str, ArrayLike]

_untranslatable: WeakSet[System] = WeakSet()


class Classifier:
    """Classifies points of one model on one device. Use one for each thread.

    Attributes:
        shrinkage: By how much the batches are cut, after the device ran out of memory.
        work: Counts of what was done, for the benchmark and the map's provenance.
    """

    def __init__(
        self,
        model: Model,
        solver: Solver | None = None,
        basins: Basins | None = None,
        device: jax.Device | None = None,
    ) -> None:
        solver = solver or Solver()
        self.system, self.model_name = system_of(model), model.name
        self.defaults = model.defaults | {"R0": np.nan}
        self.fractions = simplex_points(self.system.corners, basins)
        self.passes = passes_for(solver, len(self.fractions))
        self.device = device or jax.devices("cpu")[0]
        self.backend: Backend = XlaBackend(self.system, model.name, self.device)
        if solver.backend != "xla" and self.device.platform == "cpu" and self.system not in _untranslatable:
            self.backend = FusedBackend(self.system, model.name)
        self.shrinkage = 1
        self.work: Counter[str] = Counter()

    def classify(self, columns: Given) -> Columns:
        """The layers at points given as equally long columns. Missing parameters take their defaults."""
        return self._through(self.passes, columns, with_details=False)

    def examine(self, columns: Given) -> Columns:
        """Like `classify`, but by the thorough passes alone, and with every equilibrium and run."""
        thorough = [stage for stage in self.passes if stage.scheme.is_thorough]
        return self._through(thorough, columns, with_details=True)

    def capacity(self, stage: Pass, count: int) -> int:
        return max(self.backend.capacity(stage.scheme, count) // self.shrinkage, 1)

    def shared(self, stage: Pass) -> Shared:
        return Shared(dict(self.system.constants), self.fractions, RunLimits(*map(np.float64, stage.limits)))

    def completed(self, columns: Given) -> Columns:
        """A whole column for each parameter and for R0."""
        given = [
            np.atleast_1d(np.asarray(columns.get(name, at), float)) for name, at in self.defaults.items()
        ]
        return dict(zip(self.defaults, np.broadcast_arrays(*given), strict=True))

    def _through(self, passes: list[Pass], columns: Given, with_details: bool) -> Columns:
        table = self.completed(columns)
        layers = self._run(passes[0], table, with_details)
        for stage in passes[1:]:
            (doubtful,) = np.nonzero(np.isin(layers["reason"], stage.takes))
            if len(doubtful):
                kind = "repeated_thoroughly" if stage.scheme.is_thorough else "repeated_in_double"
                self.work[kind] += len(doubtful)
                again = {name: column[doubtful] for name, column in table.items()}
                for name, values in self._run(stage, again, with_details).items():
                    layers[name][doubtful] = values
        return layers

    def _run(self, stage: Pass, columns: Columns, with_details: bool) -> Columns:
        try:
            with jax_settings():
                batches = self._batches(stage, columns)
        except UnsupportedError as error:
            if self.system not in _untranslatable:
                _untranslatable.add(self.system)
                notice(
                    f"The fused back end lacks {error}, so {self.model_name} runs on XLA, which is slower."
                )
            self.backend = XlaBackend(self.system, self.model_name, self.device)
            return self._run(stage, columns, with_details)
        for verdicts, lane_steps in batches:
            self.work.update(run_steps=int(verdicts.steps.sum()), lane_steps=lane_steps)
        pieces = [verdicts.layers | (verdicts.details if with_details else {}) for verdicts, _ in batches]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def _batches(self, stage: Pass, columns: Columns) -> list[Batch]:
        total, shared = len(columns["R0"]), self.shared(stage)
        capacity = self.capacity(stage, total)
        parts = (row(columns, slice(at, at + capacity)) for at in range(0, total, capacity))
        return [self.backend.classify(stage.scheme, shared, part, capacity) for part in parts]
