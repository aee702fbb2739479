"""A whole scan: claim the output, compute the chunks that are missing, and publish the map."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scanner.backends.classifier import Classifier
from scanner.backends.stopwatch import timed
from scanner.coordinates.account import remarks, warn_of_drains, warn_of_missing_r0
from scanner.coordinates.building import system_of
from scanner.coordinates.special_cases import special_case
from scanner.errors import InputError, ScanError, announcing_compilation
from scanner.experiment import Experiment
from scanner.files import scratch_folder
from scanner.inputs.experiment.settings import heeded
from scanner.maps.checkpoints import Checkpoints
from scanner.maps.chunks import Tiling
from scanner.maps.reading import load
from scanner.regimes import Reason
from scanner.sweep.cluster import Cluster, Scheduler
from scanner.sweep.output import can_resume, check_output, claimed, is_published
from scanner.sweep.progress import progress
from scanner.sweep.threads import Threads

if TYPE_CHECKING:
    import xarray

FEWEST_CHUNKS = 8  # so that a small grid, too, spreads over the cores
LEAST_CHUNK_POINTS, MOST_CHUNK_POINTS = 2**11, 2**14
LEAST_IRREGULAR, MOST_FORCED = 2**5, 2**10  # such points may take a tenth of a second each


def sweep(
    experiment: Experiment,
    path: Path,
    *,
    device: str = "auto",
    workers: int | None = None,
    cluster: Scheduler | None = None,
    overwrite: bool = False,
    is_verbose: bool = False,
) -> None:
    model = experiment.model.resolved()
    experiment = replace(experiment, model=model, solver=heeded(experiment.solver, model))
    if experiment.solver.backend == "fused":
        if device == "gpu":
            raise InputError(
                'device: solver.backend = "fused" runs only on a CPU; choose "auto" or "xla" for a GPU'
            )
        device = "cpu" if device == "auto" else device
    check_output(path, experiment, overwrite)
    tiling = Tiling.of(experiment.shape, chunk_points(experiment))
    with announcing_compilation() if is_verbose else nullcontext():
        _require_r0(experiment)
    warn_of_drains(special_case(model, dict.fromkeys(experiment.given, 1.0) | experiment.fixed))
    pool = Threads(device, workers) if cluster is None else Cluster(cluster, device)
    with closing(pool), claimed(path) as checkpoints:
        check_output(path, experiment, overwrite)  # another run may have finished before the lock was ours
        if is_published(checkpoints) and overwrite:
            checkpoints.header.unlink()
        is_resumed = can_resume(checkpoints, experiment, overwrite)
        if is_verbose:
            print(*_announcement(experiment), f"Running on {pool}.", sep="\n", file=sys.stderr, flush=True)
        try:
            if not is_resumed:
                checkpoints.begin(experiment, tiling)
            # A chunk may be damaged on the disk after it was saved, which assembly finds out.
            for _ in range(3):
                _compute_missing(experiment, checkpoints, pool, is_verbose)
                with timed("assembling the map"):
                    if checkpoints.publish():
                        return checkpoints.remove()
            raise ScanError(f"{checkpoints.folder}: chunks come back damaged from this disk")
        except OSError as error:
            raise ScanError(
                f"{path}: writing failed: {error.strerror or error}. Finished work is kept in "
                f"{checkpoints.folder}; make room and run the same command again to resume"
            ) from error


def swept_in_memory(
    experiment: Experiment, scan: Callable[[Experiment, Path], None] = sweep
) -> xarray.Dataset:
    with scratch_folder() as folder:
        scan(experiment, path := folder / "map.h5")
        with load(path) as dataset:
            return dataset.load()


def chunk_points(experiment: Experiment) -> int:
    """The same on every device, so that any of them can resume a run. This also vets the model."""
    classifier = Classifier(experiment.model, basins=experiment.basins)
    most = min(classifier.capacity(), MOST_FORCED if experiment.model.forcing_period else MOST_CHUNK_POINTS)
    least = LEAST_IRREGULAR if classifier.system.may_be_irregular else LEAST_CHUNK_POINTS
    return min(most, max(experiment.size // FEWEST_CHUNKS, least))


def _require_r0(experiment: Experiment) -> None:
    """R0 can be given only where it has a meaning, and a sample of the points tells if it has none."""
    model = experiment.model
    if not (experiment.gives_r0 and model.derives_r0) or system_of(model).reduces_to_level:
        return
    classifier = Classifier(model, experiment.solver, experiment.basins, outputs=experiment.outputs)
    sample = np.r_[0, experiment.size - 1, np.random.default_rng(0).choice(experiment.size, 62)]
    if (classifier.without_runs(experiment.values_at(sample))["reason"] == Reason.no_free_state).all():
        raise InputError(
            f"{experiment.origin or 'model ' + model.name}: R0 cannot be given, since the hosts have "
            f"no attracting equilibrium without infection; give {model.transmission} instead"
        )


def _compute_missing(
    experiment: Experiment, checkpoints: Checkpoints, pool: Threads | Cluster, is_verbose: bool
) -> None:
    tiling = checkpoints.tiling()
    saved = {chunk.facts["index"] for chunk in checkpoints.chunks()}
    done = sum(map(tiling.size, saved))
    if done and is_verbose:
        print(f"Resuming: {done:,} of {experiment.size:,} points are done.", file=sys.stderr, flush=True)
    lacking = 0
    missing = [chunk for chunk in range(len(tiling)) if chunk not in saved]
    with (
        announcing_compilation() if is_verbose else nullcontext(),
        progress(experiment.size, done, is_verbose) as advance,
        closing(pool.compute(experiment, tiling, missing)) as chunks,
    ):
        for chunk in chunks:
            with timed("saving chunks"):
                checkpoints.save(chunk)
            advance(tiling.size(chunk.facts["index"]))
            lacking += chunk.facts["work"].get("without_r0", 0)
    warn_of_missing_r0(experiment.model, lacking)


def _announcement(experiment: Experiment) -> list[str]:
    model = experiment.model
    grid = " × ".join(f"{length:,} {name}" for name, length in experiment.dimensions.items())
    layout = f"a table of {', '.join(experiment.varied)}" if experiment.is_table else grid
    lines = [f"Scanning {model.name} at {experiment.size:,} points: {layout}."]
    if experiment.draws:
        lines.append(f"Uncertain: {', '.join(experiment.draws.values)}")
    if experiment.defaulted:
        lines.append(
            "Defaults: " + ", ".join(f"{name}={experiment.fixed[name]:g}" for name in experiment.defaulted)
        )
    return lines + remarks(model)
