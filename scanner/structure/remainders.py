"""Totals that no orbit exceeds, as where a model leaves one compartment implied: 1 - x - y.

The candidates are the sums in the model's own formulas. One counts if it is linear in the compartments, falls
with each, and if the flow leads back wherever it is zero or a little below.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.arrays import Floats, Mask
from scanner.models.contract import Model
from scanner.models.expressions import nodes_of
from scanner.models.file_model import CellModel
from scanner.models.values import Amount, Amounts, Values
from scanner.numerics.jaxprs import flatten
from scanner.structure.trials import Table, Trials, random_for


class Remainder(NamedTuple):
    """The sum at this `index` of `sums_in`, and this `place` of it, which these compartments use up."""

    members: tuple[str, ...]
    index_of_sum: int
    place: int


def sums_in(model: Model, y: Amount, p: Values) -> Amounts:
    """The first axis of each runs over the groups that it is written for."""
    if model.form.opaque:
        graph = flatten(jax.make_jaxpr(lambda y, values: model.field(y, Values(values)))(tuple(y), vars(p)))
        graph.replay(tuple(y), vars(p))
        adding = (each for each in graph.operations if each.name in ("add", "sub") and not each.shape)
        return [jnp.asarray(each.outputs[0].value)[None] for each in adding]
    sums = [
        node for node in nodes_of(*model.form.rates.values()) if node.kind == "sum" and len(node.indices) < 2
    ]
    values = model.form.function(sums)(model.layout.split(y) if isinstance(model, CellModel) else tuple(y), p)
    return [value.T if node.indices else value[None] for node, value in zip(sums, values, strict=True)]


def find_remainders(trials: Trials, is_eligible: Mask) -> list[Remainder]:
    """Of those that share a compartment, the one with the most."""
    model, count = trials.model, len(is_eligible)
    infected = np.isin(model.compartments, model.infected)
    traced = jax.jit(jax.vmap(lambda y, p: sums_in(model, y, Values(p)), (1, 0), 1))

    def each_sum(states: Table) -> Amounts:
        return (
            traced(states, trials.values)
            if model.form.opaque
            else sums_in(model, states, Values(trials.values))
        )

    def sums(states: Table) -> Table:
        return np.concatenate([shares[:0], *each_sum(states)])

    # Shares of very different sizes reach the corners, where a single compartment has it all.
    shares = np.array([10 ** random_for(name).uniform(-4, 0, trials.count) for name in model.compartments])
    with np.errstate(all="ignore"):
        places = [(index, place) for index, own in enumerate(each_sum(shares)) for place in range(len(own))]
        at_zero = sums(0 * shares)
        once, twice = (1 - sums(factor * shares) / at_zero for factor in (1, 2))
        (rows,) = np.nonzero(((once > 0) & np.isclose(2 * once, twice)).mean(axis=1) > 1 - th.MOST_TRIALS)
        # For each of these sums and each compartment, how much of the sum one unit uses up.
        units = (np.outer(unit, np.ones(trials.count)) for unit in np.eye(count)[: count * bool(len(rows))])
        uses = np.reshape(
            [1 - sums(y)[rows] / at_zero[rows] for y in units], (count, len(rows), trials.count)
        )
        found, is_free = list[Remainder](), is_eligible.copy()
        for at in np.argsort(-(uses > 0).all(axis=2).sum(axis=0), kind="stable"):
            weights, members, row = uses[:, at], (uses[:, at] != 0).any(axis=1), rows[at]
            if members.any() and (members <= is_free).all() and (weights[members] > 0).all():
                # On the face where the sum is zero. The other compartments are as large as its members.
                face = shares / np.where(members[:, None], weights, weights.max(axis=0))
                face /= (weights * face).sum(axis=0)
                is_hosts = members.sum() == 1 and not (members & infected).any()
                is_linear = np.abs(sums(face)[row] / at_zero[row]).max() < th.LINEAR_REMAINDER
                if is_linear and _leads_back(trials, weights, face, is_hosts):
                    found.append(
                        Remainder(tuple(np.array(model.compartments)[members].tolist()), *places[row])
                    )
                    is_free &= ~members
    return found


def _leads_back(trials: Trials, weights: Floats, face: Table, is_hosts: bool) -> bool:
    def rises(factor: float | Floats) -> Mask:
        terms = weights * trials.rates(factor * face)
        return np.asarray(terms.sum(axis=0) > th.LINEAR_REMAINDER * np.abs(terms).sum(axis=0))

    near, far = random_for("").uniform(*th.PAST_THE_TOTAL, trials.count), np.geomspace(1, 1e3, trials.count)
    # One kind of hosts leaves nothing implied, and may have a second carrying capacity beyond its first.
    if is_hosts and rises(far).any():
        return False
    # Beyond the face a formula may have a pole. Beyond an Allee threshold, which is no ceiling, hosts grow.
    return not rises(1).any() and rises(near).mean() < 1 - th.MOST_TRIALS
