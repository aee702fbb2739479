"""Compartments that fall even when they are empty, and those that only stand in for the time."""

import numpy as np

from scanner import thresholds as th
from scanner.arrays import Mask
from scanner.structure.trials import Table, Trials, reached


def falls_when_empty(trials: Trials, states: Table, scatter: float = 1.0) -> Table:
    """For each compartment and trial. Parameters are moved by up to the factor `scatter`."""
    changes = trials.scattered(scatter)
    others = ~np.eye(len(states), dtype=bool)
    return np.array([trials.rates(states * kept[:, None], changes)[i] < 0 for i, kept in enumerate(others)])


def find_drained(trials: Trials) -> Mask:
    """Those that do so whatever the others hold, or whenever the others hold next to nothing."""
    shares = [falls_when_empty(trials, size * trials.states).mean(axis=1) for size in (1, 1e-30)]
    return np.asarray(np.max(shares, axis=0) > th.MOST_TRIALS)


def refuse_constant_removal(trials: Trials, infected: Mask) -> None:
    is_drained = (trials.rates(trials.states * ~infected[:, None]) < 0).mean(axis=1) > th.MOST_TRIALS
    for name in np.array(trials.model.compartments)[infected & is_drained]:
        raise trials.refusal(f"{name} falls even when it is empty, {removal_advice(name)}")


def removal_advice(name: str) -> str:
    return f"as with removal at a constant rate h; write that as min(h, k*{name}), with a large k"


def refuse_clocks(trials: Trials, depends: Mask, active: Mask, infected: Mask) -> None:
    """An oscillator that changes sign, or a steady count, which drives the rest and feels nothing of it."""
    if not (is_driver := active & ~reached(depends.T, infected)).any():
        return
    at_zero = trials.rates(0 * trials.states)
    always_falls = falls_when_empty(trials, trials.states).mean(axis=1) > th.MOST_TRIALS
    swings = always_falls & (at_zero == 0).all(axis=1)
    counts = ~depends.any(axis=1) & (at_zero > 0).all(axis=1)
    for index in np.flatnonzero(is_driver & (swings | counts)):
        role = "swings through zero, which no compartment can" if swings[index] else "only counts the time"
        raise trials.refusal(
            f"{trials.model.compartments[index]} {role}. To let rates vary with the time, give a "
            "forcing_period and use t in them, as in cos(2*pi*t)"
        )
