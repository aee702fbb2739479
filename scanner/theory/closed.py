"""Equilibria and their stability in closed form, for the built-in models in the notation of `forms`."""

from functools import partial
from typing import Any

import numpy as np

from scanner.models.contract import Model
from scanner.models.network.compression import REST_TOLERANCE, all_classes, choose_node_count, gauss_rule
from scanner.models.network.model import NetworkModel
from scanner.theory.contract import Array, Columns, Equilibria, Linearisation, Motion, rows
from scanner.theory.forms import Form, form_of
from scanner.theory.roots import LOWEST, polynomial_roots, roots_between
from scanner.theory.theorems import lienard_excludes_cycles, volterra_excludes_cycles

ROUNDING = 1e-13  # of the removal rate: the error of a G that is computed from the vector field
LEAST_LEVEL = 1e-14  # of the ceiling: where a curve that runs to a level of zero is ended


class ClosedForms:
    """The `Theory` of a built-in model. A network gets twice the Gauss nodes that its scan needs."""

    is_closed_form = True

    def __init__(self, model: Model) -> None:
        self.model, self.accuracy = model, 1e-10
        self.degree, self.weight = np.ones(1), np.ones(1)
        self.is_network = isinstance(model, NetworkModel)
        if isinstance(model, NetworkModel):
            self.degree, self.weight = gauss_rule(model.degrees, 2 * choose_node_count(model.degrees))
            if model.groups not in ("all", len(all_classes(model.degrees)[0])):
                self.accuracy = 10 * REST_TOLERANCE

    def form(self, values: Columns) -> Form:
        return form_of(self.model.name, values, float(self.weight.sum()))

    def invasion(self, values: Columns) -> Array:
        return self.form(values).invasion

    def initial_slope(self, values: Columns) -> Array:
        form = self.form(values)
        depletion = form.beta * form.A / form.d * (self.weight @ self._crowding(form))
        return np.where(form.b != 0, form.relief / form.b, 0) - depletion

    def switches(self, values: Columns, level: Array) -> Array:
        if self.model.name != "capacity":
            return np.empty((len(level), 0))
        return (self.form(values).kink / level - 1)[:, None]

    def is_kinked(self, values: Columns, level: Array) -> Array:
        return np.ones(len(level), bool)

    def covers(self, values: Columns, level: Array | None) -> Array:
        form = self.form(values)
        is_valid = self.model.admits({**values, "beta": form.beta})
        if level is None:
            return is_valid
        return is_valid & (level > LEAST_LEVEL * form.ceiling) & (level >= form.kink * (1 - 1e-9))

    def linearise(self, values: Columns, level: Array) -> Linearisation:
        """Below a kink this continues the piece above it, so that Newton's method sees a smooth function."""
        return self._linearise(self.form(values), level)

    def _crowding(self, form: Form) -> Array:
        """y_k, such that class k rests at A D/(d (1 + y_k I + a I²)). Classes lie along the first axis."""
        return form.c + self.degree[:, None] * (form.beta / form.d)

    def _linearise(self, form: Form, level: Array) -> Linearisation:
        crowding = self._crowding(form) + form.a * level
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

    def equilibria(self, values: Columns, is_thorough: bool = False) -> Equilibria:
        form = self.form(values)
        level = self._network_levels(form) if self.is_network else _planar_levels(form)
        is_valid = self.covers(values, None)
        level = np.sort(np.where(is_valid[:, None], level, np.nan), axis=1)[:, :3]
        point, slot = np.nonzero(np.isfinite(level))
        at, there = level[point, slot], rows(form, point)
        there = there._replace(relief=np.where(at > there.kink, there.relief, 0))
        linear = self._linearise(there, at)

        # G ends negative, so from the top down its roots fall and rise in turn. That holds at R0 = 1 too.
        found = np.isfinite(level).sum(axis=1)
        is_saddle, is_stable = np.zeros((2, *level.shape), bool)
        is_saddle[point, slot] = (found[point] - slot) % 2 == 0
        is_stable[point, slot] = ~is_saddle[point, slot] & (linear.resonance < 0)
        relief_slope = there.relief * (there.b + there.kink) / (there.b + at) ** 2
        error = self.accuracy * np.abs(relief_slope - linear.slope) + ROUNDING * there.removal / at
        slack = np.full(level.shape, np.nan)
        slack[point, slot] = self.accuracy + error / np.abs(linear.slope)
        r0 = (
            values["R0"] if "R0" in values else form.beta * form.A * self.weight.sum() / form.d / form.removal
        )
        return Equilibria(is_valid, r0, form.beta, found % 2 == 0, level, is_saddle, is_stable, slack)

    def _network_levels(self, form: Form) -> Array:
        """The roots of F = (b + θ) G.

        F'' is a sum of terms (b y_k - 1) y_k/(1 + y_k θ)³, whose signs change once along k. By Descartes'
        rule it has one root at most, so F' has two and F three, each between two of its derivative's.
        """
        crowding, gain = self._crowding(form), form.beta * form.A / form.d

        def derivatives(order: int, which: Array, at: Array) -> tuple[Array, Array]:
            y, beds, size = crowding[:, which], form.b[which] + at, gain[which]
            depleted = 1 / (1 + y * at)
            y *= depleted
            moments = [size * (self.weight @ y)]
            for _ in range(order + 1):
                depleted *= y
                moments.append(size * (self.weight @ depleted))
            if order == 2:
                return beds * moments[2] - moments[1], 3 * (moments[2] - beds * moments[3])
            unaided, relief = form.excess[which] - at * moments[0], form.relief[which]
            slope = unaided + relief - beds * moments[1]
            if order == 1:
                return slope, 2 * (beds * moments[2] - moments[1])
            return beds * unaided + relief * at, slope

        low, roots = np.full(len(gain), LOWEST), np.empty((len(gain), 0))
        for order in (2, 1, 0):
            roots = roots_between(partial(derivatives, order), low, roots, form.ceiling)
        return roots

    def excludes_cycles(self, values: Columns, equilibria: Equilibria) -> Array:
        theorem = volterra_excludes_cycles if self.is_network else lienard_excludes_cycles
        return theorem(self.form(values), equilibria)

    def motion(self, values: Columns, level: Array) -> Motion:
        form = self.form(values)
        force = self.degree[:, None] * (form.beta * level / form.inhibition(level))
        susceptible = (form.A / (form.d + force)).T
        classes = (np.broadcast_to(entry, susceptible.shape) for entry in (self.degree, self.weight))
        state, scale = (np.column_stack([susceptible, last]) for last in (np.log(level), np.ones(len(level))))
        return Motion(_velocity, "closed form", state, (form, *classes), scale)


def _planar_levels(form: Form) -> Array:
    """Above the kink, the roots of the cubic (b + I)(1 + y I + a I²) G. Below it G has one root at most."""
    y, a, b = form.c + form.beta / form.d, form.a, form.b
    removal, relief, kink, excess = form.removal, form.relief, form.kink, form.excess
    cubic = [
        b * excess - relief * kink,
        excess + relief - y * (removal * b + relief * kink),
        (relief - removal) * y - a * (removal * b + relief * kink),
        (relief - removal) * a,
    ]
    above = polynomial_roots(cubic, np.maximum(kink, LOWEST), np.maximum(form.ceiling, kink))
    below = np.where((kink > 0) & (excess > 0), np.minimum(excess / (removal * y), kink), np.nan)
    # An invasion that succeeds leaves an odd count, whichever way rounding falls at the kink.
    return np.column_stack([np.where(np.isfinite(above).sum(axis=1) % 2 == 0, below, np.nan), above])


def _resonance(r: Array, m: Array) -> tuple[Array, Array]:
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


def _velocity(state: Any, values: tuple[Form, Any, Any]) -> Any:
    import jax.numpy as jnp

    form, degree, weight = values
    susceptible, level = state[:-1], jnp.maximum(jnp.exp(state[-1]), LOWEST)
    contact = form.beta / form.inhibition(level)
    relief = form.relief * jnp.maximum(level - form.kink, 0) / (form.b + level)
    growth = contact * jnp.sum(weight * susceptible) - form.removal + relief
    return jnp.append(form.A - (form.d + degree * contact * level) * susceptible, growth)
