"""Periodic forcing: the model with averaged rates, and what is said about its period."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from scanner.errors import notice
from scanner.models.algebra import rewritten, sum_of
from scanner.models.contract import Model
from scanner.models.expressions import Expression, constant, depending_on, named, nodes_of
from scanner.models.file_model import CellModel, FileModel
from scanner.models.values import Amounts, Field, Values
from scanner.structure.trials import Trials, vanishes

SAMPLES = 8  # in a period. The averaged model gives only scales and first guesses.


def averaged(model: Model, diseased: tuple[str, ...]) -> Model:
    """The autonomous model whose rates are the means over a period."""
    if isinstance(model, CellModel):
        return _with_mean_coefficients(model.grouped).in_cells()

    def mean_of(field: Field) -> Field:
        def mean(y: Amounts, p: Values) -> Amounts:
            def at(share: jax.Array) -> list[jax.Array]:
                time = {model.clock: share * model.period_of(vars(p))}
                return [jnp.asarray(rate, float) for rate in field(y, Values(vars(p) | time))]

            return [rates.mean() for rates in jax.vmap(at)(jnp.asarray((np.arange(SAMPLES) + 0.5) / SAMPLES))]

        return mean

    infections = model.infections_among(diseased).field
    return Model(
        model.name,
        model.compartments,
        model.infected,
        model.parameters,
        mean_of(model.field),
        transmission=model.transmission,
        new_infections=infections and mean_of(infections),
    )


def _with_mean_coefficients(model: FileModel) -> FileModel:
    """That keeps the graph as sparse as it is, and gives the mean rates wherever they are linear in them."""
    clock, period = named(model.clock), model.forcing_period
    length = named(period) if isinstance(period, str) else constant(period or 0)

    def mean(node: Expression) -> Expression:
        def at(share: float) -> Expression:
            return rewritten(node, lambda each: constant(share) * length if each == clock else each)

        return sum_of(at((sample + 0.5) / SAMPLES) for sample in range(SAMPLES)) * constant(1 / SAMPLES)

    def change(root: Expression) -> Expression:
        timed, varying = depending_on([model.clock], root), depending_on(model.compartments, root)
        done: dict[Expression, Expression] = {}

        def changed(node: Expression) -> Expression:
            return done.get(node) or (mean(node) if node in timed else node)

        for node in (each for each in nodes_of(root) if each in varying):
            done[node] = replace(node, operands=tuple(map(changed, node.operands)))
        return changed(root)

    return model.with_form(model.form.mapped(change), forcing_period=None)


def check_period(trials: Trials) -> None:
    model, rates = trials.model, trials.rates(trials.states)
    time, period = trials.values[model.clock], model.period_of(trials.values)
    if np.array_equal(rates, trials.rates(trials.states, {model.clock: time / 2}), equal_nan=True):
        notice(f"{model.name} has a forcing_period, but no rate depends on the time.")
    elif not vanishes(
        np.abs(rates - trials.rates(trials.states, {model.clock: time + period})).sum(axis=0), rates
    ):
        notice(
            f"In {model.name}, the rates do not repeat after forcing_period = {model.forcing_period}. "
            "Those from t = 0 up to that time are repeated in every period."
        )
