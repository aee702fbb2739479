"""From the cells that the method integrates to the compartments and groups that the user wrote."""

from collections.abc import Mapping, Sequence

import numpy as np

from scanner.arrays import Floats
from scanner.coordinates.system import System
from scanner.inputs.starts import in_first_stage, with_histories, without_stages
from scanner.models.contract import Model
from scanner.models.file_model import CellModel
from scanner.models.groups import DEGREE, NODE_SHARE
from scanner.models.network.lumping import LEVEL
from scanner.models.values import Amount, Values
from scanner.numerics.platforms import jax_settings

THETA = "theta"


def amounts_at(system: System, state: Floats, values: Mapping[str, Amount]) -> Floats:
    """Of the system's names, from x and u."""
    with jax_settings():
        return np.asarray(system.compartments(system.split(state[:-1]), np.exp(state[-1]), Values(values)))


def by_compartment(system: System, model: CellModel, amounts: Floats) -> dict[str, Floats]:
    """From those of the system's names. The other cells are empty."""
    known = dict(zip(system.names, amounts, strict=True))
    cells = np.array([known.get(name, 0.0) for name in model.compartments])
    return dict(zip(model.form.rates, model.layout.split(cells), strict=True))


def reported(system: System, amounts: Floats) -> dict[str, float]:
    """Stages are added up. On a network each is the mean over the nodes with links, beside θ."""
    if not isinstance(model := system.model, CellModel):
        known = dict(zip(system.names, amounts.tolist(), strict=True))
        return (
            {name: known[name] for name in model.compartments if name in known}
            if model
            else {THETA: known[LEVEL]}
        )
    groups, found, cells = model.groups, dict[str, float](), by_compartment(system, model, amounts)
    is_known = by_compartment(system, model, np.ones(len(amounts)))
    for name in (each for each in own_names(system) if each != LEVEL):
        shown = tuple(index for index in groups.visible(name) if index != groups.degree)
        hidden = tuple(axis for axis, index in enumerate(groups.of(name)) if index not in shown)
        values, counts = (
            (each[name] * _node_shares(model, name)).sum(hidden).ravel() for each in (cells, is_known)
        )
        found |= {
            cell: float(v)
            for cell, v, n in zip(groups.cells_of(name, shown), values, counts, strict=True)
            if n
        }
    level = float(model.level_weights(system.names) @ amounts)
    return {THETA: level} | found if groups.degree else found


def _node_shares(model: Model, name: str) -> Floats:
    axes, degree = model.groups.of(name), model.groups.degree
    if degree not in axes:
        return np.ones(())
    shares = model.form.data[NODE_SHARE] * (model.form.data[DEGREE] > 0)
    return (shares / shares.sum()).reshape([-1 if index == degree else 1 for index in axes])


def own_names(system: System) -> list[str]:
    """The compartments that bear on the infection, without those of delays."""
    if not isinstance(model := system.model, CellModel):
        return list(system.names)
    owners = dict.fromkeys(model.owners[cell] for cell in system.names)
    return [name for name in owners if name not in model.form.histories]


def weights_of_first(system: System) -> Floats:
    """With which the amounts add up to the first of `own_names`."""
    if not isinstance(model := system.model, CellModel):
        return np.eye(len(system.names))[0]
    first = own_names(system)[0]
    shares = np.broadcast_to(_node_shares(model, first), model.layout.shapes[first]).ravel()
    known = dict(zip(model.groups.cells_of(first), shares, strict=True))
    return np.array([known.get(cell, 0.0) for cell in system.names])


def shared_out(
    system: System, model: CellModel, totals: Sequence[float], like: Floats, values: Mapping[str, Amount]
) -> Floats:
    """The amounts of the cells, from one for each of `own_names`: in the first stage, and in each degree.

    Groups share as they do in the state `like`.
    """
    groups, sizes, given = (
        model.groups,
        by_compartment(system, model, like),
        dict(zip(own_names(system), totals, strict=True)),
    )
    cells = {name: np.zeros_like(own) for name, own in sizes.items()}
    for name, total in given.items():
        alike = [other for other in given if groups.visible(other) == groups.visible(name)]
        shares = 1e-300 + sum(without_stages(model, other, sizes[other]) for other in alike)
        apart = tuple(axis for axis, index in enumerate(groups.visible(name)) if index != groups.degree)
        cells[name] = in_first_stage(model, name, total * shares / np.sum(shares, apart, keepdims=True))
    known = dict(
        zip(model.compartments, model.layout.joined(with_histories(model, cells, values)), strict=True)
    )
    return np.array([known[cell] for cell in system.names])
