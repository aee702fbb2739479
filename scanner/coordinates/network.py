"""The network model reduced to S_k and θ, which is exact (Wang, Zhang and Liu 2024, equation 2.2)."""

from collections.abc import Sequence

import jax.numpy as jnp

from scanner.coordinates.system import System
from scanner.models.network.model import NetworkModel, beds
from scanner.models.values import Amount, Values
from scanner.numerics.types import Scalar, Vector

# Up to this many classes are separate scalars, which run faster; more are one vector, which compiles faster.
MOST_SCALARS = 16


def network_system(model: NetworkModel) -> System:
    degree, weight = model.rule
    count = len(degree)

    def classes(values: Amount) -> Vector:
        return tuple(values) if count <= MOST_SCALARS else (values,)

    def infectivity(S: Vector, p: Values) -> Scalar:
        return p.beta * sum(jnp.sum(w * s) for w, s in zip(p.weight, S, strict=True))

    def rates(S: Vector, theta: Scalar, p: Values) -> tuple[Vector, Scalar]:
        saturation = 1 / (1 + p.alpha * theta)
        force = p.beta * theta * saturation
        change = tuple(p.mu - (k * force + p.mu + p.eta) * s for k, s in zip(p.degree, S, strict=True))
        return change, infectivity(S, p) * saturation - p.mu - beds(theta, p)

    def place(weights: Sequence[Scalar], _: Scalar) -> tuple[Vector, Scalar]:
        return classes(jnp.full(count, weights[0])), weights[1]

    return System(
        rates=rates,
        admits=model.admits,
        guess=lambda p: classes(jnp.zeros(count)),
        population=lambda free, p: jnp.ones(()),
        r0=lambda free, p: infectivity(free, p) / (p.mu + p.mu1),
        names=("theta",),
        compartments=lambda S, theta, p: {"theta": theta},
        place=place,
        corners=3,
        dimension=count,
        fractions=0,
        is_affine=True,
        is_arrow=True,
        transmission=model.transmission,
        identity=f"network of {count}",  # the degrees themselves are arguments of a kernel
        constants={"degree": classes(degree), "weight": classes(weight)},
    )
