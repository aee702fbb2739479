"""The curves of users' models: how much they explain, and what the commands of theory cost."""

import os
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np

import scanner
from experiments.benchmark.processes import (
    RELEASE,
    ROOT,
    SCRATCH,
    ZOO,
    Cost,
    cost_of,
    cost_of_scan,
    last_release,
    saved,
)
from experiments.benchmark.slices import BEDS, SLICES, experiment_text, explained, zoo_slice


def diagrams() -> None:
    """A slice of each unforced model of the zoo, 32 by 32: the neighbours that differ, and their curves."""
    total = Counter[str]()
    for name in SLICES:
        dataset, began = scanner.run(saved(zoo_slice(name, 32)), device="cpu"), time.perf_counter()
        curves = scanner.curves(dataset)
        seconds, outcomes = time.perf_counter() - began, explained(dataset, curves)
        counts = ", ".join(f"{count} {word}" for word, count in outcomes.items())
        print(f"  {name:<24}{seconds:5.1f} s: {counts}; {len(curves.untraced)} untraced", flush=True)
        total += outcomes
    print(f"  {total['right']:,} of {total.total():,} pairs have a curve of the right kind between them.")


def commands() -> None:
    """Seconds for the commands of theory on models of a user's own, 24 by 24, each with an empty cache."""
    models = BEDS | {ZOO / f"{name}.toml": SLICES[name] for name in ("reinfection", "rival_strains")}
    for model, axes in models.items():
        cost_of_scan(text := experiment_text(model, axes, 24))
        (other, ends), (along, _), path = *axes.items(), SCRATCH / "map.h5"
        line = f"{other}={np.sqrt(ends[0] * ends[1]) or ends[1]}"
        for words in (
            ("curves", path),
            ("compare", path),
            ("boundaries", path, "--along", along, "--at", line),
            ("plot", path, "-o", SCRATCH / "map.png"),
        ):
            now, then = (
                cost_of("-m", "scanner", *words, tree=at, is_cold=True) for at in (ROOT, last_release())
            )
            _beside(model, words[0], now, then)
        now, then = (_boundaries_after_scan(text, along, tree) for tree in (ROOT, last_release()))
        _beside(model, "whole map", now, then)


def _boundaries_after_scan(experiment: str, along: str, tree: Path) -> Cost:
    """With only the scan's own kernels in the cache."""
    cache, path = tempfile.mkdtemp(dir=SCRATCH), SCRATCH / "map.h5"
    with mock.patch.dict(os.environ, SCANNER_CACHE=cache):
        cost_of_scan(experiment, tree)
        return cost_of("-m", "scanner", "boundaries", path, "--along", along, tree=tree)


def _beside(model: Path, command: str, now: Cost, then: Cost) -> None:
    ratio = f"{then.seconds / now.seconds:.1f} times as fast as {RELEASE}'s {then.seconds:.1f} s"
    print(f"  {model.stem:<16}{command:<12}{now.seconds:5.1f} s, {ratio}", flush=True)
