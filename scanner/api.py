"""The public functions that compute. They check what the caller gave, and leave the work to others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from scanner.analysis.keywords import model_at_point, with_keywords
from scanner.analysis.limit_sets import find_limit_sets
from scanner.analysis.point import Point, describe_point
from scanner.coordinates.account import lacks_r0, warn_of_drains, warn_of_missing_r0
from scanner.errors import InputError, notice
from scanner.experiment import Experiment
from scanner.inputs.experiment.outputs import read_outputs
from scanner.inputs.experiment.reader import build_experiment, read_experiment
from scanner.inputs.experiment.settings import basin_settings, solver_settings
from scanner.inputs.place import Place
from scanner.inputs.starts import initial_state, read_start, read_times
from scanner.maps.reading import load
from scanner.models.contract import Model

if TYPE_CHECKING:
    import distributed
    import xarray
    from numpy.typing import ArrayLike

Table = Mapping[str, object]


def scan(
    model: str | Path | Model,
    parameters: Table | None = None,
    axes: Table | None = None,
    out: str | Path | None = None,
    *,
    points: object = None,
    network: object = None,
    data: Table | None = None,
    solver: Table | None = None,
    basins: Table | None = None,
    outputs: Table | None = None,
    uncertain: Table | None = None,
    draws: object = None,
    device: str = "auto",
    workers: int | None = None,
    cluster: str | distributed.Client | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xarray.Dataset:
    """Classify every point of a grid or of a table, and return the map.

    Args:
        model: A built-in name, the path of a model file, or a `Model`.
        parameters: Fixed values. The rest take the model's defaults.
        axes: The values of each varied parameter, or of R0, in the map's order.
        out: Where to store the map. An interrupted scan resumes there. Without it the map is only in memory.
        points: Instead of `axes`: the path of a table, a mapping of columns, or a DataFrame.
        network: The degree distribution of a model that has a degree, with the keys of the `[network]` table.
        data: Replaces entries of the model's `[data]`: by arrays, DataFrames, or what that table may hold.
        solver: Settings, with the keys of the `[solver]` table.
        basins: `{"starts": 64}` also measures which share of so many starts reaches each attractor.
        outputs: Formulas by name, such as `{"deaths": "nu*I"}`. The long-run mean of each becomes a layer,
            or with `{"of": "nu*I", "take": "max"}` an extreme.
        uncertain: Distributions by name, such as `{"d": {"uniform": [0.08, 0.12]}}`.
        draws: How many are drawn from those. Or else draws of your own, given as `points` are. Or the keys
            of the `[draws]` table.
        device: "auto", "cpu" or "gpu".
        workers: By default one for each core, and 2 to 8 for a GPU. A cluster has its own.
        cluster: The address of a Dask scheduler, or a `Client`.
        overwrite: Replace a finished map at `out`, once the new one is whole.
        progress: Report on standard error.

    Returns:
        The map, with a dimension for each axis and a variable for each layer.
    """
    experiment = build_experiment(
        model,
        parameters=parameters,
        axes=axes,
        points=points,
        network=network,
        data=data,
        solver=solver,
        basins=basins,
        outputs=outputs,
        uncertain=uncertain,
        draws=draws,
    )
    return _mapped(experiment, out, device, workers, cluster, overwrite, progress)


def run(
    experiment: str | Path,
    out: str | Path | None = None,
    *,
    device: str = "auto",
    workers: int | None = None,
    cluster: str | distributed.Client | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xarray.Dataset:
    """Scan an experiment file, and return the map. The other arguments are those of `scan`."""
    return _mapped(read_experiment(experiment), out, device, workers, cluster, overwrite, progress)


def _mapped(
    experiment: Experiment,
    out: str | Path | None,
    device: str,
    workers: int | None,
    cluster: str | distributed.Client | None,
    overwrite: bool,
    progress: bool,
) -> xarray.Dataset:
    from scanner.sweep.scan import sweep, swept_in_memory

    if cluster is not None and workers is not None:
        notice("workers: this has no effect on a cluster, which has its own workers")

    scan = partial(
        sweep, device=device, workers=workers, cluster=cluster, overwrite=overwrite, is_verbose=progress
    )
    if out is None:
        return swept_in_memory(experiment, scan)
    scan(experiment, path := Path(out).expanduser())
    return load(path)


def sensitivity(
    source: str | Path | Model | xarray.Dataset,
    of: str | Sequence[str] = ("R0", "level"),
    *,
    at: Table | None = None,
    model: Model | None = None,
    device: str = "auto",
    workers: int | None = None,
    progress: bool = False,
    **tables: object,
) -> xarray.Dataset:
    """How much each uncertain parameter matters to some layers. It scans what it needs.

    Args:
        source: An experiment file, a map, or a model as for `scan`. Without uncertain parameters there are
            only elasticities, to every parameter.
        of: The layers, such as "R0,level". Outputs count.
        at: Values of axes, or of fixed parameters. By default an axis has its middle value.
        model: The model of a map, if it was written in Python.
        device: As for `scan`.
        workers: As for `scan`.
        progress: As for `scan`.
        **tables: With a model: `parameters`, `uncertain`, `draws`, `outputs`, `network`, `data`, `solver`
            and `basins`, as for `scan`.

    Returns:
        Over `layer` and `parameter`: the `elasticity` at the medians; the partial rank correlation `prcc`;
            and the indices `sobol_first` and `sobol_total`. The last three have 95% intervals, as in
            `prcc_low` and `prcc_high`. What cannot be estimated is NaN, with a notice.
    """
    from scanner.analysis.sensitivity.request import experiment_in
    from scanner.analysis.sensitivity.study import sensitivities

    words = of.split(",") if isinstance(of, str) else of
    scan = partial(
        _mapped, out=None, device=device, workers=workers, cluster=None, overwrite=False, progress=progress
    )
    layers = [str(word).strip() for word in words if str(word).strip()]
    return sensitivities(experiment_in(source, model, tables), layers, with_keywords(at, {}, "at"), scan)


def point(
    model: str | Path | Model,
    /,
    parameters: Table | None = None,
    *,
    network: object = None,
    data: Table | None = None,
    solver: Table | None = None,
    basins: Table | None = None,
    outputs: Table | None = None,
    **values: float,
) -> Point:
    """Find the equilibria and attractors at one point.

    Args:
        model: A built-in name, the path of a model file, or a `Model`.
        parameters: Values by name. R0 may stand in for the transmission rate, and the rest take defaults.
        network: As for `scan`.
        data: As for `scan`.
        solver: As for `scan`.
        basins: As for `scan`.
        outputs: As for `scan`.
        **values: Values by keyword, such as `b=0.3`. They win over `parameters`.
    """
    resolved, given = model_at_point(model, network, data, parameters, values)
    settings = (
        solver_settings(solver or {}, Place("solver"), resolved),
        basin_settings(basins, Place("basins")),
    )
    measured = read_outputs(outputs, resolved, Place("outputs"))
    (found,) = find_limit_sets(resolved, given, *settings, measured)
    warn_of_drains(found.model)
    warn_of_missing_r0(found.model, lacks_r0(found.row).sum())
    return describe_point(found, measured)


def simulate(
    model: str | Path | Model,
    start: object,
    times: ArrayLike,
    parameters: Table | None = None,
    *,
    network: object = None,
    data: Table | None = None,
    **values: float,
) -> xarray.Dataset:
    """Integrate one trajectory of the model's full equations.

    Args:
        model: A built-in name, the path of a model file, or a `Model`.
        start: The compartments in the model's order, or by name, where those left out are 0. None takes
            the model's initial values. One with groups is a number for each of them, or an array; a name
            such as `I[3]` gives one group. On a network, what is left out makes each class add up to 1.
        times: When to report the state, in ascending order. The first is the time of the start.
        parameters: Values by name, as for `point`.
        network: As for `scan`.
        data: As for `scan`.
        **values: Values by keyword.

    Returns:
        A variable for each compartment, with a dimension for each index; and `log10_infected`, which stays
            exact in troughs that are too deep for a double.
    """
    from scanner.analysis.orbits.dataset import trajectory_dataset
    from scanner.analysis.orbits.trajectory import trajectory, with_transmission

    resolved, given = model_at_point(model, network, data, parameters, values)
    moments = read_times(times)
    if not resolved.admits(resolved.defaults | given):
        raise InputError(f"these values lie outside the domain of {resolved.name}; see scanner models")
    given = with_transmission(resolved, given)
    state = read_start(resolved, initial_state(resolved, given) if start is None else start, given)
    return trajectory_dataset(resolved, given, moments, *trajectory(resolved, given, state, moments))
