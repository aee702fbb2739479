"""The network model: its degree classes, its equilibria, and where it can have no cycle."""

from functools import partial

import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.maps.provenance import degrees_of
from scanner.models.contract import Model
from scanner.models.network.compression import REST_TOLERANCE, all_classes, choose_node_count, gauss_rule
from scanner.theory.equilibria.contract import Equilibria
from scanner.theory.equilibria.general_form import DegreeClasses, GeneralForm
from scanner.theory.equilibria.roots import LOWEST, roots_between


def network_classes(model: Model) -> DegreeClasses:
    """Twice the Gauss nodes that a scan needs."""
    network = model.provenance()
    degrees = degrees_of(network)
    degree, weight = gauss_rule(degrees, 2 * choose_node_count(degrees))
    if network.get("network_groups") in ("all", len(all_classes(degrees)[0])):
        return DegreeClasses(degree, weight)
    return DegreeClasses(degree, weight, accuracy=10 * REST_TOLERANCE)


def network_levels(form: GeneralForm, classes: DegreeClasses) -> Floats:
    """The roots of F = (b + θ) G.

    F'' is a sum of terms (b y_k - 1) y_k/(1 + y_k θ)³, whose signs change once along k. By Descartes'
    rule it has one root at most, so F' has two and F three, each between two of its derivative's.
    """
    crowding, gain = classes.crowding(form), form.beta * form.A / form.d

    def derivatives(order: int, which: Integers, at: Floats) -> tuple[Floats, Floats]:
        y, beds, size = crowding[:, which], form.b[which] + at, gain[which]
        depleted = 1 / (1 + y * at)
        y *= depleted
        moments = [size * (classes.weight @ y)]
        for _ in range(order + 1):
            depleted *= y
            moments.append(size * (classes.weight @ depleted))
        if order == 2:
            return beds * moments[2] - moments[1], 3 * (moments[2] - beds * moments[3])
        unaided, relief = form.excess[which] - at * moments[0], form.relief[which]
        slope = unaided + relief - beds * moments[1]
        if order == 1:
            return slope, 2 * (beds * moments[2] - moments[1])
        return beds * unaided + relief * at, slope

    low, roots = np.full(len(gain), LOWEST), np.empty((len(gain), 0))
    for order in (2, 1, 0):
        roots = roots_between(partial(derivatives, order), low, roots, form.ceiling)
    return roots


def volterra_excludes_cycles(form: GeneralForm, equilibria: Equilibria) -> Mask:
    """On the network, Volterra's function falls on every orbit if g D is lower below θ* and higher above.

    As g D is convex or rising, it is enough that it starts no higher than it is at the equilibrium.
    """
    level = equilibria.level[:, 0]
    start = np.where(form.b > 0, form.removal, form.removal - form.relief)
    loss = form.removal - form.relief * (level / (form.b + level))
    is_lowest_at_start = start <= loss * form.inhibition(level)
    return (equilibria.found == 0) | ((equilibria.found == 1) & is_lowest_at_start)
