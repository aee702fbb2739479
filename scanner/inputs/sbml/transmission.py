"""Which parameter of a model is its transmission rate, where nobody has said."""

import re

import numpy as np

from scanner.arrays import Floats
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.structure.trials import random_for

_USUAL_NAME = re.compile(r"beta|R_?0|transmi|contact|infection.?rate", re.IGNORECASE)


def likeliest_transmission(model: Model) -> str | None:
    """One that makes the infected grow faster; best if it needs hosts, and does so in proportion."""
    is_infected = np.isin(model.compartments, model.infected)
    amounts = np.array([random_for(name).uniform(0.5, 1) for name in model.compartments])
    sizes = [float(amount(Values(model.defaults))) for amount in model.initial.values()]
    state = amounts * max(sizes, default=1) * np.where(is_infected, 1e-3, 1)
    defaults = {name: value or 0.01 for name, value in model.defaults.items()} | {model.clock: 0.0}

    def gains(name: str, factor: float, y: Floats) -> Floats:
        rates = [model.field(list(y), Values(defaults | {name: k * defaults[name]})) for k in (1, factor)]
        return np.asarray(np.diff(rates, axis=0)[0])

    def merits(name: str) -> tuple[bool, ...]:
        gain, twice = gains(name, 2, state), gains(name, 3, state)[is_infected].sum()
        total = gain[is_infected].sum()
        alone, healthy = (
            gains(name, 2, state * kept)[is_infected].sum() for kept in (is_infected, ~is_infected)
        )
        return (
            bool(total > 1e-9 * np.abs(gain).max()) and not np.isclose(healthy, total, rtol=0.5, atol=0),
            bool((gain[~is_infected] < 0).any() or not alone > 1e-3 * total),
            bool(np.isclose(twice, 2 * total, rtol=1e-6, atol=0)),
            bool(_USUAL_NAME.search(f"{name} {model.parameters[name].meaning}")),
            name == "beta",
        )

    with np.errstate(all="ignore"):
        ranked = {name: merits(name) for name in model.parameters}
    return max((name for name in ranked if ranked[name][0]), key=lambda name: ranked[name], default=None)
