"""Which parameter acts as a transmission rate, from what it does to the infection."""

import re

import numpy as np

from scanner.arrays import Floats
from scanner.coordinates.building import system_of
from scanner.errors import InputError, silence
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.structure.trials import random_for

FIERCER = 1e3  # enough for the weakest strain to take the lead
_USUAL_NAME = re.compile(r"beta|R_?0|transmi|contact|infect", re.IGNORECASE)


def likeliest_transmission(model: Model) -> str | None:
    """A parameter that makes the infected grow faster; best if it needs hosts, and does so in proportion."""
    if model.groups.axes or model.form.opaque:
        return None
    is_infected = np.isin(model.compartments, _diseased(model))
    amounts = np.array([random_for(name).uniform(0.5, 1) for name in model.compartments])
    sizes = [float(amount(Values(model.defaults))) for amount in model.initial.values()]
    state = amounts * (max(sizes, default=0) or 1) * np.where(is_infected, 1e-3, 1)
    defaults = model.defaults | {model.clock: 0.0}

    def rates(name: str, factor: float, y: Floats) -> Floats:
        return np.asarray(model.field(list(y), Values(defaults | {name: factor * (defaults[name] or 0.01)})))

    def gains(name: str, factor: float, y: Floats) -> Floats:
        return np.asarray(rates(name, factor, y) - rates(name, 1, y))

    def growth(name: str, factor: float) -> float:
        """Of a few cases among these hosts. What only follows from an epidemic has no part in it."""
        hosts, seeds = state * ~is_infected, np.diag(1e-6 * state)[is_infected]
        changes = (rates(name, factor, hosts + seed) - rates(name, factor, hosts) for seed in seeds)
        matrix = np.array([change[is_infected] for change in changes]) / seeds.sum(axis=1, keepdims=True)
        return float(np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0)).real.max())

    def merits(name: str) -> tuple[bool, ...]:
        gain = gains(name, 2, state)
        # Infecting a cell may use up a virus, so only what rises counts.
        rising = is_infected & (gain > 1e-9 * np.abs(gain).max())
        total, twice = gain[rising].sum(), gains(name, 3, state)[rising].sum()
        alone, healthy = (gains(name, 2, state * kept) for kept in (is_infected, ~is_infected))
        takes_hosts = bool((gain[~is_infected] < 0).any())
        return (
            bool(takes_hosts or gain[is_infected].sum() > 1e-9 * total)
            and not np.isclose(healthy[rising].sum(), total, rtol=0.5, atol=0),
            growth(name, FIERCER) - (first := growth(name, 1)) > 1e-6 * abs(first),
            takes_hosts or not alone[rising].sum() > 1e-3 * total,
            not np.nan_to_num(healthy).any(),  # or it would move the disease-free state
            bool(np.isclose(twice, 2 * total, rtol=1e-6, atol=0)),
            bool(_USUAL_NAME.search(f"{name} {model.parameters[name].meaning}")),
            name == "beta",
        )

    with np.errstate(all="ignore"):
        ranked = {name: merits(name) for name in model.parameters}
    return max((name for name in ranked if ranked[name][0]), key=lambda name: ranked[name], default=None)


def _diseased(model: Model) -> tuple[str, ...]:
    """With those that the user did not list, such as free virus."""
    try:
        with silence():
            structure = system_of(model).structure
    except InputError:  # it can still be simulated
        structure = None
    return structure.diseased if structure else model.infected
