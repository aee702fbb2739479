"""Whether the groups of an indexed model may go their own ways, so that equilibria are sought group by group.

Groups that mix well, and in which only shared sums saturate, rise and fall together.
"""

from collections.abc import Sequence

import numpy as np

from scanner import thresholds as th
from scanner.arrays import Floats, Mask
from scanner.models.expressions import Expression, depending_on, nodes_of
from scanner.models.file_model import CellModel
from scanner.models.groups import is_stage
from scanner.models.values import Field, Values
from scanner.structure.trials import Table, Trials

SAMPLES, BALANCINGS = 16, 50
SEED, SCATTER = 1e-30, 1e3


def find_entering(trials: Trials, diseased: Mask) -> Mask:
    """The disease compartments that new infections enter."""
    rates = trials.model.table(_infections(trials, diseased), trials.states, Values(trials.values))
    return np.asarray(diseased & (rates != 0).any(axis=1))


def may_part(trials: Trials, diseased: Mask, strains: Sequence[Mask], entering: Mask) -> bool:
    model = trials.model
    assert isinstance(model, CellModel)
    owners = np.array([*model.owners.values()])
    if not (grouped := [members for members in strains if (members & entering).sum() > 1]):
        return False
    if any(len({*owners[members & entering]}) > 1 for members in grouped):
        return True
    return _saturates_locally(model, {*owners[diseased].tolist()}) or any(
        _second_eigenvalue(matrix) > th.WEAK_COUPLING
        for members in grouped
        for matrix in _generations(trials, diseased, members, entering)
    )


def _infections(trials: Trials, diseased: Mask) -> Field:
    field = trials.model.infections_among(np.array(trials.model.compartments)[diseased].tolist()).field
    assert field is not None
    return field


def _saturates_locally(model: CellModel, diseased: set[str]) -> bool:
    """Whether a group's own infected enter a rate other than linearly, or than through its whole size."""
    roots = model.form.rates.values()
    infectious, hosts = depending_on(diseased, *roots), depending_on({*model.form.rates} - diseased, *roots)

    def is_local(node: Expression) -> bool:
        return node in infectious and any(not is_stage(index) for index in node.indices)

    def is_size(node: Expression) -> bool:
        return node.kind == "reciprocal" and node in hosts

    for node in filter(is_local, nodes_of(*roots)):
        if node.kind == "product":
            if sum(is_local(each) and not is_size(each) for each in node.operands) > 1:
                return True
        elif node.kind not in ("name", "sum", "sum over", "negative") and not is_size(node):
            return True
    return False


def _generations(trials: Trials, diseased: Mask, members: Mask, entering: Mask) -> list[Floats]:
    """Next-generation matrices of one strain, with parameters near their defaults and far from them."""
    model, is_near = trials.model, np.arange(SAMPLES) == 0
    values = trials.values | trials.scattered(SCATTER)
    p = Values(
        {
            name: np.where(is_near, own[:SAMPLES], values[name][:SAMPLES])
            for name, own in trials.values.items()
        }
    )
    healthy, cells = np.outer(~diseased, np.ones(SAMPLES)), np.arange(len(diseased))[:, None]

    def responses(field: Field) -> Table:
        base = model.table(field, healthy, p)
        columns = [
            model.table(field, healthy + SEED * (cells == at), p) - base for at in np.flatnonzero(members)
        ]
        return np.transpose(columns)[:, members] / SEED

    infections, rows = responses(_infections(trials, diseased)), entering[members]
    pairs = zip(infections, infections - responses(model.field), strict=True)
    return [_generation(*pair, rows) for pair in pairs]


def _generation(infections: Floats, transitions: Floats, rows: Mask) -> Floats:
    try:
        return np.abs(infections[rows] @ np.linalg.solve(transitions, np.eye(len(rows))[:, rows]))
    except np.linalg.LinAlgError:
        return np.eye(rows.sum())


def _second_eigenvalue(matrix: Floats) -> float:
    """Once its rows and columns add up to 1 (Sinkhorn 1964), so that the sizes of the groups do not count."""
    for axis in (0, 1) * BALANCINGS:
        matrix = matrix / (matrix.sum(axis=axis, keepdims=True) + 1e-300)
    return float(np.sort(np.linalg.eigvals(matrix).real)[-2]) if np.isfinite(matrix).all() else 1.0
