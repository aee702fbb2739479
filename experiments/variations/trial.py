"""One model at random points: its verdicts in each form, held against each other and against its field."""

import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray

import scanner
from experiments.variations.forms import FORMS, Rewritten
from scanner.analysis.limit_sets import LimitSets, SteadyState, find_limit_sets
from scanner.arrays import Columns, Mask
from scanner.coordinates.building import system_of
from scanner.maps.layers import attractor_codes
from scanner.models.contract import Model
from scanner.models.file_model import FileModel
from scanner.models.values import Values
from scanner.regimes import Reason

SCATTER = 0.3
LEVEL, PEAK, PERIOD = 1e-4, 2e-2, 1e-2  # as for the tables
CONFIRMED = 1e-6  # of each amount: the step of Newton's method from a reported equilibrium


class Fault(NamedTuple):
    """`kind` is "undecided", "differs" between forms, "contradicted" by theory, or "no equilibrium"."""

    kind: str
    form: str
    values: dict[str, float]
    remark: str


def random_points(model: FileModel, count: int, seed: int = 0) -> Columns:
    """Every parameter is moved, exponents and periods too."""
    random = np.random.default_rng([seed, zlib.crc32(model.name.encode())])
    factors = random.uniform(1 - SCATTER, 1 + SCATTER, (count, len(model.defaults))).T
    return {name: value * row for (name, value), row in zip(model.defaults.items(), factors, strict=True)}


def scanned(model: Model, points: Columns) -> xarray.Dataset:
    return scanner.scan(model, points=points, device="cpu", workers=1)


def differences(
    model: FileModel, points: Columns, own: xarray.Dataset, forms: Iterable[str]
) -> Iterator[Fault]:
    """Of the map in each form from the model's `own`, and all that is undecided in any."""

    def faults(kind: str, form: str, is_faulty: Mask, *maps: xarray.Dataset) -> Iterator[Fault]:
        for row in np.flatnonzero(is_faulty):
            values = {name: float(column[row]) for name, column in points.items()}
            yield Fault(
                kind, form, values, " against ".join(_in_words(each.isel(point=row)) for each in maps)
            )

    yield from faults("undecided", "own", own.reason.values != 0, own)
    for name in forms:
        form = FORMS[name](model)
        other = scanned(form.model, points)
        yield from faults("undecided", name, other.reason.values != 0, other)
        yield from faults("differs", name, _differs(own, other, form), own, other)


def contradictions(model: FileModel, points: Columns, own: xarray.Dataset) -> Iterator[Fault]:
    """Of the model's `own` map by theory, and of each equilibrium that is reported by the field."""
    for wrong in scanner.compare(own, cycles=0).contradictions:
        yield Fault("contradicted", "own", wrong.parameters, wrong.cause)
    for point in [] if model.forcing_period else find_limit_sets(model, points):
        for at in point.equilibria:
            if not (step := newton_step(point, at)) < CONFIRMED:
                yield Fault("no equilibrium", "own", point.values, f"{at.amounts} is off by {step:.1e}")


def _in_words(cell: xarray.Dataset) -> str:
    if cell.reason:
        return Reason(int(cell.reason)).name
    counts = "/".join(str(int(cell[name])) for name in cell.data_vars if str(name).startswith("stable_"))
    return f"{counts} level {float(cell.level):.6g}, period {float(cell.period):.6g}"


def _differs(own: xarray.Dataset, other: xarray.Dataset, form: Rewritten) -> Mask:
    first, second = (
        attractor_codes({str(name): each[name].values for name in each}) for each in (own, other)
    )
    is_alike = first == second
    measures = (
        ("level", form.level, PEAK if "forcing_period" in own.attrs else LEVEL),
        ("peak", form.level, PEAK),
        ("period", form.time, PERIOD),
    )
    for name, unit, tolerance in measures:
        is_alike &= np.isclose(other[name], unit * own[name], tolerance, 0, equal_nan=True)
    return np.asarray(~is_alike & (own.reason.values == 0) & (other.reason.values == 0))


def newton_step(point: LimitSets, at: SteadyState) -> float:
    """The largest relative change, from the model's formulas in NumPy's extended precision."""
    model, structure = point.model, system_of(point.model).structure
    assert structure is not None
    p = Values({name: np.longdouble(value) for name, value in point.values.items()})
    y = np.array([at.amounts.get(name, 0) for name in model.compartments], np.longdouble)
    is_active = np.isin(model.compartments, [*at.amounts])
    is_filled = is_active & (y > 1e-30 * y.max(initial=0))
    y = np.where(is_filled, y, np.where(np.isin(model.compartments, structure.diseased), 1e-300, 1e-200))
    laws = [np.array([law.weights.get(name, 0) for name in model.compartments]) for law in structure.totals]

    def residuals(y: np.ndarray) -> np.ndarray:
        surplus = [weights @ y / law.size(p) - 1 for weights, law in zip(laws, structure.totals, strict=True)]
        return np.array([*np.array(model.field(list(y), p))[is_active], *surplus])

    changes = [
        residuals(y * (1 + 1e-8 * e)) - residuals(y * (1 - 1e-8 * e)) for e in np.eye(len(y))[is_filled]
    ]
    matrix, residual = np.reshape(changes, (-1, len(residuals(y)))).T / 2e-8, residuals(y)
    sizes = np.abs(matrix).max(axis=1, initial=0)
    if (np.abs(residual[sizes < 1e-25]) > 1e-25).any():  # something flows into an empty compartment
        return np.inf
    rows = sizes >= 1e-25
    scaled = (matrix[rows] / sizes[rows, None]).astype(float), (residual[rows] / sizes[rows]).astype(float)
    step = np.linalg.lstsq(*scaled, rcond=1e-14)[0]
    return float(np.abs([*step, *(scaled[0] @ step - scaled[1])]).max(initial=0))
