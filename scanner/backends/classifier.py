"""The engine as the host sees it: parameter columns in, layers out, through as many passes as it takes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from itertools import pairwise
from weakref import WeakSet

import jax
import numpy as np
from numpy.typing import ArrayLike

from scanner.arrays import Columns
from scanner.backends.contract import Backend
from scanner.backends.fused.backend import FusedBackend
from scanner.backends.fused.compiler.code import UnsupportedError
from scanner.backends.xla.backend import XlaBackend
from scanner.coordinates.building import system_of
from scanner.coordinates.special_cases import special_cases
from scanner.coordinates.system import System
from scanner.engine.passes import Pass, RunLimits, Shared, passes_for, simplex_points, with_details
from scanner.engine.results import Details
from scanner.errors import notice
from scanner.experiment import Basins, Solver
from scanner.models.contract import Model
from scanner.models.form import Outputs
from scanner.numerics import platforms
from scanner.numerics.platforms import jax_settings
from scanner.numerics.trees import row

Given = Mapping[str, ArrayLike]
_Found = tuple[Columns, Details | None]

# A later pass with fewer points is left to the CPU: its few long runs would hold up a whole GPU.
LEAST_ON_A_GPU, LEAST_THOROUGH_ON_A_GPU = 2**14, 2**12

_untranslatable: WeakSet[System] = WeakSet()


class Classifier:
    """Classifies points of one model on one device. Use one for each thread.

    Attributes:
        host: The back end on the CPU.
        gpu: The back end on the device, if that is a GPU.
        batch: The most points that will be given at once, if known. A GPU's first pass is compiled for it.
        shrinkage: By how much the batches are cut, after the device ran out of memory.
        work: Counts of what was done, for the benchmark and the map's provenance.
    """

    def __init__(
        self,
        model: Model,
        solver: Solver | None = None,
        basins: Basins | None = None,
        device: jax.Device | None = None,
        batch: int | None = None,
        outputs: Outputs | None = None,
    ) -> None:
        solver = solver or Solver()
        self.model, self._settings = model, (solver, basins, device, batch, outputs)
        self.system = system_of(model)
        self.defaults = model.defaults | {"R0": model.defaults.get("R0", np.nan)}
        self.fractions = simplex_points(self.system.corners, basins)
        self.passes = passes_for(self.system, solver, len(self.fractions), outputs)
        self.device, self.batch = device or platforms.host_device(), batch
        self.gpu = XlaBackend(self.system, model.name, self.device) if platforms.is_gpu(self.device) else None
        self._cpu = platforms.host_device() if self.gpu else self.device
        self.host: Backend = FusedBackend(self.system, model.name)
        if solver.backend == "xla" or self.system in _untranslatable:
            self.host = XlaBackend(self.system, model.name, self._cpu)
        self.shrinkage = 1
        self.work: Counter[str] = Counter()

    def classify(self, columns: Given) -> Columns:
        """The layers at points given as equally long columns. Missing parameters take their defaults."""
        return self._by_case(columns, lambda own: own.passes)

    def examine(self, columns: Given) -> tuple[Columns, Details]:
        """Like `classify`, but only by the passes that give `Details`, which have a row for each point.

        The shape of those depends on the model, so the caller must choose among its special cases.
        """
        layers, details = self._through(with_details(self.system, self.passes), columns, has_details=True)
        assert details is not None
        return layers, details

    def without_runs(self, columns: Given) -> Columns:
        """Cheaply: of these layers only R0, the transmission rate and the reasons for `invalid` count."""

        def passes(own: Classifier) -> list[Pass]:
            return [own.passes[0]._replace(limits=own.passes[0].limits._replace(max_steps=1))]

        return self._by_case(columns, passes)

    @property
    def backend(self) -> Backend:
        """Of the first pass."""
        return self.gpu or self.host

    def capacity(self) -> int:
        """How many points the first pass takes at once."""
        return self._capacity(self.backend, self.passes[0], 1)

    def shared(self, stage: Pass) -> Shared:
        return Shared(dict(self.system.constants), self.fractions, RunLimits(*map(np.float64, stage.limits)))

    def completed(self, columns: Given) -> Columns:
        """A whole column for each parameter and for R0."""
        given = [
            np.atleast_1d(np.asarray(columns.get(name, at), float)) for name, at in self.defaults.items()
        ]
        return dict(zip(self.defaults, np.broadcast_arrays(*given), strict=True))

    def _by_case(self, columns: Given, passes_of: Callable[[Classifier], list[Pass]]) -> Columns:
        cases = special_cases(self.model, columns)
        if cases.keys() <= {self.model}:
            return self._through(passes_of(self), columns, has_details=False)[0]
        table, found = self.completed(columns), []
        for case, rows in cases.items():
            own = self if case is self.model else Classifier(case, *self._settings)
            own.work, own.shrinkage = self.work, self.shrinkage
            found.append(own._through(passes_of(own), row(table, rows), has_details=False)[0])
        order = np.argsort(np.concatenate([*cases.values()]))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[order], *found)

    def _through(self, passes: list[Pass], columns: Given, has_details: bool) -> _Found:
        table = self.completed(columns)
        found = self._run(passes[0], table, has_details)
        for before, stage in pairwise(passes):
            (doubtful,) = np.nonzero(np.isin(found[0]["reason"], stage.takes))
            if len(doubtful):
                was_single = before.scheme.dtype != stage.scheme.dtype
                self.work["repeated_in_double" if was_single else "repeated_thoroughly"] += len(doubtful)
                again = self._run(stage, row(table, doubtful), has_details)
                for whole, part in zip(*map(jax.tree.leaves, (found, again)), strict=True):
                    whole[doubtful] = part
        return found

    def _run(self, stage: Pass, columns: Columns, has_details: bool) -> _Found:
        try:
            with jax_settings():
                pieces = self._batches(stage, columns, has_details)
        except UnsupportedError as error:
            if self.system not in _untranslatable:
                _untranslatable.add(self.system)
                notice(
                    f"The fused back end lacks {error}, so {self.model.name} runs on XLA, which is slower."
                )
            self.host = XlaBackend(self.system, self.model.name, self._cpu)
            return self._run(stage, columns, has_details)
        return pieces[0] if len(pieces) == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)

    def _batches(self, stage: Pass, columns: Columns, has_details: bool) -> list[_Found]:
        total, shared = len(columns["R0"]), self.shared(stage)
        least = LEAST_THOROUGH_ON_A_GPU if stage.scheme.is_thorough else LEAST_ON_A_GPU
        backend = self.backend if stage is self.passes[0] or total >= least else self.host
        capacity = self._capacity(backend, stage, total)

        def found_in(part: Columns) -> _Found:
            verdicts, lane_steps = backend.classify(stage.scheme, shared, part, capacity)
            self.work.update(run_steps=int(verdicts.steps.sum()), lane_steps=lane_steps)
            own: _Found = jax.tree.map(np.array, (verdicts.layers, verdicts.details if has_details else None))
            return own

        return [found_in(row(columns, slice(at, at + capacity))) for at in range(0, total, capacity)]

    def _capacity(self, backend: Backend, stage: Pass, count: int) -> int:
        count = max(count, self.batch or 0) if stage is self.passes[0] else count  # one kernel for a scan
        return max(backend.capacity(stage.scheme, count) // self.shrinkage, 1)
