"""All that theory knows of a forced model: whether an orbit without infection attracts."""

import jax
import jax.numpy as jnp
import numpy as np

from scanner.arrays import Floats, Integers
from scanner.backends.rows import map_rows
from scanner.coordinates.log_system import LogSystem
from scanner.models.contract import Model
from scanner.models.values import Values
from scanner.numerics.types import Flag, Matrix, Row, Scalar
from scanner.theory.columns import Parameters, rows
from scanner.theory.equilibria.contract import Equilibria
from scanner.theory.equilibria.multistart import NO_HOSTS, NO_INFECTED, surplus
from scanner.theory.equilibria.reproduction import (
    SMALL_R0,
    Solved,
    free_states,
    in_domain,
    increasing_root,
    new_infections,
    with_r0,
)
from scanner.theory.equilibria.searched import SearchedTheory
from scanner.theory.integration import Progress, integrate
from scanner.theory.orbits.closing import fixed_points

TOLERANCE, CLOSED, MOST_STEPS = 1e-10, 1e-7, 200_000
LEAST_STEPS = 512  # in a period, so that no short pulse is stepped over
R0_ERROR = 1e-8  # in the logarithm of R0
MARGINAL = 1e-5  # in the logarithm of a multiplier


class FloquetTheory(SearchedTheory):
    """The equilibria of the model with averaged rates are the first guesses at the orbits."""

    accuracy = 1e-6

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.logs = self.system.logs.averaged

    def solved(self, values: Parameters) -> Solved:
        """R0 is the divisor of the new infections at which an invasion's largest multiplier is 1."""
        own, is_inside = in_domain(self.logs, values)
        free = free_states(self.logs, self.system.identity, own, is_inside)
        (which,) = np.nonzero(np.isfinite(free).all(axis=1))
        closed, among_hosts, _ = self._closed(rows(own, which), free[which])
        free[which] = np.where(among_hosts[:, None] < 0, closed, np.nan)
        name, diseased = self.model.scaled, np.flatnonzero(self.logs.diseased)
        has_free, divisors = np.isfinite(free).all(axis=1), values.get("R0", np.full(len(free), np.nan))

        def growth(which: Integers, rate: Floats, divisor: Floats) -> Floats:
            matrix = self._period(rows(own, which) | {name: rate}, free[which], divisor)[1]
            return _largest(matrix[:, diseased][:, :, diseased])

        def r0_at(which: Integers, rate: Floats) -> Floats:
            if "R0" in values:  # any measure will do that is right where R0 has the given value
                divisor = np.maximum(divisors[which], SMALL_R0)
                return divisor * np.exp(np.arcsinh(growth(which, rate, divisor)))

            def decline(some: Integers, x: Floats) -> Floats:
                return -np.arcsinh(growth(which[some], rate[some], np.exp(x)))

            r0 = np.exp(increasing_root(decline, np.zeros(len(which)), R0_ERROR)[0])
            return np.where((rate == 0) & bool(self.model.transmission), 0, r0)

        found = with_r0(self.logs, own, values, np.asarray(has_free), r0_at, R0_ERROR)
        return found._replace(is_valid=found.is_valid & is_inside)

    def equilibria(self, values: Parameters, is_thorough: bool = False) -> Equilibria:
        own, r0, is_valid = self.solved(values)
        found, growth = self.rest_points(own, is_valid), np.full(len(r0), np.inf)
        point, none = found.point[found.level == 0], np.full((len(r0), 1), np.nan)
        np.minimum.at(growth, point, self._closed(rows(own, point), found.y[found.level == 0])[2])
        return Equilibria(
            is_valid,
            r0,
            own[self.model.scaled],
            growth < 0,
            none,
            none > 0,
            none > 0,
            none,
            is_marginal=~(np.abs(growth) > MARGINAL),
            may_be_free=self.may_be_free,
            may_be_invalid=bool(self.logs.structure.drainable),
            is_partial=True,
        )

    def _period(self, own: Parameters, y: Floats, divisor: Floats) -> tuple[Floats, Floats]:
        return map_rows(_monodromy, self.system.logs, self.system.identity, own, y, divisor)

    def _closed(self, own: Parameters, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The orbits without infection that close near `y`.

        With the logarithm of the largest multiplier among the hosts, and among all; NaN if none closed.
        """
        is_empty, hosts, growths = y == 0, np.flatnonzero(~self.logs.diseased), np.zeros((2, len(y)))

        def one_period(which: Integers, z: Floats) -> tuple[Floats, Floats, Floats]:
            """Newton's method moves only the compartments that are filled, in their logarithms."""
            y, is_filled = np.where(is_empty[which], 0, np.exp(z)), ~is_empty[which]
            end, matrix = self._period(rows(own, which), y, np.ones(len(y)))
            growths[:, which] = _largest(matrix[:, hosts][:, :, hosts]), _largest(matrix)
            among_filled = np.where(is_filled[:, :, None] & is_filled[:, None], np.nan_to_num(matrix), 0)
            relative = among_filled * np.exp(z[:, None] - z[:, :, None])
            return (end - y) * is_filled / np.exp(z), relative, np.full(len(y), CLOSED)

        z, _, is_closed = fixed_points(one_period, np.log(np.where(is_empty, 1, y)), np.ones(y.shape))
        among_hosts, among_all = np.where(is_closed, growths, np.nan)
        return np.where(is_empty, 0, np.exp(z)), among_hosts, among_all


def _largest(matrices: Floats) -> Floats:
    """The logarithm of the largest multiplier."""
    return np.log(np.abs(np.linalg.eigvals(np.nan_to_num(matrices))).max(axis=1, initial=1e-300))


def _monodromy(logs: LogSystem, values: dict[str, Scalar], y: Row, divisor: Scalar) -> tuple[Row, Matrix]:
    """The state one period after `y` and its derivative, with the new infections divided by `divisor`.

    Empty compartments stay empty.
    """
    n, is_empty, totals = len(y), y == 0, logs.totals(Values(values))
    period = jnp.asarray(logs.model.period_of(values), float)
    y = jnp.where(is_empty, np.where(logs.diseased, NO_INFECTED, NO_HOSTS), y)
    # The matrix is block triangular, and its multipliers are those of the blocks on the diagonal.
    block = is_empty + 2 * logs.diseased
    is_in_block = block[:, None] == block

    def flow(y: Row, t: Scalar) -> Row:
        """Each conserved total is pulled to its size, so that it has no multiplier of one."""
        pull, now = y * surplus(logs, totals, y) / period, values | {logs.model.clock: t}
        withheld = (1 - 1 / divisor) * logs.diseased * new_infections(logs, now, y)
        return logs.rates(y, Values(now)) - pull - withheld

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
