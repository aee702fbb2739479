"""How many are infected in each group, on an attractor."""

from typing import NamedTuple

import numpy as np

from scanner.analysis.compartments import by_compartment
from scanner.analysis.limit_sets import IrregularSet, LimitSet, PeriodicOrbit
from scanner.analysis.orbits.phase_space import PhaseSpace
from scanner.analysis.orbits.trajectory import trajectory
from scanner.analysis.portrait import WILD_LAPS, PhasePortrait
from scanner.arrays import Floats
from scanner.models.contract import Model
from scanner.models.evaluation import shape_of
from scanner.models.expressions import Index
from scanner.models.file_model import CellModel
from scanner.models.groups import DEGREE
from scanner.models.network.compression import Classes
from scanner.models.network.lumping import LEVEL, feeding_level
from scanner.models.network.model import NetworkModel

SETTLING, LONGEST = 20.0, 1e4  # relaxation times: after which a class has forgotten its start; of a lap
MOST_DEGREES, SAMPLES = 400, 1000


class GroupProfile(NamedTuple):
    """Over time, with an entry for each of the `positions`: numbers of groups, or degrees."""

    positions: Floats
    mean: Floats
    least: Floats
    most: Floats


def shown_index(model: Model) -> Index | None:
    """The degree, or else the longest index of the infected. Any others are added up."""
    indices = [index for name in model.infected for index in model.groups.visible(name)]
    return max(indices, key=lambda index: (index == model.groups.degree, index.size), default=None)


def group_profile(portrait: PhasePortrait, attractor: LimitSet) -> GroupProfile:
    space, times = portrait.space, _times(portrait, attractor)
    model, state, first = space.model, _cells(space, attractor), 0
    if isinstance(model, NetworkModel):
        model, state, first = _with_every_degree(model, state)
        times += times[-1] * np.ceil(SETTLING / space.relaxation / times[-1])
    index = shown_index(model)
    assert index is not None
    start = [state.get(name, np.zeros(shape_of(model.groups.of(name)))) for name in model.compartments]
    series = trajectory(model, space.limit_sets.values, start, np.r_[0, times[times > 0]])[0]
    parts = [
        np.moveaxis(cells, 1 + model.groups.of(name).index(index), 1)
        .reshape(len(cells), index.size, -1)
        .sum(axis=2)
        for name, cells in zip(model.compartments, series, strict=True)
        if name in model.infected and index in model.groups.of(name)
    ]
    infected = np.sum(parts, axis=0)[-len(times) :, first:]
    positions = (
        model.form.data[DEGREE][first:] if index == model.groups.degree else np.arange(1.0, index.size + 1)
    )
    mean = np.trapezoid(infected, times, axis=0) / np.ptp(times)
    return GroupProfile(positions, mean, infected.min(axis=0), infected.max(axis=0))


def _times(portrait: PhasePortrait, attractor: LimitSet) -> Floats:
    """Of one lap, from 0."""
    space = portrait.space
    for lap in (lap for lap, cycle in portrait.cycles if cycle is attractor):
        return lap.times[lap.times < LONGEST / space.relaxation]
    if isinstance(attractor, IrregularSet):
        return np.linspace(0, WILD_LAPS * attractor.lap_time, SAMPLES)
    period = attractor.period if isinstance(attractor, PeriodicOrbit) else space.forcing_period
    return np.linspace(0, period or 1e-3 / space.relaxation, SAMPLES)


def _cells(space: PhaseSpace, attractor: LimitSet) -> dict[str, Floats]:
    system, model = space.system, space.model
    if isinstance(system.model, CellModel):
        return by_compartment(system, system.model, space.amounts(attractor.state))
    assert isinstance(model, NetworkModel)
    return {feeding_level(model.scanned().form)[0]: attractor.state[:-1], LEVEL: np.exp(attractor.state[-1])}


def _with_every_degree(model: NetworkModel, state: dict[str, Floats]) -> tuple[Model, dict[str, Floats], int]:
    """The true degrees follow the classes that a scan integrates, from this place on, and have no weight."""
    own, degrees = model.classes_for(model.resolved().nodes), model.degrees.degree
    if LEVEL in state:
        state = state | {model.infected[0]: np.full(len(own.degree), state[LEVEL])}
    if np.array_equal(own.degree, degrees):
        return model, state, 0
    if len(degrees) > MOST_DEGREES:
        degrees = degrees[np.unique(np.geomspace(1, len(degrees), MOST_DEGREES).astype(int)) - 1]
    whole = model.build(Classes(*map(np.append, own, (degrees, 0 * degrees, 0 * degrees))))
    nearest = np.r_[: len(own.degree), np.abs(degrees[:, None] - own.degree).argmin(axis=1)]
    axes, degree = model.groups.of, model.groups.degree
    wider = {
        name: np.asarray(cells.take(nearest, axes(name).index(degree)))
        for name, cells in state.items()
        if degree in axes(name)
    }
    return whole, state | wider, len(own.degree)
