"""Whether a contact matrix has been read the wrong way round.

Contacts are mutual: if a row is the participant, then n[a]*C[a,j] = n[j]*C[j,a]. Surveys come near to that.
"""

from collections.abc import Mapping

import numpy as np

from scanner.arrays import Floats
from scanner.errors import notice
from scanner.inputs.data.reader import Source
from scanner.models.algebra import bound_by
from scanner.models.expressions import Expression, depending_on, names_in, nodes_of
from scanner.models.file_model import FileModel

CLEARLY_BETTER, NOTABLE = 0.6, 0.02  # of the imbalance as it is read; an imbalance
POPULATIONS = ("n", "pop", "population", "size", "ages")


def check_reciprocity(model: FileModel, sources: Mapping[str, Source]) -> None:
    tables, nodes = model.tables, nodes_of(*model.form.rates.values()) if model.tables else []
    divisors = names_in(*(node for node in nodes if node.kind == "reciprocal"))
    hinted = [name for name in tables if name.lower() in POPULATIONS]
    candidates = dict.fromkeys([*names_in(*model.form.initial.values()), *hinted, *divisors])
    sizes = [name for name in candidates if name in tables and tables[name].values.ndim == 1]
    infectious, told = depending_on(model.infected, *model.form.rates.values()), set()
    for total in (node for node in nodes if node.kind == "sum over" and node in infectious):
        for leaf in (each for each in nodes_of(total) if each.name in tables and len(each.indices) == 2):
            matrix = tables[leaf.name].values
            fitting = [
                n for n in sizes if matrix.shape == 2 * tables[n].values.shape and tables[n].values.min() > 0
            ]
            if not fitting or leaf.name in told or bound_by(total) not in leaf.indices or matrix.min() < 0:
                continue
            told.add(leaf.name)
            population = fitting[0]
            # Contacts are divided by the size of the group that is met, and the other is the participant's.
            is_met_within = population not in divisors or _divides(population, total)
            is_first_bound = leaf.subscripts[0].index == bound_by(total)
            own = matrix.T if is_first_bound == is_met_within else matrix
            as_read, other = (_imbalance(tables[population].values[:, None] * each) for each in (own, own.T))
            if as_read > NOTABLE and other < CLEARLY_BETTER * as_read:
                notice(
                    f"{sources[leaf.name].place}: {leaf.name} may be transposed. With the sizes "
                    f"{population}, {as_read:.0%} of its contacts are not mutual as it is used, and "
                    f"{other:.0%} the other way round. If so, set its key transpose, or swap its subscripts."
                )


def _divides(name: str, total: Expression) -> bool:
    return name in names_in(*(node for node in nodes_of(total) if node.kind == "reciprocal"))


def _imbalance(contacts: Floats) -> float:
    return float(np.abs(contacts - contacts.T).sum() / (2 * contacts.sum() + 1e-300))
