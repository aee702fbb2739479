"""Stays and delays with a gamma distribution, as chains of stages that are each left at one rate."""

from collections.abc import Callable, Mapping

from scanner.inputs.model.indices import Indexing, axes_over
from scanner.inputs.model.keys import Cells
from scanner.inputs.model.operations import FormulaError, apply
from scanner.models.algebra import product_of, substituted, sum_over
from scanner.models.expressions import Expression, Index, Indices, Subscript, constant, named, names_in
from scanner.models.form import Transfer
from scanner.models.groups import DELAY, MOST_CELLS, STAGE, is_stage


def amount_of(name: str, axes: Indices) -> Expression:
    """What a formula means by a compartment: the sum of its stages."""
    cells = named(name, *axes)
    return sum_over(axes[-1], cells) if axes and is_stage(axes[-1]) else cells


class Chains:
    """
    Attributes:
        stages: The index of each compartment's stages, if it has any.
        delays: The axes of the compartments that delays have brought, with their `flows`.
        histories: What each of them delays. At the start every stage holds that.
        is_parameter: Whether a name is the same at all times.
    """

    def __init__(self, indexing: Indexing, is_parameter: Callable[[str], bool]) -> None:
        self.indexing, self.is_parameter = indexing, is_parameter
        self.stages: dict[str, Index] = {}
        self.delays: dict[str, Indices] = {}
        self.histories: dict[str, Expression] = {}
        self.flows: list[Transfer] = []
        self._names: dict[tuple[Expression, Expression], str] = {}

    def add_stay(self, name: str, count: int) -> None:
        if (known := self.stages.setdefault(name, Index(STAGE + name, count))).size != count:
            raise FormulaError(f"the stay in {name} has {known.size} stages in another flow")

    def pace(self, mean: Expression, count: int) -> Expression:
        """The rate at which each stage is left."""
        if odd := [name for name in names_in(mean) if not self.is_parameter(name)]:
            raise FormulaError(f"a mean time may use parameters and data, but not {odd[0]}")
        if mean.kind == "number" and mean.value <= 0:
            raise FormulaError(f"a mean time must be positive, got {mean.value:g}")
        return apply("quotient", constant(count), mean)

    def delayed(
        self, x: Expression, mean: Expression, stages: Expression, ranges: Mapping[Index, Index]
    ) -> Expression:
        if stages.kind != "number" or stages.value % 1 or not 1 <= stages.value <= MOST_CELLS:
            raise FormulaError(f"the stages of a delay are a whole number from 1 to {MOST_CELLS:,}")
        count, indices = int(stages.value), (x * mean).indices
        axes = axes_over(ranges[index] for index in indices)
        inward = {index: Subscript(axis) for index, axis in zip(indices, axes, strict=True)}
        x, pace = (substituted(each, inward) for each in (x, self.pace(mean, count)))
        name = self._names.setdefault((x * stages, pace), f"{DELAY}{len(self._names) + 1}")
        if name not in self.delays:
            self._add_delay(name, (*axes, Index(STAGE + name, count)), x, pace)
        return named(name, *indices, Subscript(None, count - 1))

    def _add_delay(self, name: str, axes: Indices, x: Expression, pace: Expression) -> None:
        *groups, stage = axes
        self.delays[name], self.histories[name] = axes, x

        def into(place: Subscript, rate: Expression, indices: Indices) -> Expression:
            cells = Cells(axes, (*map(Subscript, groups), place))
            return cells.placed(self.indexing, rate, indices, cells.exist(indices))

        leaving = product_of([pace, named(name, *axes)])
        self.flows += [
            Transfer("", name, into(Subscript(None, 0), product_of([pace, x]), tuple(groups)), False),
            Transfer(name, name, leaving, False, into(Subscript(stage, 1), leaving, axes)),
        ]
