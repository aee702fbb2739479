"""A model's structure. Its graph shows what depends on what, and random states show what vanishes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scanner import thresholds as th
from scanner.arrays import Mask
from scanner.models.contract import Model
from scanner.models.expressions import names_in
from scanner.models.file_model import CellModel
from scanner.models.jacobian import Jacobian
from scanner.models.network.lumping import LEVEL, feeding_level
from scanner.models.values import Values
from scanner.numerics.platforms import jax_settings
from scanner.structure.conservation import Total, find_totals
from scanner.structure.forcing import check_period
from scanner.structure.mixing import find_entering, may_part
from scanner.structure.remainders import Remainder, find_remainders
from scanner.structure.signs import falls_when_empty, find_drained, refuse_clocks, refuse_constant_removal
from scanner.structure.siphons import find_siphons, staying_empty, with_reservoirs
from scanner.structure.trials import Table, Trials, reached, vanishes

Names = tuple[str, ...]


class Structure(NamedTuple):
    """
    Attributes:
        uninfected: The uninfected compartments that feed back on the infection. The rest only keep count.
        diseased: The disease compartments: the infected ones, and stages that are not listed among them.
        entering: Those of them that new infections may enter.
        siphons: The strains, and the hosts that can die out; each with its family, as in `Siphon`.
        bounded: Compartments that can neither leave 0 nor 1, such as a share of vaccinators.
        remainders: What is left of totals that no orbit exceeds.
        drained: Compartments that fall even when they are empty, near the defaults.
        drainable: Those that do so at some state, and perhaps only far from the defaults.
        has_imports: The infected compartments fill even when nobody is infected.
        importing: The parameters that bear on that, or would if they were not among the model's `zeros`.
        has_power: For few infected, a rate may go as a power of them that is not whole.
        has_groups: A strain has several compartments into which it infects, as with patches or vectors, and
            they may go their own ways.
        is_affine: The derivatives of the uninfected compartments are affine in them.
        relaxes: Each of them fills when it is empty, and is held back by its own size or by a total.
        is_signed: One of them is drained even when all are next to empty, so that orbits may cross zero.
        has_one_strain: The infected compartments are the only siphon, and nothing fills them from outside.
        is_isolated: The states without infection form no continuum.
    """

    uninfected: Names
    diseased: Names
    entering: Names
    totals: tuple[Total, ...]
    siphons: tuple[tuple[Names, Names], ...]
    bounded: Names
    remainders: tuple[Remainder, ...]
    drained: Names
    drainable: Names
    has_imports: bool
    has_power: bool
    has_groups: bool
    importing: Names
    is_affine: bool
    relaxes: bool
    is_signed: bool
    has_one_strain: bool
    is_isolated: bool

    @property
    def outline(self) -> object:
        """What a verdict rests on. The rest only lets the method save work, or choose better starts."""
        totals = [(law.weights, law.given_by) for law in self.totals]
        return self.diseased, totals, [members for members, _ in self.siphons], self.is_isolated

    @property
    def hosts(self) -> list[Names]:
        """The siphons without infection: hosts that can die out."""
        return [members for members, _ in self.siphons if set(members).isdisjoint(self.diseased)]

    @property
    def has_one_free_state(self) -> bool:
        """Without infection the hosts come to rest, and always in the same place."""
        return self.is_affine and self.relaxes and self.is_isolated and not self.hosts


@np.errstate(all="ignore")  # a parameter among the zeros may be a divisor
def probe(model: Model) -> Structure:
    """Raises InputError for a model that the method does not cover."""

    def named(mask: Mask) -> Names:
        return tuple(name for name, is_in in zip(model.compartments, mask, strict=True) if is_in)

    def bears_on_imports(name: str) -> bool:
        changed = trials.rates(healthy, {name: 2 * trials.near(name, model.defaults[name])})
        return bool((np.abs(changed - trials.rates(healthy))[diseased] > 0).any())

    def takes_in_hosts(index: np.integer) -> bool:
        states = trials.states * (np.arange(len(diseased)) != index)[:, None]
        more = states * np.where(diseased, 1, 1 + np.arange(1, len(diseased) + 1))[:, None]
        return diseased.all() or not np.allclose(
            trials.rates(states)[index], trials.rates(more)[index], atol=0
        )

    trials, infected = Trials(model), np.isin(model.compartments, model.infected)
    active = _active(model, depends := _dependence(trials))
    refuse_clocks(trials, depends, active, infected)
    if model.forcing_period:
        check_period(trials)
    totals = find_totals(trials, active)
    carrying = with_reservoirs(trials, active, infected)
    siphons = find_siphons(
        trials, active, carrying, [np.isin(model.compartments, [*t.weights]) for t in totals]
    )
    diseased = np.any([carrying, *(s.members for s in siphons if (s.members & carrying).any())], axis=0)
    uninfected, healthy = active & ~infected, trials.states * ~diseased[:, None]
    refuse_constant_removal(trials, infected)
    has_imports = not (staying_empty(trials, diseased) == diseased).all()
    is_isolated = has_imports or _is_isolated(trials.ample, diseased, active & ~diseased, totals)
    if not (is_isolated or model.zeros):  # at the edge of a map, runs may still show that the infection fades
        raise trials.refusal(
            "the disease-free states form a continuum, so the outcome depends on the start and no regime "
            "is defined; add births and deaths, or loss of immunity"
        )

    shift = np.roll(trials.states / trials.states.sum(axis=0), 1, axis=1) * trials.states.sum(axis=0)
    first, middle, far = (trials.rates(trials.states + k * shift * uninfected[:, None]) for k in range(3))
    bend = np.abs(first - 2 * middle + far)[uninfected].sum(axis=0)
    is_bounded = [_stays_at(trials, index, 0) and _stays_at(trials, index, 1) for index in range(len(active))]
    strains = [each.members & diseased for each in siphons]
    if isinstance(model, CellModel):
        entering = find_entering(trials, diseased)
        has_groups = may_part(trials, diseased, strains, entering)
    else:
        entering, has_groups = diseased, any(sum(map(takes_in_hosts, np.flatnonzero(s))) > 1 for s in strains)
    return Structure(
        uninfected=named(uninfected),
        diseased=named(diseased),
        entering=named(entering),
        totals=tuple(totals),
        siphons=tuple((named(members), named(family)) for members, family in siphons),
        bounded=named(active & is_bounded),
        remainders=tuple(find_remainders(trials, active & ~np.array(is_bounded))),
        drained=named(find_drained(trials)),
        drainable=named(active & falls_when_empty(trials, trials.states, scatter=1e3).any(axis=1)),
        is_isolated=is_isolated,
        has_imports=has_imports,
        has_power=_has_power(trials, diseased),
        has_groups=has_groups,
        importing=tuple(filter(bears_on_imports, model.parameters)) if has_imports or model.zeros else (),
        is_affine=vanishes(bend, np.concatenate([rates[uninfected] for rates in (first, middle, far)])),
        relaxes=_relaxes(trials, healthy, uninfected, bool(totals)),
        is_signed=bool(
            (trials.rates(1e-30 * trials.states)[uninfected] < -th.CONSTANT_DRAIN).all(axis=1).any()
        ),
        has_one_strain=not has_imports and [named(s.members) for s in siphons] == [named(infected)],
    )


def passive_compartments(model: Model, needed: Sequence[str]) -> tuple[Names, Names]:
    """Those that `needed` depend on but the infection does not; and the ones among them that never settle."""
    with jax_settings():
        depends = _dependence(trials := Trials(model))
        passive = reached(depends, np.isin(model.compartments, needed)) & ~_active(model, depends)
        doubled = {
            i: trials.states * np.where(np.arange(len(passive)) == i, 2, 1)[:, None]
            for i in np.flatnonzero(passive)
        }
        counters = [
            i
            for i, states in doubled.items()
            if (trials.rates(states) == trials.rates(trials.states))[i].all()
        ]
    return tuple(model.compartments[i] for i in doubled), tuple(model.compartments[i] for i in counters)


def _has_power(trials: Trials, diseased: Mask) -> bool:
    """Also far from the defaults, since an exponent of 2 may be scanned down to 1."""

    def per_capita(factor: float) -> Table:
        states = trials.states * np.where(diseased, factor, 1)[:, None]
        return (trials.rates(states, wide) - trials.rates(states * ~diseased[:, None], wide))[
            diseased
        ] / factor

    wide = trials.scattered(30)
    deep, shallow = per_capita(1e-100), per_capita(1e-90)
    return bool((np.abs(deep - shallow) > th.LEAST_CHANGE * np.abs(deep).max(axis=0)).any())


def _relaxes(trials: Trials, healthy: Table, uninfected: Mask, has_total: bool) -> bool:
    for index in np.flatnonzero(uninfected):
        states = (trials.states if has_total else healthy) * (np.arange(len(healthy)) != index)[:, None]
        if (trials.rates(states)[index] <= 0).all():
            return False
    return has_total or bool((trials.rates(2 * healthy) < trials.rates(healthy))[uninfected].any())


def _stays_at(trials: Trials, index: int, value: float) -> bool:
    states = trials.states.copy()
    states[index] = value
    return not trials.rates(states)[index].any()


def _active(model: Model, depends: Mask) -> Mask:
    """The infected compartments, and all on which they depend directly or through others."""
    first = list(model.infected)
    if first == [LEVEL]:  # nodes without links stay among the hosts, which then have one shape
        first += [cell for name in feeding_level(model.form) for cell in model.groups.cells_of(name)]
    return reached(depends, np.isin(model.compartments, first))


def _dependence(trials: Trials) -> Mask:
    """Whether the rate of each row's compartment depends on each column's."""
    form = trials.model.form
    if isinstance(trials.model, CellModel):
        return Jacobian(trials.model, form.rates).dependence()
    if not form.opaque:
        return np.array([np.isin([*form.rates], names_in(rate)) for rate in form.rates.values()])
    states, base = trials.states, trials.rates(trials.states)
    depends = np.zeros((len(states), len(states)), bool)
    for column in range(len(states)):
        # NaN shows a dependence that a min or max hides; a plain change shows one through a comparison.
        for factor in (np.nan, 3.0):
            changed = states.copy()
            changed[column] *= factor
            depends[:, column] |= ((trials.rates(changed) != base) & np.isfinite(base)).any(axis=1)
    return depends


def _is_isolated(trials: Trials, diseased: Mask, healthy: Mask, totals: list[Total]) -> bool:
    """Without infection, the other compartments must have as many independent rates as freedoms."""
    states = trials.states * ~diseased[:, None]
    for total in totals:
        weights = np.array([total.weights.get(name, 0) for name in trials.model.compartments])
        states[weights > 0] *= total.size(Values(trials.values)) / (
            weights[weights > 0] @ states[weights > 0]
        )
    rates = trials.rates(states)[healthy]
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    rates = rates / np.maximum(np.abs(rates).max(axis=0, initial=0), 1e-300)
    rates = rates / np.maximum(np.abs(rates).max(axis=1, keepdims=True, initial=0), 1e-300)
    return not healthy.any() or bool(
        np.linalg.matrix_rank(rates, tol=th.CANCELLED) >= healthy.sum() - len(totals)
    )
