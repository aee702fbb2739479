"""A few Gauss nodes that stand in for all the degree classes of a network.

The infection sees the degrees only through sums such as that of k² p(k) S_k, and S_k is smooth in ln k.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanner.arrays import Floats
from scanner.models.degrees import Degrees

Rule = tuple[Floats, Floats]  # degrees, and weights that sum to ⟨k²⟩/⟨k⟩

# Few sizes, because each one is a kernel to compile.
NODE_COUNTS = (6, 8, 10, 12, 16, 24, 32, 48, 64)
REST_TOLERANCE = 1e-6
OUTBREAK_TOLERANCE = 1e-4


class Classes(NamedTuple):
    """Degrees, each with its share of the nodes and of the ends of edges."""

    degree: Floats
    node_share: Floats
    edge_share: Floats

    @classmethod
    def of(cls, degrees: Degrees) -> "Classes":
        k, p = degrees.degree, degrees.probability
        return cls(k, p, k * p / degrees.moment(1))


def gauss_classes(degrees: Degrees, count: int, has_unlinked: bool) -> Classes:
    k, weight = gauss_rule(degrees, count)
    linked, unlinked = Classes(k, weight / k**2 * degrees.moment(1), weight / k), degrees.degree == 0
    parts = zip(Classes.of(degrees), linked, strict=True)
    return Classes(*(np.append(own[unlinked & has_unlinked], others) for own, others in parts))


def linked_count(degrees: Degrees) -> int:
    return int((degrees.degree > 0).sum())


def all_classes(degrees: Degrees) -> Rule:
    linked = degrees.degree > 0
    k = degrees.degree[linked]
    return k, k * k * degrees.probability[linked] / degrees.moment(1)


def gauss_rule(degrees: Degrees, count: int) -> Rule:
    """By Lanczos iteration on diag(ln k), with full reorthogonalisation (Golub and Welsch 1969)."""
    k, weight = all_classes(degrees)
    if count >= len(k):
        return k, weight
    position = np.log(k)
    basis = np.sqrt(weight / weight.sum())[None]
    while len(basis) < count:
        vector = position * basis[-1]
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = np.linalg.eigh((basis * position) @ basis.T)
    return np.exp(nodes), weight.sum() * vectors[0] ** 2


def compression_errors(degrees: Degrees, count: int) -> tuple[float, float]:
    """The largest relative errors of the rule, over every force of infection z, at rest and in an outbreak.

    At rest S_k is proportional to 1/(1 + z k), and the error is that of the z that gives the same sum,
    which is the error of an equilibrium level. A sudden outbreak leaves S_k proportional to exp(-z k).
    """
    exact, rule = all_classes(degrees), gauss_rule(degrees, count)
    rest_error = outbreak_error = 0.0
    for z in np.geomspace(1e-3 / exact[0].max(), 1e3 / exact[0].min(), 120):
        rest, rest_by_rule = (w @ (1 / (1 + z * k)) for k, w in (exact, rule))
        sensitivity = exact[1] @ (z * exact[0] / (1 + z * exact[0]) ** 2)
        outbreak, outbreak_by_rule = (w @ np.exp(-z * k) / w.sum() for k, w in (exact, rule))
        rest_error = max(rest_error, abs(rest_by_rule - rest) / sensitivity)
        outbreak_error = max(outbreak_error, abs(outbreak_by_rule - outbreak))
    return rest_error, outbreak_error


def choose_node_count(degrees: Degrees, suffices: Callable[[int], bool] = lambda count: True) -> int:
    classes = linked_count(degrees)
    for count in NODE_COUNTS:
        if count >= classes:
            break
        rest_error, outbreak_error = compression_errors(degrees, count)
        if rest_error < REST_TOLERANCE and outbreak_error < OUTBREAK_TOLERANCE and suffices(count):
            return count
    return classes
