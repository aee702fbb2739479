"""What only a fresh process can show: start-up, peak memory, the use of cores, and another release."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanner.arrays import Columns

ROOT = Path(__file__).parents[2]
ZOO = ROOT / "data" / "zoo"
RELEASE = "597f228"
# Only public names, which every release has. The first scan pays the start-up.
TIMED_SCAN = """
import sys, time, scanner
seconds = []
for _ in range(int(sys.argv[2])):
    began = time.perf_counter()
    with scanner.run(sys.argv[1], sys.argv[1] + ".h5", overwrite=True, device="cpu") as found:
        seconds.append(time.perf_counter() - began)
print(found.regime.size / min(seconds))
"""
# Reading the model and opening its map take as long for a few points as for all, and are left out.
TIMED_POINTS = """
import sys, time, numpy, scanner
def seconds(count):
    began = time.perf_counter()
    scanner.scan(sys.argv[1], points={name: points[name][:count] for name in points}, device="cpu")
    return time.perf_counter() - began
points = dict(numpy.load(sys.argv[2]))
count = len(next(iter(points.values())))
few, every = (min(seconds(size) for _ in range(2)) for size in (16, count))
print((count - 16) / (every - few))
"""
_scratch = tempfile.TemporaryDirectory()
SCRATCH = Path(_scratch.name)


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    output: str


@cache
def last_release() -> Path:
    """A copy of it, from the history of this checkout."""
    archive = subprocess.run(["git", "archive", RELEASE, "scanner"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"This section needs commit {RELEASE}, and so a clone with its history.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(SCRATCH / RELEASE, filter="data")
    return SCRATCH / RELEASE


def cost_of(
    *arguments: str | Path, tree: Path = ROOT, cores: int | None = None, is_cold: bool = False
) -> Cost:
    """Of running Python on the scanner in `tree`, on the first `cores` cores, perhaps with an empty cache."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    # A child's peak memory starts at its parent's, so a small process stands between.
    launcher = (
        f"import os, resource, subprocess, sys, time; os.sched_setaffinity(0, {allowed});"
        "t = time.perf_counter(); subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    # Both releases start from bytecode, as an installed package does.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment |= {"SCANNER_CACHE": tempfile.mkdtemp(dir=SCRATCH)} if is_cold else {}
    done = subprocess.run(command, cwd=tree, env=environment, check=True, capture_output=True, text=True)
    *output, last = done.stdout.splitlines()
    seconds, megabytes = map(float, last.split())
    return Cost(seconds, megabytes, "\n".join(output))


def saved(experiment: str) -> Path:
    (SCRATCH / "experiment.toml").write_text(experiment)
    return SCRATCH / "experiment.toml"


def cost_of_scan(experiment: str, tree: Path = ROOT, is_cold: bool = False) -> Cost:
    """Of the whole command, for the text of an experiment file. It writes `map.h5` in `SCRATCH`."""
    words = "run", saved(experiment), "-o", SCRATCH / "map.h5", "--overwrite", "--device", "cpu"
    return cost_of("-m", "scanner", *words, tree=tree, is_cold=is_cold)


def rate_of(experiment: str, tree: Path = ROOT, cores: int | None = None, repeats: int = 2) -> float:
    """Points a second, past start-up."""
    return float(cost_of("-c", TIMED_SCAN, saved(experiment), str(repeats), tree=tree, cores=cores).output)


def rate_at(model: Path, points: Columns, tree: Path = ROOT) -> float:
    """Points a second, past start-up."""
    np.savez(SCRATCH / "points.npz", allow_pickle=False, **points)
    return float(cost_of("-c", TIMED_POINTS, model, SCRATCH / "points.npz", tree=tree).output)
