"""The first Lyapunov coefficient of a Hopf point, from derivatives of the field that JAX takes."""

from collections.abc import Callable
from itertools import product
from typing import Any

import jax
import numpy as np

from scanner.theory.batching import map_rows
from scanner.theory.columns import Array
from scanner.theory.equilibria.contract import FieldAtEquilibria

CANCELLATION = 1e-9  # a sum this much smaller than its terms has no sign


def jacobians(field: FieldAtEquilibria) -> Array:
    """In units of `field.scale`."""
    matrix = map_rows(_jacobian, field.velocity, field.identity, field.state, field.values)
    return matrix * field.scale[:, None, :] / field.scale[:, :, None]


def first_lyapunov(field: FieldAtEquilibria) -> Array:
    """Negative where the Hopf point is supercritical. This is Kuznetsov's projection formula."""
    matrix = jacobians(field)
    eigenvalues, vectors = np.linalg.eig(matrix)
    tilt = np.where(eigenvalues.imag > 0, np.abs(eigenvalues.real) / np.abs(eigenvalues), np.inf)
    row, critical = np.arange(len(matrix)), tilt.argmin(axis=1)
    frequency = eigenvalues[row, critical].imag
    q, p = vectors[row, :, critical] + 0j, np.linalg.pinv(vectors)[row, critical]

    def solve(shift: Array, vector: Array) -> Array:
        shifted = shift[:, None, None] * np.eye(q.shape[1]) - matrix
        shifted[frequency <= 0] = np.eye(q.shape[1])
        return np.linalg.solve(shifted, vector[..., None])[..., 0]

    mean = solve(0 * frequency, _multilinear(field, q, q.conj()))
    harmonic = solve(2j * frequency, _multilinear(field, q, q))
    parts = (
        _multilinear(field, q, q, q.conj()),
        2 * _multilinear(field, q, mean),
        _multilinear(field, q.conj(), harmonic),
    )
    terms = np.array([(p * part).sum(axis=1).real for part in parts])
    total = terms.sum(axis=0)
    has_sign = (frequency > 0) & (np.abs(total) > CANCELLATION * np.abs(terms).sum(axis=0))
    return np.where(has_sign, total / (2 * frequency), np.nan)


def _multilinear(field: FieldAtEquilibria, *directions: Array) -> Array:
    """The second or third derivative along complex directions, as a sum over real and imaginary parts."""
    choices = list(product((0, 1), repeat=len(directions)))
    scaled = [direction * field.scale for direction in directions]
    along = [
        np.concatenate([(direction.real, direction.imag)[choice[slot]] for choice in choices])
        for slot, direction in enumerate(scaled)
    ]
    repeated = jax.tree.map(lambda leaf: np.concatenate([leaf] * len(choices)), (field.state, field.values))
    found = map_rows(_derivatives, field.velocity, field.identity, *repeated, along[0], along[1], along[-1])
    parts = found[len(directions) - 2].reshape(len(choices), *field.state.shape)
    return np.tensordot([1j ** sum(choice) for choice in choices], parts, 1) / field.scale


def _jacobian(velocity: Callable[..., Any], state: Any, values: Any) -> Any:
    return jax.jacfwd(velocity)(state, values)


def _derivatives(velocity: Callable[..., Any], state: Any, values: Any, a: Any, b: Any, c: Any) -> Any:
    def along(function: Callable[[Any], Any], direction: Any) -> Callable[[Any], Any]:
        return lambda at: jax.jvp(function, (at,), (direction,))[1]

    return jax.jvp(along(along(lambda at: velocity(at, values), a), b), (state,), (c,))
