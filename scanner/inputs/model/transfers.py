"""What a stated flow takes from each cell and gives to each, in all groups and stages."""

import numpy as np

from scanner.arrays import Mask
from scanner.inputs.model.flows import StatedFlow
from scanner.inputs.model.keys import Cells, bound_in
from scanner.inputs.model.operations import faults_at
from scanner.inputs.model.scope import Scope
from scanner.inputs.model.stages import Chains
from scanner.inputs.names import plain
from scanner.models.algebra import per_capita, product_of, substituted
from scanner.models.expressions import Expression, Indices, Subscript, named
from scanner.models.form import Transfer

FIRST = Subscript(None, 0)


def transfers_of(flow: StatedFlow, scope: Scope, chains: Chains, staying: dict[str, Mask]) -> list[Transfer]:
    """Wherever both of its ends exist. `staying` notes the cells whose stay has been given."""
    indexing, name, to, place = scope.indexing, flow.source.name, flow.target.name, flow.rate.place
    bound = bound_in(indexing, flow[:2], flow.rate.tokens)
    indices = tuple(each.index for each in bound.values())
    with faults_at(place):
        source, target = (Cells.of(indexing, end, bound) for end in flow[:2])
    where = source.exist(indices) & target.exist(indices)
    if not where.any():
        raise place.error("a subscript is out of range for every group")
    rate = scope.add(flow.rate, bound, where, "write the flow for the groups that have it")

    def staged(cells: Cells, of: str, at: Subscript) -> Cells:
        stage = chains.stages.get(of)
        return Cells((*cells.axes, stage), (*cells.subscripts, at)) if stage else cells

    def transfer(start: Cells, into: str, end: Cells, term: Expression, own: Indices) -> Transfer:
        is_open = np.reshape(where, where.shape + (1,) * (len(own) - len(indices))) & end.exist(own)
        loss, gain = (cells.placed(indexing, term, own, is_open) for cells in (start, end))
        return Transfer(
            name, into, loss if name else gain, gain=gain if into and name and gain != loss else None
        )

    def draining(cells: Cells, share: Expression, into: str, end: Cells) -> Transfer:
        own = (*indices, *filter(None, [cells.subscripts[-1].index]))
        return transfer(cells, into, end, product_of([share, named(name, *cells.subscripts)]), own)

    if not (stage := chains.stages.get(name)):
        return [transfer(source, to, staged(target, to, FIRST), rate, indices)]
    each = staged(source, name, Subscript(stage))
    if not flow.stages:  # one who only changes the group keeps the stage
        amount = substituted(scope.meanings[plain(name)], dict(zip(*source, strict=True)))
        end = staged(target, to, Subscript(stage) if to == name else FIRST)
        return [draining(each, per_capita(rate, amount), to, end)]

    if not {*indices} <= {own.index for own in source.subscripts}:
        raise place.error("a stay ends in one place, so its target may have only the source's indices")
    cover = source.covered(indices, where) if indices or source.axes else np.ones((), bool)
    if (staying.get(name, np.False_) & cover).any():
        raise place.error(f"the stay in {name} ends by another flow already; give this one a rate")
    staying[name] = staying.get(name, np.False_) | cover
    with faults_at(place):
        pace = chains.pace(rate, stage.size)
    leaving = draining(
        staged(source, name, Subscript(None, stage.size - 1)), pace, to, staged(target, to, FIRST)
    )
    onward = staged(source, name, Subscript(stage, 1))
    return [leaving, draining(each, pace, name, onward)] if stage.size > 1 else [leaving]
