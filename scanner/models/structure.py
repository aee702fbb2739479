"""What a vector field reveals about itself when it is tried at random states."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Floats, Mask
from scanner.errors import InputError
from scanner.models.contract import Amount, Model, Values

TRIALS = 256
Table = Floats  # one row for each compartment, one column for each trial


class Structure(NamedTuple):
    """
    Attributes:
        uninfected: The uninfected compartments that feed back on the infection. The rest only keep count.
        is_conserved: These and the infected compartments always add up to the population.
        is_affine: Their derivatives are affine in them.
    """

    uninfected: tuple[str, ...]
    is_conserved: bool
    is_affine: bool


def population_of(model: Model, p: Values) -> Amount:
    return p[model.population] if isinstance(model.population, str) else model.population


def probe(model: Model) -> Structure:
    """Raises InputError for a model that the method does not cover."""
    random = np.random.default_rng(0)
    values = {
        name: (default or 1e-2) * random.uniform(0.8, 1.25, TRIALS)
        for name, default in model.defaults.items()
    }
    derivative = _derivative(model, values)
    shape = (len(model.compartments), TRIALS)
    # States of very different sizes, so that each branch of a min or max is taken somewhere.
    states = 10 ** random.uniform(-6, 12, TRIALS) * random.uniform(0.02, 1, shape)
    infected = np.isin(model.compartments, model.infected)
    _require_free_state(model, derivative, states, infected)

    active = _feeding_back(derivative, states, infected)
    uninfected = active & ~infected
    if not uninfected.any():
        raise InputError(f"model {model.name}: no uninfected compartment affects the infection")
    on_simplex = states / states[active].sum(axis=0) * population_of(model, Values(values))
    is_conserved = _vanishes(derivative(on_simplex)[active].sum(axis=0), derivative(on_simplex)[active])
    _require_isolation(model, derivative(on_simplex * ~infected[:, None]), uninfected, is_conserved)

    shift = random.uniform(0.5, 3, shape) * states * uninfected[:, None]
    near, middle, far = (derivative(states + steps * shift)[uninfected] for steps in range(3))
    is_affine = _vanishes(np.abs(near - 2 * middle + far).sum(axis=0), np.concatenate([near, middle, far]))
    names = tuple(name for name, kept in zip(model.compartments, uninfected, strict=True) if kept)
    return Structure(names, is_conserved, is_affine)


def _derivative(model: Model, values: dict[str, Table]) -> Callable[[Table], Table]:
    def one(y: jax.Array, p: dict[str, jax.Array]) -> jax.Array:
        return jnp.stack([jnp.asarray(rate, y.dtype) for rate in model.field(tuple(y), Values(p))])

    many = jax.jit(jax.vmap(one, in_axes=(1, 0), out_axes=1))

    def derivative(states: Table) -> Table:
        try:
            rates = np.asarray(many(states, values))
        except Exception as error:  # the field is the user's code
            cause = str(error).splitlines()[0]
            raise InputError(f"model {model.name}: field(y, p) cannot be traced by JAX: {cause}") from error
        if len(rates) != len(states):
            raise InputError(
                f"model {model.name}: field gives {len(rates)} rates for {len(states)} compartments"
            )
        return rates

    return derivative


def _vanishes(residual: Table, terms: Table) -> bool:
    """Whether `residual` is rounding error beside the terms that it was summed from."""
    known = np.isfinite(residual)
    return bool(known.any() and np.all(np.abs(residual[known]) <= 1e-9 * np.abs(terms).sum(axis=0)[known]))


def _require_free_state(
    model: Model, derivative: Callable[[Table], Table], states: Table, infected: Mask
) -> None:
    inflow = derivative(np.where(infected[:, None], 0.0, states))
    for name, rates, is_infected in zip(model.compartments, inflow, infected, strict=True):
        if is_infected and np.any(np.abs(rates) > 0):
            raise InputError(
                f"model {model.name}: {name} changes even when nobody is infected, so there is no "
                "disease-free state and no R0; imported cases and constant removal are not covered"
            )


def _feeding_back(derivative: Callable[[Table], Table], states: Table, infected: Mask) -> Mask:
    """The infected compartments, and all on which they depend directly or through others."""
    base = derivative(states)
    depends = np.zeros((len(states), len(states)), bool)
    for column in range(len(states)):
        # NaN shows a dependence that a min or max hides; a plain change shows one through a comparison.
        for factor in (np.nan, 3.0):
            changed = states.copy()
            changed[column] *= factor
            depends[:, column] |= ((derivative(changed) != base) & np.isfinite(base)).any(axis=1)
    active = infected
    for _ in states:
        active = active | depends[active].any(axis=0)
    return active


def _require_isolation(model: Model, rates: Table, uninfected: Mask, is_conserved: bool) -> None:
    """Without infection, the uninfected compartments must have as many independent rates as freedoms."""
    rates = rates[uninfected][:, np.isfinite(rates[uninfected]).all(axis=0)]
    rates = rates / np.maximum(np.abs(rates).max(axis=1, keepdims=True, initial=0), 1e-300)
    if np.linalg.matrix_rank(rates, tol=1e-9) < uninfected.sum() - is_conserved:
        raise InputError(
            f"model {model.name}: the disease-free states form a continuum, so the outcome depends on the "
            "start and no regime is defined; add births and deaths, or loss of immunity"
        )
