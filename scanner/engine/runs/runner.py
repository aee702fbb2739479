"""A run: the Poincaré map, iterated until the orbit is trapped or recurs."""

import jax.numpy as jnp

from scanner import thresholds as th
from scanner.engine.contract import Accelerator, PoincareMap, Problem, Run, Stops
from scanner.engine.cycles.recurrence import Lap, first_checkpoint
from scanner.engine.integrate.step import Flow
from scanner.engine.results import End, Ending, Start, first_that_holds
from scanner.numerics.trees import choose, in_precision
from scanner.numerics.types import Scalar


class Runner:
    """`Runs` that are made of these strategies."""

    def __init__(
        self, problem: Problem, poincare_map: PoincareMap, stops: Stops, accelerator: Accelerator
    ) -> None:
        self.field, self.scheme, self.limits = problem.field, problem.scheme, problem.limits
        self.map, self.stops, self.accelerator = poincare_map, stops, accelerator

    def begin(self, start: Start) -> Run:
        start = in_precision(self.scheme.dtype, start)
        (stepper, control), recurrence = self.map.begin(start), None
        if self.map.seeks_recurrence():
            recurrence = first_checkpoint(start.state, self.map.no_ending(start).cycle)
        zero = jnp.zeros_like(stepper.h)
        return Run(
            stepper, control, self.stops.begin(stepper), self.accelerator.begin(start), recurrence, zero, zero
        )

    def no_ending(self, start: Start) -> Ending:
        start = in_precision(self.scheme.dtype, start)
        state = jnp.zeros_like(self.field.as_row(start.state)) if self.scheme.keeps_states else None
        return self.map.no_ending(start)._replace(state=state, steps=jnp.zeros((), self.scheme.dtype))

    def turn(self, run: Run) -> tuple[Run, Ending]:
        """A burst of steps, and then a test of arrival."""
        flow, run = self.map.prepare(run)
        run = self.accelerator.before_burst(run._replace(stepper=flow.resumed(run.stepper)))
        stepper = self.accelerator.after_burst(flow.burst(run.stepper, self.scheme.burst))
        run = run._replace(stepper=stepper, steps=run.steps + self.scheme.burst)
        watch, stop = self.stops.check(run)
        run, lap = run._replace(watch=watch), self.map.land(run)
        crossed, ending = self._cross(flow, run, lap)
        run = choose(stepper.is_waiting, crossed, run)

        is_spent, has_oscillated = run.steps >= self.limits.max_steps, run.crossings >= th.OSCILLATING
        code = first_that_holds(
            (stop != End.running, stop),
            (stepper.is_waiting & (ending.code != End.running), ending.code),
            (is_spent & ~has_oscillated, End.step_budget),
            (is_spent & stepper.is_waiting if self.map.ends_on_section else is_spent, End.unsettled),
            (run.steps >= 2 * self.limits.max_steps, End.step_budget),
        )
        run, code = self.accelerator.review(run, code, self.begin)
        state = self.map.as_row(lap.state) if self.scheme.keeps_states else None
        return run, self.map.for_shooting(run, ending._replace(code=code, state=state, steps=run.steps))

    def _cross(self, flow: Flow, run: Run, lap: Lap) -> tuple[Run, Ending]:
        """For a run that waits on its section: the start of its next lap, and any cycle it has closed."""
        jump, recurrence = self.accelerator.cross(run, lap), run.recurrence
        ending = Ending(jump.code, lap.span)
        if recurrence is not None:
            recurrence, repeat = self.map.recur(run, recurrence, lap)
            has_repeated = (repeat.code != End.running) & (jump.code != End.cycle)
            ending = choose(has_repeated, repeat, ending._replace(approach=repeat.approach))
        stepper = flow.next_lap(run.stepper, jump.state)
        return jump.run._replace(stepper=stepper, recurrence=recurrence, crossings=run.crossings + 1), ending


def relaxed(tolerance: float | Scalar, displacement: Scalar) -> Scalar:
    """The tolerance of a lap after one that missed closing by this much. Only the last laps need it all."""
    loosest = jnp.maximum(th.LOOSEST * jnp.sqrt(tolerance), tolerance)
    return jnp.clip(th.ERROR_PER_DISPLACEMENT * displacement, tolerance, loosest)
