"""The `LogSystem` of a model with groups or stages: formulas stay loops, and the Jacobian is in blocks."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np

from scanner.arrays import Floats, Integers
from scanner.coordinates.log_system import LogSystem, Placing
from scanner.models.contract import Model
from scanner.models.file_model import CellModel
from scanner.models.jacobian import Jacobian
from scanner.models.values import Amount, Amounts, Values
from scanner.numerics.bordered import BorderedMatrix, Pattern
from scanner.numerics.sparse import SparseMatrix
from scanner.numerics.tables import taken
from scanner.numerics.types import Row, Scalar, Vector
from scanner.structure.probing import Structure
from scanner.structure.trials import Trials

TRIALS, SCATTER = 32, 1e6  # in which each pivot must be negative; of the transmission rate in them


class CellSystem(LogSystem):
    model: CellModel

    def __init__(self, model: Model, structure: Structure, place: Placing) -> None:
        super().__init__(model, structure, place)
        model, owners = self.model, [self.model.owners[cell] for cell in self.names]
        self.cells = np.array([model.groups.size_of([name]) for name in owners], float)
        self._active = {name: model.form.rates[name] for name in owners}
        self._field = model.form.field_of(self._active)
        computed = self.sources[np.concatenate([model.layout.places(name).ravel() for name in self._active])]
        self._order = np.argsort(computed, kind="stable")[: len(self.names)]

    def split(self, row: Amount) -> Vector:
        return (row,)

    def _compartments(self, y: Row) -> Amounts:
        padded = jnp.append(y, jnp.zeros((), y.dtype))
        sources = (self.sources[self.model.layout.places(name)] for name in self.model.form.rates)
        return [taken(y if own.max() < len(y) else padded, own) for own in sources]

    def each_rate(self, y: Vector, p: Values) -> Vector:
        rates = self._field(self._compartments(y[0]), p)
        return (taken(jnp.concatenate([jnp.ravel(rate).astype(y[0].dtype) for rate in rates]), self._order),)

    def jacobian(self, y: Vector, p: Values, is_relative: bool = False) -> SparseMatrix:
        """The relative one has room for the pull."""
        blocks, dtype = self._relative if is_relative else self._plain, y[0].dtype
        arrays = [jnp.ravel(each).astype(dtype) for each in blocks.formulas(self._compartments(y[0]), p)]
        values = jnp.concatenate([*arrays, jnp.array([0, -1], dtype)])
        first, *others = (taken(values, layer) for layer in blocks.layers)
        return BorderedMatrix(self._pulled_pattern if is_relative else self._own_pattern, sum(others, first))

    def pulled(self, relative: SparseMatrix, y: Row, p: Values, pull: Scalar) -> SparseMatrix:
        assert isinstance(relative, BorderedMatrix)
        law, cell = np.nonzero(self.weights)
        members = taken(y, cell)
        entries = -pull * members, self.weights[law, cell] * members * taken(1 / self.totals(p), law)
        return BorderedMatrix(
            relative.pattern, jnp.concatenate([relative.entries[: -2 * len(law)], *entries])
        )

    @cached_property
    def _plain(self) -> "_Blocks":
        return _Blocks(self, Jacobian(self.model, self._active), self.weights[:0])

    @cached_property
    def _relative(self) -> "_Blocks":
        return _Blocks(self, Jacobian(self.model, self._active, is_relative=True), self.weights)

    @cached_property
    def _own_pattern(self) -> Pattern:
        return self._tried(self._plain)

    @cached_property
    def _pulled_pattern(self) -> Pattern:
        if not len(self.weights):
            return self._own_pattern
        return self._tried(_Blocks(self, Jacobian(self.model, self._active), self.weights))

    @np.errstate(all="ignore")
    def _tried(self, blocks: "_Blocks") -> Pattern:
        """In every other trial nobody is infected, and a pivot that needs the infection then vanishes."""
        model, trials, name = self.model, Trials(self.model, TRIALS), self.model.scaled
        is_empty = np.isin(model.compartments, self.structure.diseased)[:, None] & (
            np.arange(TRIALS) % 2 == 1
        )
        states = trials.states * (self.sources < len(self.names))[:, None] * ~is_empty
        p = Values(trials.values | {name: trials.scattered(SCATTER)[name]})
        arrays = [np.reshape(each, (TRIALS, -1)).T for each in blocks.formulas(model.layout.split(states), p)]
        entries = np.concatenate([*arrays, np.outer([0, -1], np.ones(TRIALS))])[blocks.layers].sum(axis=0)
        if len(laws := blocks.laws):
            (law, cell), y = np.nonzero(laws), states[np.argsort(self.sources)[: len(self.names)]]
            pull = np.nanmin(np.abs(entries[np.flatnonzero(self.diseased)]) + 1e-30, axis=0)
            entries[-2 * len(law) :] = np.concatenate(
                [-pull * y[cell], laws[law, cell, None] / (laws @ y)[law]]
            )
        is_law = np.arange(blocks.size) >= blocks.size - len(laws)
        return Pattern.tried(len(self.names), blocks.rows, blocks.columns, entries, is_law)


class _Blocks:
    """The entries of a `Jacobian` among the system's cells, with one more unknown for each of these totals.

    Each entry is the sum over `layers` of a value of the `formulas`, which are followed by 0 and -1.
    """

    def __init__(self, system: CellSystem, jacobian: Jacobian, laws: Floats) -> None:
        self.formulas, self.laws = system.model.form.function(jacobian.formulas), laws
        cells, unknowns = len(system.names), jacobian.size - len(system.sources)
        self.size = size = cells + unknowns + len(laws)
        position = np.r_[np.where(system.sources < cells, system.sources, -1), cells + np.arange(unknowns)]
        rows, columns = position[jacobian.rows], position[jacobian.columns]
        rows, columns, sources = (
            each[(rows >= 0) & (columns >= 0)] for each in (rows, columns, jacobian.sources)
        )
        # The diagonal sorts first.
        keys = np.r_[np.arange(size) - size, np.where(rows == columns, rows - size, rows * size + columns)]
        keys, slots = np.unique(keys, return_inverse=True)
        (law, cell), own = np.nonzero(laws), np.where(keys < 0, keys + size, np.divmod(keys, size))
        self.rows, self.columns = (
            np.r_[own[0], cell, law + size - len(laws)],
            np.r_[own[1], law + size - len(laws), cell],
        )
        self.layers = _layers(slots[size:], sources, len(self.rows), jacobian.count)
        self.layers[0, cells:size] = jacobian.count + 1


def _layers(slots: Integers, sources: Integers, size: int, nothing: int) -> Integers:
    """Where several sources meet in a slot, each has a row of its own."""
    order = np.argsort(slots, kind="stable")
    depth = np.arange(len(slots)) - np.searchsorted(slots[order], slots[order])
    layers = np.full((depth.max() + 1, size), nothing)
    layers[depth, slots[order]] = sources[order]
    return layers
