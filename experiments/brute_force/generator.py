"""Seeded random model files: stages, strains, groups, vaccination, waning, saturation."""

from itertools import product
from typing import NamedTuple

import numpy as np

MOST_COMPARTMENTS = 10


class Specimen(NamedTuple):
    """Starts must add up to `population`. All rates are between 0.01 and 100."""

    text: str
    population: float


def random_model(seed: int) -> Specimen:
    random = np.random.default_rng(seed)
    while True:
        draft = _Draft(random)
        if len(draft.compartments) <= MOST_COMPARTMENTS:
            return Specimen(draft.text(), draft.population)


class _Draft:
    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.population = random, float(10 ** random.choice([0, 0, 3, 6]))
        self.parameters: dict[str, float] = {"N": self.population}
        self.flows: dict[tuple[str, str], list[str]] = {}
        self.groups, self.strains = ("ab"[: 1 + self.maybe(0.3)], "12"[: 1 + self.maybe(0.4)])
        self.stages = ["E", "I"][self.maybe(0.6) :]
        self.infected = ["".join(parts) for parts in product(self.stages, self.strains, self.groups)]
        demography = random.choice(["closed", "open", "logistic"], p=[0.25, 0.5, 0.25])
        has_immunity, has_vaccine = self.maybe(0.75), self.maybe(0.3)
        wanes = demography == "closed" or self.maybe(0.5)
        self.features = {name: self.maybe(chance) for name, chance in _FEATURES.items()}
        for group in self.groups:
            for strain in self.strains:
                self._infection(strain, group, has_immunity, has_vaccine)
            if has_vaccine:
                self.add(f"S{group}", f"V{group}", f"{self.rate('phi', 0.02, 1)}*S{group}")
                self.add(f"V{group}", f"S{group}", f"{self.rate('theta', 0.02, 0.3)}*V{group}")
            if has_immunity and wanes:
                self.add(f"R{group}", f"S{group}", f"{self.rate('omega', 0.02, 1)}*R{group}")
            if len(self.strains) > 1 and self.features["superinfection"]:
                self.add(f"I1{group}", f"I2{group}", f"{self.rate('s', 0.3, 10)}*I1{group}*I2{group}/N")
            if self.features["imports"]:
                self.add(f"S{group}", f"I1{group}", f"{self.rate('iota', 1e-6, 1e-3)}*S{group}")
        if len(self.groups) > 1 and demography == "closed":  # or each would keep its own total
            self.add("Sa", "Sb", f"{self.rate('m', 0.02, 0.3)}*Sa")
            self.add("Sb", "Sa", "m*Sb")
        if demography != "closed":
            self._births_and_deaths(demography == "logistic")

    def maybe(self, chance: float) -> bool:
        return bool(self.random.uniform() < chance)

    def rate(self, name: str, low: float, high: float) -> str:
        self.parameters.setdefault(name, float(f"{np.exp(self.random.uniform(*np.log([low, high]))):.4g}"))
        return name

    def add(self, source: str, target: str, rate: str) -> None:
        self.flows.setdefault((source, target), []).append(rate)

    @property
    def compartments(self) -> list[str]:
        return sorted({name for ends in self.flows for name in ends if name})

    def _infection(self, strain: str, group: str, has_immunity: bool, has_vaccine: bool) -> None:
        I, first, features = f"I{strain}{group}", f"{self.stages[0]}{strain}{group}", self.features
        others = [f"{self.rate('c', 1e-7, 0.5)}*I{strain}{other}" for other in self.groups if other != group]
        force = f"{self.rate('beta' + strain, 1.5, 15)}*({' + '.join([I, *others])})/N"
        if features["saturation"]:
            force += f"/(1 + {self.rate('alpha', 0.3, 30)}*{I}/N)"
        if features["cooperation"]:
            force += f"*(1 + {self.rate('nu', 3, 100)}*{I}/N)"
        self.add(f"S{group}", first, f"{force}*S{group}")
        if has_vaccine:
            self.add(f"V{group}", first, f"{self.rate('leak', 0.03, 0.6)}*{force}*V{group}")
        if has_immunity and features["reinfection"]:
            self.add(f"R{group}", first, f"{self.rate('rho', 0.03, 2)}*{force}*R{group}")
        if first != I:
            self.add(first, I, f"{self.rate('sigma' + strain, 0.3, 5)}*{first}")
        after = f"R{group}" if has_immunity else f"S{group}"
        self.add(I, after, f"{self.rate('gamma' + strain, 0.5, 2)}*{I}")
        if features["beds"]:
            self.add(I, after, f"{self.rate('r', 0.5, 8)}*{I}/(1 + {I}/({self.rate('b', 1e-3, 0.05)}*N))")
        elif features["capacity"]:
            self.add(I, after, f"{self.rate('r', 0.5, 8)}*min({I}, {self.rate('b', 1e-3, 0.05)}*N)")

    def _births_and_deaths(self, is_logistic: bool) -> None:
        mu, compartments = self.rate("mu", 0.02, 0.2), self.compartments
        for name in compartments:
            own = " + ".join(each for each in compartments if each[-1] == name[-1])
            crowding = f" + {self.rate('g', 0.05, 1)}*({own})/N" if is_logistic else ""
            virulence = f" + {self.rate('v', 0.02, 2)}" if name[0] == "I" and self.features["deaths"] else ""
            self.add(name, "", f"({mu}{crowding}{virulence})*{name}")
            if name[0] == "S":
                self.add("", name, f"(mu + g)*({own})" if is_logistic else "mu*N")

    def text(self) -> str:
        order = self.random.permutation(len(self.flows))
        flows = [
            f'"{source} -> {target}" = "{" + ".join(rates)}"'
            for (source, target), rates in self.flows.items()
        ]
        lines = [f"infected = {self.infected}".replace("'", '"'), 'transmission = "beta1"', "[parameters]"]
        lines += [f"{name} = {value!r}" for name, value in self.parameters.items()]
        return "\n".join([*lines, "[flows]", *(flows[index] for index in order)]) + "\n"


_FEATURES = {
    "beds": 0.45,
    "capacity": 0.25,
    "saturation": 0.3,
    "cooperation": 0.2,
    "reinfection": 0.25,
    "superinfection": 0.4,
    "imports": 0.12,
    "deaths": 0.5,
}
