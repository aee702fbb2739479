"""A whole map held against theory, chunk by chunk."""

from __future__ import annotations

import math
import os
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from scanner.arrays import Columns, Integers, Mask
from scanner.errors import InputError, working_on
from scanner.experiment import Experiment
from scanner.maps.chunks import Tiling
from scanner.maps.layers import LAYERS, derived_name
from scanner.regimes import Regime
from scanner.theory.columns import record_rows, rows
from scanner.theory.compare.boundaries import Boundary, measure_boundaries
from scanner.theory.compare.contradictions import (
    Contradiction,
    Finding,
    allowed_names,
    contradiction_at,
    explained,
    regime_name,
)
from scanner.theory.compare.pointwise import Agreement, Judgement, judge
from scanner.theory.compare.sampling import Reservoir, strata
from scanner.theory.curves.plane import Plane
from scanner.theory.curves.results import Untraced
from scanner.theory.equilibria.choice import equilibrium_theory, theories_at
from scanner.theory.equilibria.contract import EquilibriumTheory

if TYPE_CHECKING:
    import xarray

MOST_LISTED = 20
CHUNK = 2**16  # points read at a time
BATCH = 2**13  # points judged at a time, so that the arrays stay in the processor's cache
CHECKED_TOGETHER = 128
THREADS = 2  # NumPy frees the interpreter for too little of the time to feed more


@dataclass(frozen=True)
class Coverage:
    """What the check of cycles by integration covered.

    Attributes:
        checked: Points that were integrated, of which `with_cycles` claim a cycle.
        inconclusive: Those at which an orbit ran out of steps, or the map claims an irregular attractor.
        random: The conclusive ones that were drawn evenly, and not for being unusual.
        error_bound: With 95% confidence, the most that can fail of the open points that allow a conclusion.
            None unless some passed and none failed.
    """

    checked: int
    with_cycles: int
    inconclusive: int
    failed: int
    random: int
    error_bound: float | None


@dataclass(frozen=True)
class Comparison:
    """How many points have each verdict, and the evidence.

    Attributes:
        verified: The open points that passed the check of their cycles. One that fails is contradicted.
        cycles: What that check covered.
        near_bifurcation: The open points that agree only with theory at a point within rounding of theirs.
        closed_form: False where theory is numerical roots and eigenvalues, as for a model file.
        table: For each regime in the map, how many points theory allows each set of regimes.
        contradictions: The first few, in the map's order.
        slice: The `x`, `y` and `held` values of the slice of `boundaries`; None if the map has no slices.
        untraced: What could not be traced there, as far as curves were needed.
    """

    model: str
    points: int
    confirmed: int
    open: int
    contradicted: int
    undecided: int
    invalid: int
    pending: int
    near_bifurcation: int
    closed_form: bool
    table: dict[str, dict[str, int]]
    contradictions: tuple[Contradiction, ...]
    slice: dict[str, Any] | None
    boundaries: tuple[Boundary, ...]
    verified: int
    cycles: Coverage
    untraced: tuple[Untraced, ...] = ()

    @property
    def unexplained(self) -> int:
        """How many pairs of neighbours in the slice differ in regime with no curve near."""
        return sum(boundary.pairs for boundary in self.boundaries if boundary.curve is None)

    def to_dict(self) -> dict[str, Any]:
        """What `scanner compare --json` prints."""
        content: dict[str, Any] = asdict(self) | {"unexplained": self.unexplained}
        return content | {key: list(content[key]) for key in ("contradictions", "boundaries", "untraced")}

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]


def compare_map(
    experiment: Experiment,
    dataset: xarray.Dataset,
    plane: Plane | None,
    path: str,
    cycles: int,
) -> Comparison:
    if not experiment.shape:  # a selection of one point
        columns = {name: np.array([value]) for name, value in experiment.fixed.items()}
        experiment = replace(experiment, fixed={}, varied=columns, is_table=True)
        dataset = dataset.expand_dims("point")
    working_on("Holding the map against theory")
    verdicts: Counter[str] = Counter()
    table = np.zeros((256, 2 ** len(Regime)), int)
    listed: list[tuple[int, Contradiction]] = []
    near, reservoir = 0, Reservoir(cycles)

    def note(flat: int, layers: Columns, finding: Finding) -> None:
        listed.append((flat, contradiction_at(experiment, dataset.attrs, path, flat, layers, finding)))
        listed[:] = sorted(listed, key=lambda entry: entry[0])[:MOST_LISTED]

    for index, layers, found in _judged(experiment, dataset):
        working_on(f"Holding the map against theory: {verdicts.total():,} of {experiment.size:,} points")
        verdicts.update({Agreement(code).name: int(n) for code, n in enumerate(np.bincount(found.verdict))})
        np.add.at(table, (layers["regime"], found.allowed), 1)
        near += int(found.is_near.sum())
        reservoir.offer(
            index, layers | {"allowed": found.allowed}, (found.verdict == Agreement.open) & ~found.is_near
        )
        for row in np.flatnonzero(found.verdict == Agreement.contradicted)[:MOST_LISTED]:
            own = rows(layers, row) | {"allowed": found.allowed[row]}
            note(index[row], own, explained(experiment, own, record_rows(found, row)))
    sample = reservoir.sample()
    # Two threads that enter a package by different modules can deadlock, and both need SciPy and JAX.
    if len(sample["index"]):
        for module in ("scipy.integrate", "scipy.interpolate", "scanner.theory.compare.cycles"):
            import_module(module)
    with ThreadPoolExecutor(1) as pool:  # tracing keeps only one core busy
        checking = pool.submit(_checked, experiment, sample)
        boundaries, untraced = measure_boundaries(experiment.model, plane, dataset) if plane else ((), ())
        is_verified, findings = checking.result()
    for row in list(findings)[:MOST_LISTED]:
        note(sample["index"][row], rows(sample, row), findings[row])
    coverage = _coverage(sample, is_verified, len(findings), verdicts["open"] - near)
    verdicts.update(open=-len(findings), contradicted=len(findings))
    return Comparison(
        model=experiment.model.name,
        points=experiment.size,
        **{verdict.name: verdicts[verdict.name] for verdict in Agreement},
        near_bifurcation=near,
        closed_form=equilibrium_theory(experiment.model).is_closed_form,
        table={
            regime_name(code): {allowed_names(int(bits)): int(row[bits]) for bits in np.flatnonzero(row)}
            for code, row in enumerate(table)
            if row.any()
        },
        contradictions=tuple(wrong for _, wrong in listed),
        slice=plane.slice._asdict() if plane else None,
        boundaries=boundaries,
        verified=int(is_verified.sum()),
        cycles=coverage,
        untraced=untraced,
    )


def _checked(experiment: Experiment, sample: Columns) -> tuple[Mask, dict[int, Finding]]:
    count, threads = len(sample["index"]), os.cpu_count() or 1
    is_verified, findings = np.zeros(count, bool), dict[int, Finding]()
    if not count:
        return is_verified, findings
    from scanner.theory.compare.cycles import Checked, check_cycles  # the first need of JAX

    def work(theory: EquilibriumTheory, part: Integers) -> tuple[Integers, Checked]:
        with np.errstate(all="ignore"):
            return part, check_cycles(theory, experiment, rows(values, part), rows(sample, part))

    working_on(f"Integrating at {count:,} open points")
    values, size = experiment.values_at(sample["index"]), min(-(-count // threads), CHECKED_TOGETHER)
    tasks = [
        (theory, own[start : start + size])
        for theory, chosen in theories_at(experiment.model, values)
        for own in [np.arange(count)[chosen]]
        for start in range(0, len(own), size)
    ]
    with ThreadPoolExecutor(threads) as pool:
        for part, checked in pool.map(lambda task: work(*task), tasks):
            is_verified[part] = checked.is_verified
            findings |= {int(part[row]): finding for row, finding in checked.findings.items()}
    return is_verified, dict(sorted(findings.items()))


def _coverage(sample: Columns, is_verified: Mask, failed: int, eligible: int) -> Coverage:
    count, random = len(is_verified), int((is_verified & sample["is_even"]).sum())
    bound = None if failed or not random else 0.0 if count == eligible else 1 - 0.05 ** (1 / random)
    with_cycles = int(np.count_nonzero(sample.get("stable_cycles", 0)))
    return Coverage(count, with_cycles, count - int(is_verified.sum()) - failed, failed, random, bound)


def _judged(experiment: Experiment, dataset: xarray.Dataset) -> Iterator[tuple[Integers, Columns, Judgement]]:
    def work(
        theory: EquilibriumTheory, index: Integers, layers: Columns
    ) -> tuple[Integers, Columns, Judgement]:
        with np.errstate(all="ignore"):
            return index, layers, judge(theory, experiment.values_at(index), layers)

    waiting: deque[Future[tuple[Integers, Columns, Judgement]]] = deque()
    with ThreadPoolExecutor(THREADS) as pool:
        for index, layers in _batches(experiment, dataset):
            for theory, own in theories_at(experiment.model, experiment.values_at(index)):
                waiting.append(pool.submit(work, theory, index[own], rows(layers, own)))
            while len(waiting) > 4 * THREADS:
                yield waiting.popleft().result()
        for future in waiting:
            yield future.result()


def _batches(experiment: Experiment, dataset: xarray.Dataset) -> Iterator[tuple[Integers, Columns]]:
    """Flat indices, and the layers there."""
    if missing := [name for name in LAYERS if name not in dataset]:
        raise InputError(f"the map has no layer {missing[0]}; compare needs all of them")
    names = {name: name for name in (*LAYERS, "stable_irregular") if name in dataset.data_vars}
    if derived_name(experiment) in dataset:
        names["derived"] = derived_name(experiment)
    shape, stored = dataset["regime"].shape, dataset["regime"].encoding.get("chunksizes") or ()
    is_as_stored = stored and len(stored) == len(shape) and BATCH <= math.prod(stored) <= 4 * CHUNK
    tiling = Tiling(shape, tuple(stored)) if is_as_stored else Tiling.of(shape, CHUNK)
    for chunk in range(len(tiling)):
        window = tiling.slices(chunk)
        index = np.ravel_multi_index(
            np.ix_(*(np.arange(part.start, part.stop) for part in window)), shape
        ).ravel()
        layers = {key: dataset[name].variable[window].values.ravel() for key, name in names.items()}
        if layers["regime"].dtype.kind == "f":  # masked by `where`, and so left out like pending points
            layers["regime"] = np.nan_to_num(layers["regime"]).astype(np.uint8)
        layers["stratum"] = strata(layers, tiling.extent(chunk), not experiment.is_table)
        for start in range(0, len(index), BATCH):
            yield index[start : start + BATCH], rows(layers, slice(start, start + BATCH))
