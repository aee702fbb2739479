"""python -m experiments.benchmark [SECTION ...] runs some sections, or all of them, on the CPU."""

import sys
import tempfile
import time
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import scanner
from experiments.benchmark.anatomy import anatomy
from experiments.benchmark.processes import cost_of, cost_of_scan, rate_on
from scanner.checks.baseline import Rival, plain_scanner
from scanner.checks.timing import score_rival, score_scan, time_rival, time_scan
from scanner.experiment import Experiment, Solver
from scanner.inputs.experiment.reader import read_experiment, resolve_model
from scanner.sweep.devices import describe_workers, worker_devices

EXPERIMENTS = Path(__file__).parents[1]
FILES = {name: EXPERIMENTS / f"{name}.toml" for name in ("nonmonotone", "verhulst", "capacity", "network")}
FILES = {"saturated": EXPERIMENTS / "beds.toml"} | FILES
CORES = worker_devices("cpu", None)


def row(name: str, rate: float, right: float | None, remark: str = "") -> None:
    share = "" if right is None else f"{right:.1%} right"
    print(f"  {name:<34}{rate:>10,.0f} points/s  {share:>12}  {remark}", flush=True)


def thinned(experiment: Experiment, every: int = 2) -> Experiment:
    """The same box with fewer points along its first two axes."""
    return experiment.window((slice(None, None, every),) * 2 + (slice(None),) * (len(experiment.shape) - 2))


def rivals() -> None:
    """The box of beds.toml, beside the share of the reference rows that each gets right."""
    box = read_experiment(FILES["saturated"])
    ours = time_scan(box, 3, device="cpu").rate
    row("scan", ours, score_scan("saturated", device="cpu").share_right)

    def best(name: str, variants: dict[str, Rival], count: int, repeats: int) -> None:
        rights = {label: score_rival(regimes, "saturated").share_right for label, regimes in variants.items()}
        rate, label = max((time_rival(variants[label], box, count, repeats), label) for label in variants)
        row(f"{name}{label}", rate, rights[label], f"the scan is {ours / rate:.3g} times as fast")

    best("vmap(diffeqsolve), one call", {"": plain_scanner(box.model, 500.0, 4096, CORES[:1])}, 4096, 1)
    tuned = {f", {size} a call": plain_scanner(box.model, 500.0, size, CORES) for size in (32, 128, 512)}
    best("the same in threads", tuned, 1024 * len(CORES), 1)
    if not (find_spec("heyoka") and find_spec("numba")):
        return print('  The peers need pip install ".[benchmark]".')
    from experiments.benchmark.scalar import scalar_scanner
    from experiments.benchmark.taylor import taylor_scanner

    best(
        "heyoka",
        {f", {width} lanes": taylor_scanner(500.0, width, len(CORES)) for width in (2, 4, 8)},
        2**14,
        2,
    )
    return best("numba, the same method", {"": scalar_scanner}, box.size // 2, 3)


def models() -> None:
    """Each model's million-point experiment, and a quarter of it in mixed precision and as a model file."""
    for name, path in FILES.items():
        box = read_experiment(path)
        rate, work = time_scan(box, device="cpu")
        steps = work["run_steps"]
        lanes = f"{steps:.0f} steps a point, {steps / work['lane_steps']:.0%} of lanes hold a run"
        repeated = f"{work.get('repeated_thoroughly', 0):.3%} in later passes"
        row(name, rate, score_scan(name, device="cpu").share_right, f"{lanes}, {repeated}")
        rate, work = time_scan(replace(thinned(box), solver=Solver(precision="mixed")), device="cpu")
        right = score_scan(name, {"precision": "mixed"}, device="cpu").share_right
        row("  mixed", rate, right, f"{work.get('repeated_in_double', 0):.1%} repeated in double")
        if name != "network":
            written = resolve_model(EXPERIMENTS / "models" / f"{name}.toml")
            row("  as a model file", time_scan(replace(thinned(box), model=written), device="cpu").rate, None)


def parts() -> None:
    """Microseconds a point, on one worker."""
    for name in ("saturated", "network"):
        times = anatomy(read_experiment(FILES[name]))
        print(f"  {name:<12}" + ", ".join(f"{part} {value:.2f}" for part, value in times.items()), flush=True)


def networks() -> None:
    """The box of network.toml, by the number of degree classes."""
    box = read_experiment(FILES["network"])
    planar, rate = (
        time_scan(thinned(read_experiment(FILES[name])), device="cpu").rate
        for name in ("saturated", "network")
    )
    row("100 classes", rate, None, f"a point costs {planar / rate:.2f} planar points")
    wide = resolve_model("network", {"power_law": {"exponent": 2.5, "max_degree": 10_000}})
    wide_rate = time_scan(replace(thinned(box), model=wide), device="cpu").rate
    row("10,000 classes", wide_rate, None, f"{rate / wide_rate:.2f} times the cost of 100")
    whole = resolve_model("network", {"groups": "all"})
    right = score_scan("network", network={"groups": "all"}, device="cpu").share_right
    row(
        '100 classes, groups = "all"',
        time_scan(replace(thinned(box, 8), model=whole), device="cpu").rate,
        right,
    )
    plain = plain_scanner(whole, 5000.0, 32, CORES)
    right, plain_rate = score_rival(plain, "network").share_right, time_rival(plain, box, 256 * len(CORES))
    row(
        "vmap(diffeqsolve), 101 equations",
        plain_rate,
        right,
        f"the scan is {rate / plain_rate:.0f} times as fast",
    )
    with tempfile.TemporaryDirectory() as folder:
        cost = cost_of_scan(FILES["network"], Path(folder, "map.h5"))
        print(f"  A million points take {cost.megabytes:,.0f} MB.")
        np.savetxt(Path(folder, "edges.txt"), np.random.default_rng(0).integers(10**5, size=(10**6, 2)), "%d")
        began = time.perf_counter()
        resolve_model("network", {"edges": str(Path(folder, "edges.txt"))})
        print(f"  An edge list of a million lines loads in {time.perf_counter() - began:.1f} s.")


def scaling() -> None:
    """Whole commands, with a warm compile cache."""
    one, every = rate_on(1), rate_on(len(CORES))
    row("one core", one, None)
    row(f"{len(CORES)} cores", every, None, f"{every / one:.2f} times one")
    text = FILES["saturated"].read_text()
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name, "map.h5")
        (folder / "small.toml").write_text(text.replace("num = 32", "num = 6"))
        (folder / "large.toml").write_text(text.replace("num = 32", "num = 320", 1))
        small = min(cost_of_scan(folder / "small.toml", out).seconds for _ in range(4))
        imports = min(cost_of("-c", "import jax, diffrax").seconds for _ in range(4))
        print(
            f"  A small scan takes {small:.2f} s, {small / imports:.2f} times the import of jax and diffrax."
        )
        costs = [cost_of_scan(path, out) for path in (FILES["saturated"], folder / "large.toml")]
        for size, cost in zip(("1", "10"), costs, strict=True):
            print(f"  {size} × 1,048,576 points take {cost.seconds:.1f} s and {cost.megabytes:,.0f} MB.")
        with scanner.load(out):
            began = time.perf_counter()
            scanner.load(out).isel(alpha=16, R0=16).load().close()
            print(f"  A slice of the larger map loads whole in {time.perf_counter() - began:.2f} s.")


def comparison() -> None:
    """Seconds for a scan past start-up, and for holding its map against theory."""
    with tempfile.TemporaryDirectory() as folder:
        for name, path in FILES.items():
            for _ in range(2):
                began = time.perf_counter()
                with scanner.run(path, Path(folder, f"{name}.h5"), overwrite=True, device="cpu") as dataset:
                    scanned = time.perf_counter()
                    result, ended = scanner.compare(dataset), time.perf_counter()
            counts = ", ".join(
                f"{result[key]:,} {key}" for key in ("confirmed", "open", "contradicted", "undecided")
            )
            print(f"  {name:<12}scan {scanned - began:.1f}, compare {ended - scanned:.1f}: {counts}")


SECTIONS = {section.__name__: section for section in (rivals, models, parts, networks, scaling, comparison)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"unknown section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    print(f"On {describe_workers(CORES)}.")
    for key in sys.argv[1:] or SECTIONS:
        print(f"\n{key}: {SECTIONS[key].__doc__}", flush=True)
        SECTIONS[key]()
