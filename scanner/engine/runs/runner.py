"""How a run at one point begins and goes on, in the precision of its pass."""

from functools import partial

import jax
import jax.numpy as jnp

from scanner.engine.field import State, VectorField
from scanner.engine.integrate.slow_passage import pass_through
from scanner.engine.integrate.solvers import solver_named
from scanner.engine.integrate.step import step
from scanner.engine.passes import Scheme, Shared
from scanner.engine.runs.arrival import check_arrival
from scanner.engine.runs.run import Ending, Run, begin, resume
from scanner.engine.survey import Site
from scanner.models.system import System
from scanner.numerics.trees import in_precision


class Runner:
    def __init__(self, system: System, scheme: Scheme, shared: Shared, site: Site) -> None:
        shared, site = in_precision(scheme.dtype, (shared, site))
        self.field = VectorField(system, site.values | shared.constants, site.population)
        self.scheme, self.solver, self.limits = scheme, solver_named(scheme.method), shared.limits
        self.equilibria, self.passage = site.equilibria, site.passage

    def begin(self, start: State) -> Run:
        scheme = self.scheme
        return begin(
            self.field,
            in_precision(scheme.dtype, start),
            self.equilibria.rate,
            seeks_multi_lap=scheme.is_thorough and self.field.system.dimension > 1,
            # Every basin start must end where its orbit does. Other runs need only find each attractor once.
            undoes_jumps=scheme.is_thorough or scheme.basin_starts > 0,
        )

    def turn(self, run: Run) -> tuple[Run, Ending]:
        """A burst of steps, and then a test of arrival."""
        field, equilibria = self.field, self.equilibria
        run = resume(self.solver, field, equilibria, self.limits, run)
        one = partial(step, self.solver, field, run.control)
        stepper = jax.lax.fori_loop(0, self.scheme.burst, lambda _, stepper: one(stepper), run.stepper)
        stepper = jax.lax.cond(
            stepper.state.u < self.passage.exit,
            partial(pass_through, field, equilibria.free_trap, self.passage),
            lambda stepper: stepper,
            stepper._replace(solver_state=None),
        )
        run = run._replace(stepper=stepper, steps=run.steps + self.scheme.burst)
        run, ending = check_arrival(field, equilibria, self.limits, run)
        return run, ending if self.scheme.keeps_ends else ending._replace(x=())

    def no_ending(self, start: State) -> Ending:
        zero = jnp.zeros((), self.scheme.dtype)
        x = tuple(jnp.zeros_like(entry, zero.dtype) for entry in start.x if self.scheme.keeps_ends)
        return Ending(jnp.zeros((), jnp.int32), zero, zero, zero, zero, zero, x)
