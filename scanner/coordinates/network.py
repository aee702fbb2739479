"""A network whose level is lumped, and whose classes have one kind of host each and meet only in that level.

Its Jacobian is an arrow, and it reduces to its level as a planar model does.
"""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np

from scanner import thresholds as th
from scanner.arrays import Floats
from scanner.coordinates.system import System
from scanner.models.algebra import collected, product_of, rewritten, substituted, written_out
from scanner.models.evaluation import Formulas
from scanner.models.expressions import Expression, Subscript, digest_of, named, names_in
from scanner.models.file_model import CellModel, FileModel
from scanner.models.groups import EDGE_SHARE
from scanner.models.network.lumping import LEVEL, feeding_level
from scanner.models.values import Amount, Values
from scanner.numerics.cancelling import with_factor_cancelled
from scanner.numerics.types import Row, Scalar, Vector
from scanner.structure.reproduction import just_above_zero
from scanner.structure.trials import Trials

# Up to this many classes are separate scalars, which run faster; more are one vector, which compiles faster.
MOST_SCALARS = 16
SCATTER = 30.0  # of the parameters, in the trials of an arrow's signs


class _Arrow:
    """With `constants`, the degrees are arguments of a kernel, which then serves any network."""

    def __init__(self, model: FileModel, has_constants: bool) -> None:
        form, (hosts,) = model.form, feeding_level(model.form)
        (degree,), self.model = model.groups.of(hosts), model
        self.count, self.is_long = degree.size, degree.size > MOST_SCALARS
        inflows = model.infections_among([LEVEL]).inflows
        change, growth = collected(form.rates[hosts], named(hosts, degree)), form.rates[LEVEL]
        roots = [change, growth, inflows[LEVEL] if inflows else growth]
        data = dict(form.data)
        roots = [rewritten(root, partial(_folded, data)) for root in roots]
        self.digest, self._has_flows = digest_of([root.digest for root in roots]), bool(inflows)
        used = [name for name in names_in(*roots) if name in data and has_constants]
        self.constants = {name: self._split(data[name]) for name in used}
        if not self.is_long:
            each = (substituted(change, {degree: Subscript(None, at)}) for at in range(degree.size))
            roots = [*map(written_out, (*each, *roots[1:]))]
        self._formulas = Formulas(roots, (LEVEL, hosts), {} if has_constants else data)

    def _split(self, values: Amount) -> Vector:
        return (values,) if self.is_long else tuple(values)

    def _per_level(self, x: Vector, level: Scalar, p: Values) -> tuple[Vector, Scalar, Scalar]:
        """The rates of the hosts, and the growth and the gain of the level per capita."""
        if self.is_long:
            p = Values(vars(p) | {name: p[name][0] for name in self.constants})

        def at(level: Scalar) -> tuple[Vector, Scalar, Scalar]:
            *change, growth, gain = self._formulas((level, x[0] if self.is_long else x), p)
            return tuple(change), growth / level, gain / level

        return with_factor_cancelled(at, jnp.asarray(level))

    def rates(self, x: Vector, level: Scalar, p: Values) -> tuple[Vector, Scalar]:
        return self._per_level(x, level, p)[:2]

    def r0(self, free: Vector, p: Values) -> Scalar:
        name, floor, p = (
            self.model.scaled,
            jnp.float64(th.LEVEL_FLOOR),
            just_above_zero(self.model, (), p),
        )
        if not self.model.derives_r0:
            return jnp.asarray(p[name])
        growth, gain = self._per_level(free, floor, p)[1:]
        if not self.model.transmission:
            return gain / (gain - growth)
        without = Values(vars(p) | {name: 0 * p[name]})
        # What is left without transmission has no rounding from a large gain in it.
        rest, other_gain = self._per_level(free, floor, without)[1:]
        gain, loss = (gain, other_gain - rest) if self._has_flows else (growth - rest, -rest)
        is_exact = jnp.abs(gain - loss - growth) <= th.CANCELLED * jnp.abs(gain)
        return gain / jnp.where(is_exact, loss, gain - growth)

    def guess(self, p: Values) -> Vector:
        return self._split(jnp.zeros(self.count))

    def population(self, free: Vector, p: Values) -> Scalar:
        return (jnp.hstack(free) * self.model.form.data[EDGE_SHARE]).sum()

    def place(self, weights: Amount, population: Scalar) -> tuple[Vector, Scalar]:
        return self._split(jnp.full(self.count, weights[0] * population)), weights[1] * population

    def compartments(self, x: Vector, level: Scalar, p: Values) -> Row:
        return jnp.hstack([*x, level])


def _folded(data: dict[str, Floats], node: Expression) -> Expression:
    """A product of data, such as the degree and its share, becomes one more entry of them."""
    known = [each for each in node.operands if each.name in data and len(each.indices) == 1]
    is_plain = len({each.subscripts for each in known}) == 1 and len(known[0].subscripts) == 1
    if node.kind != "product" or len(known) < 2 or not is_plain:
        return node
    name = " times ".join(each.name for each in known)
    data[name] = np.prod([data[each.name] for each in known], axis=0)
    return product_of(
        [named(name, *known[0].subscripts), *(each for each in node.operands if each not in known)]
    )


def built_in_network(model: FileModel) -> System:
    """Its structure is known, so it may have any number of classes."""
    arrow = _Arrow(model, has_constants=True)
    return System(
        rates=arrow.rates,
        admits=model.admits,
        guess=arrow.guess,
        population=lambda free, p: jnp.ones(()),
        r0=arrow.r0,
        names=(LEVEL,),
        compartments=lambda x, level, p: jnp.asarray(level)[None],
        place=arrow.place,
        corners=3,
        dimension=arrow.count,
        fractions=0,
        is_affine=True,
        is_arrow=True,
        transmission=model.scaled,
        identity=arrow.digest,
        constants=arrow.constants,
        is_long=arrow.is_long,
    )


def as_arrow(system: System) -> System:
    """Or the system itself, if it is none."""
    if not (isinstance(model := system.model, CellModel) and _is_arrow(system, model)):
        return system
    arrow = _Arrow(model.grouped, has_constants=False)
    functions = {
        name: getattr(arrow, name) for name in ("rates", "guess", "population", "r0", "compartments", "place")
    }
    return replace(system, **functions, corners=3, is_arrow=True, is_long=arrow.is_long, logarithmic=None)


def _is_arrow(system: System, model: CellModel) -> bool:
    structure, form = system.logs.structure, model.form
    if model.infected != (LEVEL,) or model.forcing_period or structure.totals or structure.has_power:
        return False
    hosts = feeding_level(form)
    is_plain = structure.has_one_free_state and structure.has_one_strain and not structure.drainable
    if not is_plain or [model.groups.of(name) for name in hosts] != [(model.groups.degree,)]:
        return False
    places, trials = model.layout.places(hosts[0]), Trials(model)
    states, values = trials.states / trials.states.sum(axis=0), trials.scattered(SCATTER)

    def response(place: int) -> np.ndarray:
        raised = states * np.where(np.arange(len(states)) == place, 1.01, 1)[:, None]
        return np.sign(trials.rates(raised, values) - trials.rates(states, values))

    # The test of an arrow's stability needs all classes to act on the level alike.
    responses = np.array([response(place) for place in places])
    loops = responses[:, -1] * response(len(states) - 1)[places]
    is_apart = not (responses[:, places] * (1 - np.eye(len(places)))[..., None]).any()
    return is_apart and not ((loops > 0).any(axis=0) & (loops < 0).any(axis=0)).any()
