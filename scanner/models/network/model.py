"""SIR with vaccination on an uncorrelated network, with one class of nodes for each degree."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from scanner.arrays import Floats
from scanner.models.contract import BuiltInModel, Groups, Parameter
from scanner.models.degrees import Degrees
from scanner.models.expressions import ONE, named, sum_over
from scanner.models.form import Form, Transfer, net_rates
from scanner.models.network.compression import Rule, all_classes, choose_node_count, gauss_rule
from scanner.models.planar import BEDS_RULES
from scanner.models.values import Amount, Amounts, Values

PARAMETERS = {
    "mu": Parameter(0.02, "birth and death rate", "positive"),
    "beta": Parameter(0.03, "transmission rate along an edge", "non-negative"),
    "alpha": Parameter(10.0, "saturation of the incidence", "non-negative"),
    "b": Parameter(0.03, "hospital beds", "non-negative"),
    "mu0": Parameter(0.03, "recovery rate when beds are full", "non-negative"),
    "mu1": Parameter(0.09, "recovery rate when beds are free", "non-negative"),
    "eta": Parameter(0.008, "vaccination rate", "non-negative"),
}


def beds(infected: Amount, p: Values) -> Amount:
    """The recovery rate: mu1 while beds are free, and mu0 once they are full (Shan and Zhu 2014)."""
    return p.mu0 + (p.mu1 - p.mu0) * p.b / (p.b + infected)


def _form(degrees: Degrees) -> Form:
    S, I, R, k, edge_share = (named(name, "k") for name in ("S", "I", "R", "k", "edge_share"))
    p, theta = Values({name: named(name) for name in PARAMETERS}), sum_over("k", edge_share * I)
    flows = (
        Transfer("", "S", p.mu),
        Transfer("S", "I", p.beta * k * S * theta / (ONE + p.alpha * theta)),
        Transfer("I", "R", beds(theta, p) * I),
        Transfer("S", "R", p.eta * S),
        *(Transfer(each.name, "", p.mu * each) for each in (S, I, R)),
    )
    data = {"k": degrees.degree, "edge_share": degrees.degree * degrees.probability / degrees.moment(1)}
    return Form(net_rates("SIR", flows), flows, data=data)


class NetworkModel(BuiltInModel):
    """The model on one degree distribution. Each compartment is a vector over the degree classes.

    `groups` says how many classes a scan integrates: "all", a count of Gauss nodes that stand in for
    them, or None until an error estimate has chosen the count.
    """

    degrees: Degrees
    groups: Groups

    def __init__(self, degrees: Degrees, groups: Groups = None) -> None:
        super().__init__(
            name="network",
            form=_form(degrees),
            infected=("I",),
            parameters=PARAMETERS,
            rules=BEDS_RULES,
            equations=(
                "S_k' = mu - beta*k*S_k*theta/(1 + alpha*theta) - (mu + eta)*S_k",
                "I_k' = beta*k*S_k*theta/(1 + alpha*theta) - (mu + beds(theta))*I_k",
                "R_k' = beds(theta)*I_k + eta*S_k - mu*R_k",
                "theta = sum(k*p(k)*I_k)/<k>",
                "beds(I) = mu0 + (mu1 - mu0)*b/(b + I)",
            ),
            source="Wang, Zhang and Liu 2024",
            aliases={"gamma0": "mu0", "gamma1": "mu1", "Lambda": "mu"},
        )
        self.__dict__.update(degrees=degrees, groups=groups)

    @property
    def rule(self) -> Rule:
        """The degrees that a scan integrates, with their weights."""
        groups = self.resolved().groups
        return gauss_rule(self.degrees, groups) if isinstance(groups, int) else all_classes(self.degrees)

    @property
    def classes(self) -> dict[str, Floats]:
        return {"degree": self.degrees.degree}

    @property
    def level_name(self) -> str:
        return "theta"

    def level(self, y: Amounts) -> Amount:
        return y[1] @ self.form.data["edge_share"]

    def averages(self, y: Amounts) -> dict[str, Amount]:
        return {"theta": self.level(y), "prevalence": y[1] @ self.degrees.probability}

    def prevalence(self, values: Mapping[str, float], levels: Floats, steps: Floats) -> Floats:
        """Given θ, every class obeys linear equations of its own, so compressed classes do not limit this."""
        p, theta = Values(values), levels[:, None]
        force = p.beta * self.degrees.degree * theta / (1 + p.alpha * theta)
        S = _periodic(p.mu, force + p.mu + p.eta, steps)
        return _periodic(force * (S + np.roll(S, 1, axis=0)) / 2, p.mu + beds(theta, p), steps)

    def resolved(self) -> NetworkModel:
        if self.groups == "all":
            return self
        count = self.groups or choose_node_count(self.degrees)
        return NetworkModel(self.degrees, min(count, len(all_classes(self.degrees)[0])))

    def provenance(self) -> dict[str, object]:
        degrees = self.degrees
        known = {
            "degrees": degrees.degree,
            "degree_probabilities": degrees.probability,
            "network_nodes": degrees.nodes,
            "network_edges": degrees.edges,
            "network_groups": self.groups,
        }
        return {name: value for name, value in known.items() if value is not None}

    def remarks(self) -> list[str]:
        return [f"Network: {self.degrees}; groups integrated: {self.groups}."]

    @property
    def takes_network(self) -> bool:
        return True

    def on_network(self, degrees: Degrees | None, groups: Groups) -> NetworkModel:
        # A count of nodes suits only the degrees that it was chosen for.
        kept = self.groups if degrees is None or self.groups == "all" else None
        return NetworkModel(degrees or self.degrees, groups or kept)


def _periodic(inflow: float | Floats, loss: Floats, steps: Floats) -> Floats:
    """The periodic solution of y' = inflow - loss y, with both constant during a step."""
    exponent = loss * steps[:, None]
    gains = -np.expm1(-exponent) * inflow / loss
    from_zero = np.zeros_like(gains)
    for step, gain in enumerate(gains):
        from_zero[step] = from_zero[step - 1] * np.exp(-exponent[step]) + gain
    total = np.cumsum(exponent, axis=0)
    return from_zero + np.exp(-total) * from_zero[-1] / -np.expm1(-total[-1])
