"""The infected share of each degree class, along a known course of θ."""

import numpy as np

from scanner.arrays import Floats
from scanner.models.beds import beds
from scanner.models.values import Values


def prevalence_by_degree(degree: Floats, p: Values, theta: Floats, steps: Floats) -> Floats:
    """I_k after each step, where θ takes these values for these times, over and over.

    Given θ, every class obeys linear equations of its own, so compressed classes do not limit this.
    """
    theta = theta[:, None]
    force = p.beta * degree * theta / (1 + p.alpha * theta)
    S = _periodic(p.mu, force + p.mu + p.eta, steps)
    return _periodic(force * (S + np.roll(S, 1, axis=0)) / 2, p.mu + beds(theta, p), steps)


def _periodic(inflow: float | Floats, loss: Floats, steps: Floats) -> Floats:
    """The periodic solution of y' = inflow - loss y, with both constant during a step."""
    exponent = loss * steps[:, None]
    gains = -np.expm1(-exponent) * inflow / loss
    from_zero = np.zeros_like(gains)
    for step, gain in enumerate(gains):
        from_zero[step] = from_zero[step - 1] * np.exp(-exponent[step]) + gain
    total = np.cumsum(exponent, axis=0)
    return from_zero + np.exp(-total) * from_zero[-1] / -np.expm1(-total[-1])
