"""How large the conserved totals of a model with groups are, where each group may have its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scanner.arrays import Floats
from scanner.errors import notice
from scanner.models.algebra import factors_of, product_of, terms_of
from scanner.models.expressions import Expression, depending_on, named, names_in, nodes_of
from scanner.models.file_model import CellModel
from scanner.models.values import Amount, Values
from scanner.numerics.tables import padded
from scanner.structure.trials import Trials

Size = tuple[Callable[[Values], Amount], str | float | None, str]  # as in a `Total`


@dataclass(frozen=True)
class Entry:
    """A size among several that are computed together, along the last axis."""

    sizes: Callable[[Values], Amount]
    place: int

    def __call__(self, p: Values) -> Amount:
        return self.sizes(p)[..., self.place]


def sizes_of_groups(trials: Trials, laws: Floats) -> Sequence[Size | None]:
    """None for a total that is sized as in a model without groups."""
    if not isinstance(model := trials.model, CellModel):
        return [None] * len(laws)
    if model.form.initial:
        return _from_initial(trials, model, laws)
    places = [_groups_of(model, law) for law in laws]
    if len(laws) == 1 or not all(places):
        return [None] * len(laws)
    if model.states_population and not model.groups.degree:
        raise trials.refusal("population: each group has a conserved total; give their sizes under [initial]")
    divisor = _divisor(model)
    if divisor and all(divisor.indices[0].size in own for own in places):
        function, like = model.form.function([divisor]), np.zeros((1,) * model.form.ranks[0])

        def sizes(p: Values) -> Amount:
            return function([like], p)[0]

        words = f"its group's {'*'.join(names_in(divisor))}, which divides the contacts"
        if len({own[divisor.indices[0].size] for own in places}) == len(laws):
            return [(Entry(sizes, own[divisor.indices[0].size]), words, words) for own in places]
    if not model.groups.degree:
        notice(
            f"In {model.name}, each group has a conserved total, which is taken as 1, since the rates do not "
            "tell its size. [initial] sets others."
        )
    return [(lambda p: 1.0, 1.0, "1, as shares" if model.groups.degree else "1, which is assumed")] * len(
        laws
    )


def _from_initial(trials: Trials, model: CellModel, laws: Floats) -> list[Size]:
    places, weights = padded(laws)

    def sizes(p: Values) -> Amount:
        return (model.initial_cells(p)[..., places] * weights).sum(axis=-1)

    found = sizes(Values(model.defaults))
    for law in laws[~(found > 0)]:
        members = " + ".join(model.in_words(np.array(model.compartments)[law > 0].tolist()))
        raise trials.refusal(f"initial: {members} is conserved, so it must be positive")
    span = f"{found.min():g}" + f" to {found.max():g}" * bool(np.ptp(found))
    return [
        (Entry(sizes, at), None, f"{span} at the defaults, from the initial values")
        for at in range(len(laws))
    ]


def _groups_of(model: CellModel, law: Floats) -> dict[int, int]:
    """The position that all members of a total share along an index, by that index's size."""
    shared: set[tuple[int, int]] | None = None
    for name, cells in zip(model.grouped.compartments, model.layout.split(law), strict=True):
        for place in np.argwhere(cells > 0).tolist():
            own = {(index.size, at) for index, at in zip(model.groups.visible(name), place, strict=False)}
            shared = own if shared is None else shared & own
    return dict(shared or ())


def _divisor(model: CellModel) -> Expression | None:
    """What divides the contacts of each group, if that is clear: data, and perhaps the parameter N."""
    form, found = model.form, set()
    varying = depending_on([*form.rates, model.clock], *form.rates.values())
    for term in (each for rate in form.rates.values() for each in terms_of(rate)):
        if model.transmission in names_in(term):
            sums = [node for node in nodes_of(term) if node.kind == "sum over" and node in varying]
            factors = [
                each for part in (term, *(node.operands[0] for node in sums)) for each in factors_of(part)
            ]
            divisors = [
                each.operands[0] for each in factors if each.kind == "reciprocal" and each not in varying
            ]
            own = [each for each in divisors if len(each.indices) == 1]
            found |= {product_of([each, *(n for n in divisors if n == named("N"))]) for each in own}
    return found.pop() if len(found) == 1 else None
