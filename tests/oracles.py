"""The models written out again from their papers, and integrated by SciPy."""

import numpy as np
from scipy.integrate import solve_ivp


def saturated(A=20, beta=0.2, d=0.1, alpha=1, epsilon=1, mu0=10, mu1=36, b=0.615):
    def field(t, y):
        S, I = y[0], np.exp(y[1])
        force = beta * S / (1 + alpha * I)
        return [A - d * S - force * I, force - d - epsilon - mu0 - (mu1 - mu0) * b / (b + I)]

    return field


def nonmonotone(A=3, beta=0.3815, d=0.3, alpha=0.5, mu0=1.5, mu1=3, b=0.21, a=0, c=0):
    def field(t, y):
        S, I = y[0], np.exp(y[1])
        force = beta * S / (1 + c * I + a * I**2)
        return [A - d * S - force * I, force - d - alpha - mu0 - (mu1 - mu0) * b / (b + I)]

    return field


def verhulst(A=15000, beta=0.0005, d=0.02, nu=34, b=1, c=30):
    def field(t, y):
        S, I = y[0], np.exp(y[1])
        return [A - d * S - beta * S * I, beta * S - d - nu - c / (b + I)]

    return field


def capacity(A, beta, d, m, epsilon, r, I0, alpha):
    def field(t, y):
        S, I = y[0], np.exp(y[1])
        force = beta * S / (1 + alpha * I)
        return [A - d * S - force * I, force - d - m - epsilon - r * min(1, I0 / I)]

    return field


def network(k, p, mu, beta, alpha, b, mu0, mu1, eta):
    """All 3n equations, and the weights that make θ of the I_k."""
    weights = k * p / (k @ p)

    def field(t, y):
        S, I, R = y.reshape(3, -1)
        theta = weights @ I
        infections = beta * k * S * theta / (1 + alpha * theta)
        recoveries = (mu0 + (mu1 - mu0) * b / (b + theta)) * I
        return np.concatenate(
            [
                mu - infections - (mu + eta) * S,
                infections - mu * I - recoveries,
                recoveries + eta * S - mu * R,
            ]
        )

    return field, weights


def solve(field, start, duration, **options):
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13} | options
    with np.errstate(all="ignore"):  # a trial step out of a trough may overflow, and is then rejected
        solution = solve_ivp(field, (0, duration), start, **options)
    assert solution.success
    return solution


def peaks(field, start, duration, rise, **options):
    """The times and states at which `rise(derivative)` falls through zero."""

    def event(t, y):
        return rise(np.asarray(field(t, y)))

    event.direction = -1
    solution = solve(field, start, duration, events=event, **options)
    return solution.t_events[0], solution.y_events[0]
