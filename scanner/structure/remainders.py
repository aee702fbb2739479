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
from scanner.models.values import Amounts, Values
from scanner.numerics.jaxprs import flatten
from scanner.structure.trials import TRIALS, Table, Trials, random_for


class Remainder(NamedTuple):
    """The sum at this `index` of `sums_in`, which these compartments use up."""

    members: tuple[str, ...]
    index_of_sum: int


def sums_in(model: Model, y: Amounts, p: Values) -> Amounts:
    if not model.form.opaque:
        sums = [node for node in nodes_of(*model.form.rates.values()) if node.kind == "sum"]
        return model.form.function(sums)(y, p)
    graph = flatten(jax.make_jaxpr(lambda y, values: model.field(y, Values(values)))(tuple(y), vars(p)))
    graph.replay(tuple(y), vars(p))
    adding = (each for each in graph.operations if each.name in ("add", "sub") and not each.shape)
    return [each.outputs[0].value for each in adding]


def find_remainders(trials: Trials, is_eligible: Mask) -> list[Remainder]:
    """Of those that share a compartment, the one with the most."""
    model, count = trials.model, len(is_eligible)
    infected = np.isin(model.compartments, model.infected)
    traced = jax.jit(jax.vmap(lambda y, p: jnp.array(sums_in(model, tuple(y), Values(p))), (1, 0), 1))

    def sums(states: Table) -> Table:
        if model.form.opaque:
            return np.reshape(traced(states, trials.values), (-1, TRIALS))
        return np.reshape(sums_in(model, tuple(states), Values(trials.values)), (-1, TRIALS))

    # Shares of very different sizes reach the corners, where a single compartment has it all.
    shares = np.array([10 ** random_for(name).uniform(-4, 0, TRIALS) for name in model.compartments])
    with np.errstate(all="ignore"):
        at_zero = sums(0 * shares)
        # For each sum and compartment, how much of the sum one unit uses up.
        uses = np.stack([1 - sums(np.outer(unit, np.ones(TRIALS))) / at_zero for unit in np.eye(count)], 1)
        found: list[Remainder] = []
        for index in np.argsort(-(uses > 0).all(axis=2).sum(axis=1), kind="stable"):
            weights, members = uses[index], (uses[index] != 0).any(axis=1)
            is_free = is_eligible & ~np.isin(model.compartments, [n for each in found for n in each.members])
            if members.any() and (members <= is_free).all() and (weights[members] > 0).all():
                # On the face where the sum is zero. The other compartments are as large as its members.
                face = shares / np.where(members[:, None], weights, weights.max(axis=0))
                face /= (weights * face).sum(axis=0)
                is_hosts = members.sum() == 1 and not (members & infected).any()
                is_linear = np.abs(sums(face)[index] / at_zero[index]).max() < th.LINEAR_REMAINDER
                if is_linear and _leads_back(trials, weights, face, is_hosts):
                    found.append(Remainder(tuple(np.array(model.compartments)[members].tolist()), int(index)))
    return found


def _leads_back(trials: Trials, weights: Floats, face: Table, is_hosts: bool) -> bool:
    def rises(factor: float | Floats) -> Mask:
        terms = weights * trials.rates(factor * face)
        return np.asarray(terms.sum(axis=0) > th.LINEAR_REMAINDER * np.abs(terms).sum(axis=0))

    near, far = random_for("").uniform(*th.PAST_THE_TOTAL, TRIALS), np.geomspace(1, 1e3, TRIALS)
    # One kind of hosts leaves nothing implied, and may have a second carrying capacity beyond its first.
    if is_hosts and rises(far).any():
        return False
    # Beyond the face a formula may have a pole. Beyond an Allee threshold, which is no ceiling, hosts grow.
    return not rises(1).any() and rises(near).mean() < 1 - th.MOST_TRIALS
