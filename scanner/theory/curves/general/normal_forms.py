"""Critical eigenvectors, and the coefficients whose zeros are the special points of a curve."""

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.theory.curves.defining import solutions
from scanner.theory.curves.general.steady import Linear, Role
from scanner.theory.curves.general.systems import Fold, Invasion

COUPLED = 1e-22  # of the fastest rate: less is a product with an empty compartment
LINEAR = 1e-5
BACKWARD_NOISE, CUSP_NOISE = 1e-9, 1e-4  # the coefficient of a cusp fades with the level


def with_invaders(system: Invasion, rows: Floats) -> Floats:
    """Of the held compartments, those that grow fastest and all that they fill, in their proportions."""
    steady, rows = system.steady, rows.copy()
    linear, scale, index = steady.linear(rows), np.abs(steady.amounts(rows)[1]), np.arange(len(rows))
    matrix = linear.among(linear.is_held) * scale[:, :, None] / scale[:, None]
    values, vectors = np.linalg.eig(matrix)
    right = np.abs(vectors[index, :, values.real.argmax(axis=1)])
    shift = values.real.max(axis=1, initial=-np.inf) + 1e-9 * linear.rate
    left = solutions(shift[:, None, None] * np.eye(steady.n) - matrix.swapaxes(1, 2), right[..., None])[
        ..., 0
    ]
    is_filled = np.eye(steady.n, dtype=bool)[(left * right).argmax(axis=1)]
    fills = matrix > COUPLED * linear.rate[:, None, None]
    while (is_new := (fills & is_filled[:, None]).any(axis=2) & ~is_filled).any():
        is_filled |= is_new
    z = np.log(1e-3 * right + 1e-30) * np.where(rows[:, steady.roles] == Role.full, -1, 1)
    rows[:, steady.z] = np.where(is_filled, z, rows[:, steady.z])
    rows[:, steady.roles] = np.where(is_filled, Role.invader, rows[:, steady.roles])
    return system.pinned(rows)


def _rise(system: Invasion, points: Floats) -> Floats:
    """The change of z that multiplies all invaders alike."""
    change = (system.pinned(points, 1) - system.pinned(points))[:, system.steady.z]
    return np.sign(change)


def is_linear_in_invaders(system: Invasion, points: Floats) -> Mask:
    """Or else the curve would depend on how few they are, as under imports or a power law."""
    linear, rise = system.steady.linear(points), _rise(system, points)
    change = (linear.matrix @ rise[..., None])[..., 0] * rise
    return np.abs(change).max(axis=1, initial=0) < LINEAR * linear.rate


def invasion_direction(system: Invasion, points: Floats) -> Floats:
    """The right eigenvector: the invaders, and how the residents give way."""
    linear, rise = system.steady.linear(points), _rise(system, points)
    is_resident = points[:, system.steady.roles] == Role.present
    push = (linear.matrix @ rise[..., None]) * is_resident[..., None]
    return rise - solutions(linear.among(is_resident), push)[..., 0]


def backwardness(system: Invasion, points: Floats) -> Floats:
    """The coefficient a of Castillo-Chavez and Song (2004): positive if backward."""
    steady, logs, v = system.steady, system.steady.logs, invasion_direction(system, points)
    linear, is_invader = steady.linear(points, v), points[:, steady.roles] == Role.invader
    shift = 1e-10 * linear.rate[:, None, None] * np.eye(steady.n)
    w = solutions(shift - linear.among(is_invader).swapaxes(1, 2), (v * is_invader)[..., None])[..., 0]
    w /= (w * v).sum(axis=1, keepdims=True)
    # Where hosts vanish with a strain, the rates are not linear at any depth and rounding hides the rest.
    has_each = (is_invader[:, None] | ~logs.siphons).all(axis=2)
    is_mixed = has_each[:, logs.is_strain].any(axis=1) & has_each[:, ~logs.is_strain].any(axis=1)
    # One resident's response may be nothing but the rounding of another's, as between neutral strains.
    sizes = np.where(is_invader, 1, np.abs(v * ~is_invader).max(axis=1, keepdims=True))
    return np.where(is_mixed, np.nan, _quadratic(linear, w, v, BACKWARD_NOISE * sizes))


def _quadratic(linear: Linear, w: Floats, v: Floats, noise: Floats) -> Floats:
    """w·B(v, v), or zero if errors of this size in v could explain it."""
    terms = w[:, :, None] * linear.second[:, 0, :, 2:]
    total = (terms * v[:, None]).sum(axis=(1, 2))
    return total * (np.abs(total) > np.abs(terms * noise[:, None]).sum(axis=(1, 2)))


def fold_coefficients(system: Fold, points: Floats) -> Floats:
    """w·B(v, v), which vanishes at a cusp; and w·v, at a Bogdanov–Takens point."""
    linear, v = system.linear(points), system.vector(points)
    matrix = np.nan_to_num(linear.among(~linear.is_held))
    w = np.linalg.svd(matrix)[0][:, :, -1]
    # This sign keeps w continuous along the curve, as v is.
    w *= np.linalg.slogdet(np.block([[matrix, w[..., None]], [v[:, None], 0 * v[:, :1, None]]]))[0][:, None]
    return np.column_stack(
        [_quadratic(linear, w, v, CUSP_NOISE * v), (w * v).sum(axis=1) / np.linalg.norm(v, axis=1)]
    )


def jordan_chain(system: Fold, points: Floats) -> Floats:
    """At Bogdanov–Takens points of a fold, the rows of a `Hopf` curve with no frequency."""
    linear, w = system.linear(points), system.vector(points)
    left, sizes, right = np.linalg.svd(linear.among(~linear.is_held))
    v = np.einsum("pi,pik,pk,pkj->pj", w, left[:, :, :-1], 1 / sizes[:, :-1], right[:, :-1])
    size = np.linalg.norm(v, axis=1, keepdims=True)
    return system.steady.extended(points, v / size, w / size, np.zeros(len(v)))
