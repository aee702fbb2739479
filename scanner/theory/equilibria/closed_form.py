"""Equilibria and their stability in closed form, for the built-in models in their `general_form`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from scanner.arrays import Floats, Mask
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.theory.columns import Parameters, record_rows
from scanner.theory.equilibria.built_in import CLOSED_FORMS
from scanner.theory.equilibria.contract import Equilibria, FieldAtEquilibria, Linearisation, by_slot
from scanner.theory.equilibria.general_form import GeneralForm, with_transmission
from scanner.theory.equilibria.roots import LOWEST

if TYPE_CHECKING:
    from scanner.numerics.types import Row

ROUNDING = 1e-13  # of the removal rate: the error of a G that is computed from the vector field


class ClosedFormTheory:
    """The `LevelTheory` of a built-in model. What curves are made of takes complex numbers."""

    is_closed_form = is_exhaustive = True

    def __init__(self, model: Model) -> None:
        self.model, self.closed_form = model, CLOSED_FORMS[model.name]
        self.classes = self.closed_form.classes(model)
        self.degree, self.weight, self.accuracy = self.classes

    def form(self, values: Parameters) -> GeneralForm:
        return with_transmission(
            self.closed_form.coefficients(Values(values)), values, float(self.weight.sum())
        )

    def invasion(self, values: Parameters) -> Floats:
        """G at a vanishing level."""
        return self.form(values).invasion

    def initial_slope(self, values: Parameters) -> Floats:
        """dG/d(level) at a vanishing level: positive where the bifurcation at R0 = 1 is backward."""
        form = self.form(values)
        depletion = form.beta * form.A / form.d * (self.weight @ self.classes.crowding(form))
        return np.where(form.b != 0, form.relief / form.b, 0) - depletion

    def admits(self, values: Parameters) -> Mask:
        return self.model.admits({**values, "beta": self.form(values).beta})

    def linearise(self, values: Parameters, level: Floats) -> Linearisation:
        """Below a kink this continues the piece above it, so that Newton's method sees a smooth function."""
        return self._linearise(self.form(values), level)

    def _linearise(self, form: GeneralForm, level: Floats) -> Linearisation:
        crowding = self.classes.crowding(form) + form.a * level
        depleted = 1 / (1 + crowding * level)
        gains = self.weight[:, None] * (form.beta * form.A / form.d) * depleted
        relief = form.relief * (level - form.kink) / (form.b + level)
        relief_slope = form.relief * (form.b + form.kink) / (form.b + level) ** 2
        growth = form.excess - level * (gains * crowding).sum(axis=0) + relief
        slope = relief_slope - (gains * depleted * (crowding + form.a * level)).sum(axis=0)

        # The Jacobian is an arrow matrix, with characteristic function λ - corner + Σ r/(λ + m).
        inhibition = form.inhibition(level)
        force = self.degree[:, None] * (form.beta * level / inhibition)
        elasticity = level * (form.c + 2 * form.a * level) / inhibition
        corner = level * relief_slope - elasticity * gains.sum(axis=0)
        damping, square = _resonance(gains * force * (1 - elasticity), form.d + force)
        return Linearisation(growth, slope, corner - damping, square)

    def equilibria(self, values: Parameters, is_thorough: bool = False) -> Equilibria:
        form = self.form(values)
        level = self.closed_form.levels(form, self.classes)
        is_valid = self.admits(values)
        level = np.sort(np.where(is_valid[:, None], level, np.nan), axis=1)[:, :3]
        point, slot = np.nonzero(np.isfinite(level))
        at, there = level[point, slot], record_rows(form, point)
        there = there._replace(relief=np.where(at > there.kink, there.relief, 0))
        linear = self._linearise(there, at)

        # G ends negative, so from the top down its roots fall and rise in turn. That holds at R0 = 1 too.
        found = np.isfinite(level).sum(axis=1)
        is_saddle = (found[point] - slot) % 2 == 0
        relief_slope = there.relief * (there.b + there.kink) / (there.b + at) ** 2
        error = self.accuracy * np.abs(relief_slope - linear.slope) + ROUNDING * there.removal / at
        is_stable, slack = ~is_saddle & (linear.resonance < 0), self.accuracy + error / np.abs(linear.slope)
        r0 = (
            values["R0"] if "R0" in values else form.beta * form.A * self.weight.sum() / form.d / form.removal
        )
        tables = by_slot(len(level), point, at, is_saddle, is_stable, slack)
        return Equilibria(is_valid, r0, form.beta, found % 2 == 0, *tables)

    def excludes_cycles(self, values: Parameters, equilibria: Equilibria) -> Mask:
        return self.closed_form.excludes_cycles(self.form(values), equilibria)

    def field_at(self, values: Parameters, level: Floats) -> FieldAtEquilibria:
        form = self.form(values)
        force = self.degree[:, None] * (form.beta * level / form.inhibition(level))
        susceptible = (form.A / (form.d + force)).T
        classes = (np.broadcast_to(entry, susceptible.shape) for entry in (self.degree, self.weight))
        state, scale = (np.column_stack([susceptible, last]) for last in (np.log(level), np.ones(len(level))))
        return FieldAtEquilibria(_velocity, "closed form", state, (form, *classes), scale)


def _resonance(r: Floats, m: Floats) -> tuple[Floats, Floats]:
    """Σ r m/(m² + ω²) and ω², where Σ r/(m² + ω²) = 1. The rates m ascend along the first axis."""
    if len(m) == 1:
        return m[0], r[0] - m[0] ** 2
    gaps, total = m * m - m[0] ** 2, r.sum(axis=0)
    # The reciprocal of the sum is concave, so Newton's method climbs from these lower bounds to the root.
    jensen = total - (r * gaps).sum(axis=0) / total
    shift = np.where(jensen.real > r[0].real, jensen, r[0])
    for _ in range(60):
        inverse = 1 / (gaps + shift)
        terms = r * inverse
        value = terms.sum(axis=0)
        if not (np.abs(value.real - 1) > 1e-14).any():
            break
        shift = shift + value * (value - 1) / (terms * inverse).sum(axis=0)
    return (terms * m).sum(axis=0) / value, shift - m[0] ** 2


def _velocity(state: Row, values: tuple[GeneralForm, Row, Row]) -> Row:
    import jax.numpy as jnp

    form, degree, weight = values
    susceptible, level = state[:-1], jnp.maximum(jnp.exp(state[-1]), LOWEST)
    contact = form.beta / form.inhibition(level)
    relief = form.relief * jnp.maximum(level - form.kink, 0) / (form.b + level)
    growth = contact * jnp.sum(weight * susceptible) - form.removal + relief
    return jnp.append(form.A - (form.d + degree * contact * level) * susceptible, growth)
