"""A vector field, tried at random states and at parameter values near its defaults."""

import zlib
from collections.abc import Mapping
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.arrays import Floats, Mask
from scanner.errors import InputError
from scanner.models.contract import Model
from scanner.models.expressions import names_in, nodes_of
from scanner.models.values import Values

TRIALS, LEAST_TRIALS, ENTRIES = 256, 32, 2**13
Table = Floats  # one row for each compartment, one column for each trial


class Trials:
    """
    Attributes:
        values: Of each parameter in each trial. So that every term shows, only the model's `zeros` are 0.
        states: Of very different sizes, so that each branch of a min or max is taken somewhere.
    """

    def __init__(self, model: Model, count: int | None = None) -> None:
        def one(y: jax.Array, p: dict[str, jax.Array]) -> jax.Array:
            return jnp.asarray(model.table(model.field, y, Values(p)))

        self.model, self._traced = model, jax.jit(jax.vmap(one, in_axes=(1, 0), out_axes=1))
        # Many tests try each compartment in turn, so a large model gets fewer trials.
        self.count = count = count or int(np.clip(ENTRIES // len(model.compartments), LEAST_TRIALS, TRIALS))
        self.values = {
            name: (name not in model.zeros) * self.near(name, at) for name, at in model.defaults.items()
        }
        # No value near a switch's default would take its piece.
        for name in model.defaults.keys() & model.form.switches - model.zeros:
            is_kept = random_for(name + "=").random(count) < 0.5
            self.values[name] = np.where(is_kept, model.defaults[name], self.values[name])
        if model.forcing_period:
            self.values[model.clock] = model.period_of(self.values) * random_for(model.clock).random(count)
        shares = [random_for(name).uniform(0.02, 1, count) for name in model.compartments]
        self.states = 10 ** random_for("").uniform(-6, 12, count) * np.array(shares)
        # A negative base has only whole powers.
        powers = (node for node in nodes_of(*model.form.rates.values()) if node.kind == "power")
        exponents = model.defaults.keys() & {*names_in(*(node.operands[1] for node in powers))} - model.zeros
        if whole := [name for name in exponents if model.defaults[name] % 1 == 0]:
            has_none = np.isnan(self.rates(self.states)).any(axis=0)
            self.values |= {
                name: np.where(has_none, model.defaults[name], self.values[name]) for name in whole
            }

    @cached_property
    def ample(self) -> "Trials":
        """Enough of them to show the rank of the rates."""
        count = 3 * len(self.states) + 64
        return self if count <= self.count else Trials(self.model, count)

    def rates(self, states: Table, changes: Mapping[str, Floats] | None = None) -> Table:
        values = {**self.values, **(changes or {})}
        if not self.model.form.opaque:  # formulas need no compiling
            with np.errstate(all="ignore"):
                return np.asarray(self.model.table(self.model.field, states, Values(values)))
        try:
            rates = np.asarray(self._traced(states, values))
        except Exception as error:  # the field is the user's code
            cause = str(error).splitlines()[0]
            raise self.refusal(f"field(y, p) cannot be traced by JAX: {cause}") from error
        if len(rates) != len(states):
            raise self.refusal(f"field gives {len(rates)} rates for {len(states)} compartments")
        return rates

    def near(self, name: str, default: float) -> Floats:
        return (default or 1e-2) * random_for(name).uniform(0.8, 1.25, self.count)

    def scattered(self, factor: float) -> dict[str, Floats]:
        """The parameters, each moved up or down by as much as this factor."""
        moves = {name: random_for(name + "'").uniform(-1, 1, self.count) for name in self.model.parameters}
        return {name: self.values[name] * factor**move for name, move in moves.items()}

    def refusal(self, cause: str) -> InputError:
        return InputError(f"model {self.model.name}: {cause}")


def random_for(name: str) -> np.random.Generator:
    """Seeded by a name, so that nothing depends on the order of the compartments."""
    return np.random.default_rng(zlib.crc32(name.encode()))


def reached(links: Mask, first: Mask) -> Mask:
    """These rows, and all to whose columns the links lead from them."""
    found = latest = first
    while (latest := links[latest].any(axis=0) & ~found).any():
        found = found | latest
    return found


def vanishes(residual: Table, terms: Table) -> bool:
    """Whether `residual` is rounding error beside the terms that it was summed from."""
    known = np.isfinite(residual)
    return bool(
        known.any() and np.all(np.abs(residual[known]) <= th.CANCELLED * np.abs(terms).sum(axis=0)[known])
    )
