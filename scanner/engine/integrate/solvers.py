"""diffrax solvers that are fast under `vmap`: no loop over stages, no run-time checks or library calls."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import ClassVar, TypeAlias

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from scanner.coordinates.contract import Linearisation, PointField
from scanner.coordinates.seasons import Timed
from scanner.numerics.trees import difference, moved, scaled
from scanner.numerics.types import Row, Scalar

# Solvers get a `PointField` as `args`.
TERM = diffrax.ODETerm(lambda t, state, field: field.velocity(state))
Term = diffrax.AbstractTerm
Y: TypeAlias = PyTree[Float[Array, "..."]]  # a state, in any coordinates
Time = float | Array | np.ndarray
# The next state, its error, data for interpolation, the solver's own state, and whether it succeeded.
Step = tuple[PyTree, PyTree, dict[str, PyTree], PyTree, PyTree]

CHORD_STEPS = 4
# diffrax gives this method no tableau. Its error is its distance from the trapezoidal rule.
IMPLICIT_EULER = diffrax.ButcherTableau(
    c=np.ones(1),
    b_sol=np.array([0.0, 1.0]),
    b_error=np.array([-0.5, 0.5]),
    a_lower=(np.zeros(1),),
    a_diagonal=np.array([0.0, 1.0]),
    a_predictor=(np.ones(1),),
)


def _combination(weights: Iterable[float], vectors: list[Y]) -> Y:
    terms = [(float(weight), vector) for weight, vector in zip(weights, vectors, strict=True) if weight]
    combined = scaled(*terms[0]) if terms else scaled(0.0, vectors[0])
    for weight, vector in terms[1:]:
        combined = moved(combined, weight, vector)
    return combined


def _advanced(y0: Y, h: Scalar, weights: np.ndarray, slopes: list[Y]) -> Y:
    """The latest slope is added last and in one operation, since the next stage waits for it."""
    earlier = moved(y0, h, _combination(weights[:-1], slopes[:-1])) if weights[:-1].any() else y0
    return moved(earlier, h * float(weights[-1]), slopes[-1])


def _implicit_slope(
    velocity: Callable[[Y], Y], jacobian: Linearisation, base: Y, h: Scalar, guess: Y
) -> tuple[Y, Y]:
    """k = velocity(base + h·k) by the chord method, and how far its last iteration moved the state."""

    def iterate(_: int, carry: tuple[Y, Y]) -> tuple[Y, Y]:
        slope = carry[0]
        move = jacobian.solve(1 / h, difference(velocity(moved(base, h, slope)), slope))
        return moved(slope, 1 / h, move), move

    return jax.lax.fori_loop(0, CHORD_STEPS, iterate, (guess, guess))


class OneTerm(diffrax.AbstractAdaptiveSolver):
    term_structure: ClassVar = diffrax.ODETerm

    def func(self, terms: Term, t0: Time, y0: Y, args: PointField) -> Y:
        return terms.vf(t0, y0, args)


class Unrolled(OneTerm):
    """One of diffrax's Runge-Kutta methods, explicit or not, with the stages of its tableau written out.

    The solver's state is the derivative at the end of the last step.
    """

    method: type[diffrax.AbstractAdaptiveSolver] = eqx.field(static=True, default=diffrax.Tsit5)

    interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation

    def order(self, terms: Term) -> int | None:
        return self.method().order(terms)

    def error_order(self, terms: Term) -> PyTree:
        return self.method().error_order(terms)

    def init(self, terms: Term, t0: Time, t1: Time, y0: Y, args: PointField) -> Y:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Term, t0: Time, t1: Time, y0: Y, args: PyTree, solver_state: Y, made_jump: PyTree
    ) -> Step:
        tableau = getattr(self.method, "tableau", IMPLICIT_EULER)
        h = terms.contr(t0, t1)
        if made_jump is not False:
            solver_state = jax.lax.cond(made_jump, lambda: terms.vf(t0, y0, args), lambda: solver_state)
        jacobian = args.linearised(y0) if tableau.implicit else None
        slopes, residues = [solver_state], []
        for stage, (weights, time) in enumerate(zip(tableau.a_lower, tableau.c, strict=True)):
            y1 = _advanced(y0, h, weights, slopes)
            velocity = partial(terms.vf, t0 + float(time) * (t1 - t0), args=args)
            if jacobian is None:
                slopes.append(velocity(y1))
                continue
            assert tableau.a_predictor is not None and tableau.a_diagonal is not None
            guess = _combination(tableau.a_predictor[stage], slopes)
            slope, residue = _implicit_slope(velocity, jacobian, y1, h * tableau.a_diagonal[-1].item(), guess)
            slopes.append(slope)
            residues.append(residue)
        error, last = scaled(h, _combination(tableau.b_error, slopes)), slopes[-1]
        if residues:  # so that a step whose stages have not converged is rejected
            error = jax.tree.map(lambda *parts: sum(map(jnp.abs, parts)), error, *residues)
        if not tableau.ssal:
            y1 = moved(y0, h, _combination(tableau.b_sol, slopes))
            last = terms.vf(t1, y1, args)
        dense = {"y0": y0, "y1": y1, "k0": scaled(h, slopes[0]), "k1": scaled(h, last)}
        return y1, error, dense, last, diffrax.RESULTS.successful


class RungeKutta4(diffrax.AbstractERK):
    """The classical method. The slope at the end of a step gives its error, and begins the next."""

    tableau: ClassVar[diffrax.ButcherTableau] = diffrax.ButcherTableau(
        c=np.array([0.5, 0.5, 1, 1]),
        b_sol=np.array([1, 2, 2, 1, 0]) / 6,
        b_error=np.array([0, 0, 0, 1, -1]) / 6,
        a_lower=(np.array([0.5]), np.array([0, 0.5]), np.array([0, 0, 1.0]), np.array([1, 2, 2, 1]) / 6),
    )
    interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

    def order(self, terms: Term) -> int:
        return 4


class Rodas4(OneTerm):
    """The stiffly accurate Rosenbrock method of Hairer and Wanner (1996), for an autonomous field.

    Its linear systems follow the Jacobian's structure, so a step is O(n) on a network.
    """

    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    gamma: ClassVar[float] = 0.25
    stage_weights: ClassVar[tuple[tuple[float, ...], ...]] = (
        (1.544,),
        (0.9466785280815826, 0.2557011698983284),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817),
        (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895),
        (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0),
    )
    coupling_weights: ClassVar[tuple[tuple[float, ...], ...]] = (
        (-5.6688,),
        (-2.430093356833875, -0.2063599157091915),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
        (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    )

    def order(self, terms: Term) -> int:
        return 4

    def init(self, terms: Term, t0: Time, t1: Time, y0: Y, args: PointField) -> None:
        return None

    def step(
        self, terms: Term, t0: Time, t1: Time, y0: Y, args: PyTree, solver_state: Y, made_jump: PyTree
    ) -> Step:
        per_time = 1 / jnp.asarray(t1 - t0)
        jacobian = args.linearised(y0)
        shift = per_time / self.gamma
        stages: list[Y] = [jacobian.solve(shift, terms.vf(t0, y0, args))]
        for weights, coupling in zip(self.stage_weights, self.coupling_weights, strict=True):
            y1 = moved(y0, 1.0, _combination(weights, stages))
            forcing = moved(terms.vf(t0, y1, args), per_time, _combination(coupling, stages))
            stages.append(jacobian.solve(shift, forcing))
        y1 = moved(y1, 1.0, stages[-1])
        return y1, stages[-1], {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class Variational(OneTerm):
    """Any solver for a `Timed` state. Its tangents go through the derivative of each step."""

    solver: diffrax.AbstractSolver
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def error_order(self, terms: Term) -> PyTree:
        return self.solver.error_order(terms)

    def init(self, terms: Term, t0: Time, t1: Time, y0: Timed, args: PointField) -> Y:
        return self.solver.init(terms, t0, t1, y0, args) if y0.tangents is None else None

    def step(
        self, terms: Term, t0: Time, t1: Time, y0: Timed, args: PyTree, solver_state: Y, made_jump: PyTree
    ) -> Step:
        if y0.tangents is None:
            return self.solver.step(terms, t0, t1, y0, args, solver_state, made_jump)

        def plain(z: Row) -> tuple[Y, Y]:
            first = self.solver.init(terms, t0, t1, Timed(z, y0.t), args)
            return self.solver.step(terms, t0, t1, Timed(z, y0.t), args, first, False)[:2]

        ends, changes = jax.vmap(lambda along: jax.jvp(plain, (y0.z,), (along,)), out_axes=(None, 0))(
            y0.tangents
        )
        y1, error = (end._replace(tangents=change.z) for end, change in zip(ends, changes, strict=True))
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def solver_named(name: str) -> diffrax.AbstractSolver:
    """`Rodas4`, or the solver of this name in diffrax."""
    if name == Rodas4.__name__:
        return Rodas4()
    method = getattr(diffrax, name)
    is_tabulated = issubclass(method, diffrax.AbstractRungeKutta | diffrax.ImplicitEuler)
    return Unrolled(method) if is_tabulated else method()


def error_order(solver: diffrax.AbstractSolver) -> float:
    order = solver.error_order(TERM)
    assert order is not None  # only solvers with an error estimate are admitted
    return float(order)
