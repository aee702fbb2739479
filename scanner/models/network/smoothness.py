"""Whether a model's formulas are smooth enough in the degree for a few nodes to stand in for all."""

import numpy as np

from scanner import thresholds as th
from scanner.arrays import Floats
from scanner.models.contract import Model
from scanner.models.expressions import nodes_of
from scanner.models.groups import DEGREE, EDGE_SHARE, NODE_SHARE
from scanner.models.values import Values

TRIALS = 64
KINKED = {"min", "max", "abs", "sign", "floor", "step", "mod"}
SCATTER = 5.0  # a factor, by which parameters are moved off their defaults


def obstacle_to_compression(model: Model) -> str:
    """In words, or else nothing."""
    form, degree = model.form, model.groups.degree
    assert degree is not None
    if model.groups.tells_degrees_apart:
        return "its formulas name single degrees, add over them, or have data for each"
    for node in nodes_of(*form.rates.values(), *form.initial.values()):
        by_degree = (index.size == degree.size for index in node.indices)
        if node.kind in KINKED and any(by_degree):
            return f"a {node.kind}(...) in it depends on the degree"
    return ""


def is_resolved(whole: Model, compressed: Model) -> bool:
    """Whether both give the same means of the rates, in states such as an infection leaves behind."""
    random = np.random.default_rng(0)
    p = {name: (at or 0.01) * SCATTER ** random.uniform(-1, 1, TRIALS) for name, at in whole.defaults.items()}
    p[whole.clock] = whole.period_of(p) * random.uniform(size=TRIALS)
    reach = np.log(whole.form.data[DEGREE].max())
    forces = np.exp(random.uniform(-reach - 2, 2, (len(whole.compartments), TRIALS, 1)))
    sizes = 10 ** random.uniform(-3, -0.5, forces.shape)

    def means(model: Model) -> Floats:
        data, axes = model.form.data, list(map(model.groups.of, model.compartments))
        depleted = sizes * (1 + 1 / (1 + forces * data[DEGREE]))

        def spread(values: Floats, own: tuple[object, ...]) -> Floats:
            """From a column for each class to all axes of a compartment."""
            along = [len(data[DEGREE]) if index == model.groups.degree else 1 for index in own]
            return values.reshape(-1, *along)

        y = [
            spread(each if model.groups.degree in own else size, own) * np.ones([index.size for index in own])
            for each, size, own in zip(depleted, sizes, axes, strict=True)
        ]
        with np.errstate(all="ignore"):
            rates = model.field(y, Values(p))
        weighted = [
            (rate * (spread(data[share][None], own) if model.groups.degree in own else 1)).reshape(TRIALS, -1)
            for rate, own in zip(rates, axes, strict=True)
            for share in (NODE_SHARE, EDGE_SHARE)
        ]
        return np.array([[each.sum(axis=1), np.abs(each).sum(axis=1)] for each in weighted])

    exact, found = means(whole), means(compressed)
    return not (np.abs(found - exact)[:, 0] > th.COMPRESSED_RATES * exact[:, 1]).any()
