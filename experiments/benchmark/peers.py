"""Published models by the scan, by plain diffrax and by heyoka, each at its best."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import scanner
from experiments.benchmark.fixed_time import (
    Integrator,
    Runs,
    attractors,
    diffrax_integrator,
    runs_of,
    share_right,
)
from experiments.benchmark.processes import ZOO
from experiments.benchmark.zoo import near_rows, points_of, scan_rate, table_of
from scanner.inputs.experiment.reader import resolve_model

# In the model's own time. A peer gets the shortest with which it has the most rows right.
DURATIONS = {
    "seirs": (2e3, 5e3, 1e4, 2e4, 5e4, 1e5),
    "boosting": (50, 100, 200, 500, 1000, 2000),
    "malaria_seven": (2e4, 5e4, 1e5, 2e5, 5e5),
    "measles_seasonal": (100, 150, 200),
}
LEAST_RUNS = 512


class Result(NamedTuple):
    name: str
    rate: float
    right: float


def beside_peers(name: str, threads: int) -> Iterator[Result]:
    from experiments.benchmark.taylor import in_logarithms, taylor_integrator

    model, table = resolve_model(path := ZOO / f"{name}.toml"), table_of(path)
    found = scanner.scan(model, points=points_of(table), device="cpu")
    right = share_right({str(layer): values.values for layer, values in found.items()}, table)
    yield Result("scan", scan_rate(model, table)[0], right)

    rows = runs_of(model, points_of(table))
    sample = runs_of(model, near_rows(table, max(LEAST_RUNS * len(table["regime"]) // len(rows.point), 8)))
    solvers = ("Tsit5",) if model.forcing_period else ("Tsit5", "Kvaerno5")
    plain = {
        f"{solver}, {batch} a call": diffrax_integrator(rows.system, solver, batch)
        for solver in solvers
        for batch in (32, 256)
    }
    taylor = {f"{width} lanes": taylor_integrator(in_logarithms(rows.system), width) for width in (8, 4)}
    for peer, variants in (("diffrax", plain), ("heyoka", taylor)):
        scan = partial(attractors, threads=threads)
        first, rights = next(iter(variants.values())), {}
        for duration in DURATIONS[name]:
            rights[duration] = share_right(scan(rows, first, duration), table)
            if rights[duration] == 1:
                break
        duration = max(rights, key=rights.__getitem__)
        rate, label = max((_rate(scan, sample, each, duration), label) for label, each in variants.items())
        right = (
            rights[duration]
            if variants[label] is first
            else share_right(scan(rows, variants[label], duration), table)
        )
        yield Result(f"{peer}, {label}, to t = {duration:,.0f}", rate, right)


def _rate(scan: Callable[..., object], sample: Runs, integrate: Integrator, duration: float) -> float:
    scan(sample, integrate, 40.0)  # which compiles
    began = time.perf_counter()
    scan(sample, integrate, duration)
    return float(sample.point.max() + 1) / (time.perf_counter() - began)
