"""The first Lyapunov coefficient of a Hopf point, from derivatives of the field that JAX takes."""

from itertools import product

import numpy as np

from scanner.arrays import Complex, Floats
from scanner.theory.curves.defining import solutions
from scanner.theory.derivatives import derivatives, jacobians
from scanner.theory.equilibria.contract import FieldAtEquilibria

CANCELLATION = 1e-9  # a sum this much smaller than its terms has no sign
MOST_TILT = 1e-3  # of the real part against the frequency, which vanishes where the curve ends


def first_lyapunov(field: FieldAtEquilibria) -> Floats:
    """Negative where the Hopf point is supercritical. This is Kuznetsov's projection formula."""
    matrix = np.nan_to_num(jacobians(field))
    eigenvalues, vectors = np.linalg.eig(matrix)
    tilt = np.where(eigenvalues.imag > 0, np.abs(eigenvalues.real) / np.abs(eigenvalues), np.inf)
    row, critical = np.arange(len(matrix)), tilt.argmin(axis=1)
    frequency, q = eigenvalues[row, critical].imag, vectors[row, :, critical] + 0j

    def solve(matrix: Floats, shift: Complex, vector: Complex) -> Complex:
        return solutions(shift[:, None, None] * np.eye(q.shape[1]) - matrix, vector[..., None])[..., 0]

    p = q.conj()
    for _ in range(2):  # inverse iteration, for the other eigenvectors may be all but parallel
        p = solve(matrix.swapaxes(1, 2), eigenvalues[row, critical] * (1 + 1e-9) + 0j, p)
        p /= (p * q).sum(axis=1, keepdims=True)
    mean = solve(matrix, 0j * frequency, _multilinear(field, q, q.conj()))
    harmonic = solve(matrix, 2j * frequency, _multilinear(field, q, q))
    parts = (
        _multilinear(field, q, q, q.conj()),
        2 * _multilinear(field, q, mean),
        _multilinear(field, q.conj(), harmonic),
    )
    terms = np.array([(p * part).sum(axis=1).real for part in parts])
    total = terms.sum(axis=0)
    has_sign = (tilt.min(axis=1) < MOST_TILT) & (np.abs(total) > CANCELLATION * np.abs(terms).sum(axis=0))
    return np.where(has_sign, total / (2 * frequency), np.nan)


def _multilinear(field: FieldAtEquilibria, *directions: Complex) -> Complex:
    """The second or third derivative along complex directions, as a sum over real and imaginary parts."""
    choices = np.array(list(product((0, 1), repeat=len(directions))))
    scaled = (direction * field.scale for direction in directions)
    along = [
        np.stack([each.real, each.imag], axis=1)[:, choices[:, slot]] for slot, each in enumerate(scaled)
    ]
    parts = derivatives(field, along[0], along[1], along[-1])[len(along)]  # one kernel serves both
    return np.einsum("c,pcn->pn", 1j ** choices.sum(axis=1), parts[..., : field.scale.shape[1]]) / field.scale
