"""R0: the spectral radius of the next-generation matrix (van den Driessche and Watmough 2002)."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.models.contract import Model
from scanner.models.file_model import CellModel
from scanner.models.values import Field, Values
from scanner.numerics.matrices import inverse, log_spectral_radius, product
from scanner.numerics.tables import taken
from scanner.numerics.types import Count, Flag, Matrix, Row, Scalar
from scanner.structure.probing import Structure


def reproduction_number(model: Model, structure: Structure, free: Row, p: Values) -> Scalar:
    """`free` has every compartment. NaN where the infection persists without new infections.

    An incidence I^p gives 0 or infinity.
    """
    if not model.derives_r0:
        return jnp.asarray(p["R0"])
    infections, transitions = next_generation(model, structure, free, p)
    if structure.has_power:
        infections, is_vast = _limit(*(_at_depth(model, structure, free, p, k) for k in range(3)))
    if len(infections) == 1:
        r0, is_sound = infections[0, 0] / transitions[0, 0], transitions[0, 0] >= 0
    else:
        # Only the compartments that infections enter count, which leaves one row for each group.
        times, rows = inverse(transitions)[0], np.flatnonzero(np.isin(structure.diseased, structure.entering))
        rows = rows if len(rows) else np.arange(len(times))
        matrix = product(
            *((infections, times) if len(rows) == len(times) else (infections[rows], times[:, rows]))
        )
        r0, is_sound = jnp.exp(log_spectral_radius(matrix, squarings=56)), ~(times.sum(axis=0) <= 0).any()
    r0 = jnp.where(r0 < th.LEAST_R0, 0, r0)
    return jnp.where(is_sound, jnp.where(is_vast, jnp.inf, r0) if structure.has_power else r0, jnp.nan)


def _at_depth(model: Model, structure: Structure, free: Row, p: Values, k: int) -> Matrix:
    return next_generation(model, structure, free, p, 1e10**k * th.LEVEL_FLOOR)[0]


def _limit(deep: Matrix, middle: Matrix, shallow: Matrix) -> tuple[Matrix, Flag]:
    """Of F for ever fewer infected, by Aitken's formula, and whether it is infinite.

    With an incidence in I^1.001, F is still far from its limit at any level that a double can hold.
    """
    first, second = middle - deep, shallow - middle
    is_power = jnp.abs(first) > th.CANCELLED * jnp.abs(deep)
    limit = deep - first**2 / (second - first)
    limit = jnp.where(jnp.abs(limit) < th.NO_LIMIT * jnp.abs(deep), 0, limit)
    is_vast = is_power & (jnp.abs(second) < jnp.abs(first))
    return jnp.where(is_power & ~is_vast, limit, deep), (is_vast & (deep > th.LEAST_R0)).any()


def just_above_zero(model: Model, importing: Collection[str], p: Values) -> Values:
    """The limit of few infected comes before that of few beds, so R0 keeps its formula at b = 0."""
    exact = {*importing, *model.form.switches}
    tiny = {name: 0 if name in exact else th.LEVEL_FLOOR**0.5 for name in model.parameters}
    return Values(vars(p) | {name: jnp.where(p[name] == 0, least, p[name]) for name, least in tiny.items()})


def next_generation(
    model: Model, structure: Structure, free: Row, p: Values, seed: float = th.LEVEL_FLOOR
) -> tuple[Matrix, Matrix]:
    """F and V, from the response to so many infected."""
    p, is_diseased = (
        just_above_zero(model, structure.importing, p),
        np.isin(model.compartments, structure.diseased),
    )
    free, places = jnp.where(is_diseased, 0, free), np.flatnonzero(is_diseased)
    without = Values(vars(p) | {model.scaled: 0 * p[model.scaled]})
    new_infections = model.infections_among(structure.diseased).field

    def column(source: int | Count) -> tuple[Row, Row]:
        seeded = jnp.where(np.arange(len(free)) == source, seed, free)

        def response(field: Field, values: Values) -> Row:
            return taken(model.table(field, seeded, values), places) / seed

        whole = response(model.field, p)
        if new_infections:
            infections = response(new_infections, p)
            return infections, infections - whole
        transitions = response(model.field, without)
        return whole - transitions, -transitions

    if isinstance(model, CellModel):
        return jax.tree.map(jnp.transpose, jax.lax.map(column, jnp.asarray(places)))
    return jax.tree.map(lambda *columns: jnp.stack(columns, axis=1), *map(column, places.tolist()))
