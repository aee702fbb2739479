"""All that theory knows of a forced model: whether an orbit without infection attracts."""

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Floats, Integers, Mask
from scanner.coordinates.logarithms import LogSystem
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.numerics.types import Flag, Matrix, Row, Scalar
from scanner.theory.batching import map_rows
from scanner.theory.columns import Parameters, rows
from scanner.theory.equilibria.contract import Equilibria
from scanner.theory.equilibria.multistart import NO_HOSTS, NO_INFECTED, surplus
from scanner.theory.equilibria.searched import SearchedTheory
from scanner.theory.integration import Progress, integrate
from scanner.theory.orbits.closing import fixed_points

TOLERANCE, CLOSED, MOST_STEPS = 1e-10, 1e-7, 200_000
LEAST_STEPS = 512  # in a period, so that no short pulse is stepped over
MARGINAL = 1e-5  # in the logarithm of a multiplier


class FloquetTheory(SearchedTheory):
    """The equilibria of the model with averaged rates are the first guesses at the orbits."""

    accuracy = 1e-6

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.logs = self.system.logs.averaged

    def equilibria(self, values: Parameters, is_thorough: bool = False) -> Equilibria:
        own, r0, is_valid = self.solved(values)
        growth, none = self._least_growth(own, is_valid), np.full((len(r0), 1), np.nan)
        return Equilibria(
            is_valid,
            r0,
            own[self.model.transmission],
            growth < 0,
            none,
            none > 0,
            none > 0,
            none,
            is_marginal=~(np.abs(growth) > MARGINAL),
            may_be_free=self.may_be_free,
            is_partial=True,
        )

    def _least_growth(self, own: dict[str, Floats], is_valid: Mask) -> Floats:
        """The logarithm of the largest multiplier of the most stable orbit; NaN if one did not close."""
        found = self.rest_points(own, is_valid)
        point, y = found.point[found.level == 0], found.y[found.level == 0]
        logs, is_empty, largest = self.system.logs, y == 0, np.ones(len(y))

        def one_period(which: Integers, z: Floats) -> tuple[Floats, Floats, Floats]:
            """Newton's method moves only the compartments that are filled, in their logarithms."""
            y, is_filled = np.where(is_empty[which], 0, np.exp(z)), ~is_empty[which]
            end, matrix = map_rows(_monodromy, logs, self.system.identity, rows(own, point[which]), y)
            largest[which] = np.abs(np.linalg.eigvals(np.nan_to_num(matrix))).max(axis=1, initial=1e-300)
            among_filled = np.where(is_filled[:, :, None] & is_filled[:, None], np.nan_to_num(matrix), 0)
            relative = among_filled * np.exp(z[:, None] - z[:, :, None])
            return (end - y) * is_filled / np.exp(z), relative, np.full(len(y), CLOSED)

        is_closed = fixed_points(one_period, np.log(np.where(is_empty, 1, y)), np.ones(y.shape))[2]
        growth = np.full(len(is_valid), np.inf)
        np.minimum.at(growth, point, np.where(is_closed, np.log(largest), np.nan))
        return growth


def _monodromy(logs: LogSystem, values: dict[str, Scalar], y: Row) -> tuple[Row, Matrix]:
    """The state one period after `y`, and its derivative. Empty compartments stay empty."""
    n, is_empty, totals = len(y), y == 0, logs.totals(Values(values))
    period = jnp.asarray(logs.model.period_of(values), float)
    y = jnp.where(is_empty, np.where(logs.diseased, NO_INFECTED, NO_HOSTS), y)
    # The matrix is block triangular, and its multipliers are those of the blocks on the diagonal.
    block = is_empty + 2 * logs.diseased
    is_in_block = block[:, None] == block

    def flow(y: Row, t: Scalar) -> Row:
        """Each conserved total is pulled to its size, so that it has no multiplier of one."""
        pull = y * surplus(logs, totals, y) / period
        return logs.rates(tuple(y), Values(values | {logs.model.clock: t})) - pull

    @jax.jit  # so that it is traced once
    def field(state: Row) -> Row:
        t, y, matrix = state[0], state[1 : n + 1], state[n + 1 :].reshape(n, n)
        change = (jnp.where(is_in_block, jax.jacfwd(flow)(y, t), 0)[:, :, None] * matrix).sum(axis=1)
        change = jnp.where(jnp.abs(matrix).max(axis=0) > 1e280, 0, change)  # that it grows is all we need
        return jnp.concatenate([jnp.ones(1), jnp.where(is_empty, 0, flow(y, t)), change.ravel()])

    def excess(_: Progress, state: Row, error: Row) -> Scalar:
        columns = jnp.abs(state[n + 1 :].reshape(n, n)).max(axis=0) + jnp.where(is_empty, 1e-280, 1e-3)
        sizes = jnp.concatenate([period[None], jnp.abs(state[1 : n + 1]), jnp.tile(columns, n)])
        return jnp.abs(error / (TOLERANCE * sizes)).max()

    def note(before: Progress, at: Progress) -> Progress:
        """The notes are the time that is left."""
        left = before.notes - before.step
        return at._replace(step=jnp.minimum(at.step, jnp.minimum(left, period / LEAST_STEPS)), notes=left)

    def goes_on(at: Progress) -> Flag:
        return (at.step > 1e-30 * period) & (at.attempts < MOST_STEPS)

    state = jnp.concatenate([jnp.zeros(1), y, np.eye(n).ravel()])
    last = integrate(
        field,
        Progress(state, field(state), period / LEAST_STEPS, jnp.zeros(()), period),
        goes_on,
        excess,
        note,
    )
    state = jnp.where(last.notes > 0, jnp.nan, last.state)
    return state[1 : n + 1], state[n + 1 :].reshape(n, n)
