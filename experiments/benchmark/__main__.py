"""python -m experiments.benchmark [SECTION ...] runs some sections, or all of them, on the CPU."""

import json
import re
import sys
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

import scanner
from experiments.benchmark.anatomy import anatomy
from experiments.benchmark.groups import cost_in_stages, seirs_in
from experiments.benchmark.peers import DURATIONS, beside_peers
from experiments.benchmark.processes import (
    RELEASE,
    ROOT,
    SCRATCH,
    ZOO,
    cost_of,
    cost_of_scan,
    last_release,
    rate_at,
    rate_of,
    saved,
)
from experiments.benchmark.studies import draws, formulas
from experiments.benchmark.theory import commands, diagrams
from experiments.benchmark.zoo import table_of, time_model
from scanner.checks.baseline import Rival, plain_scanner
from scanner.checks.reference import score_scan
from scanner.checks.timing import score_rival, time_rival, time_scan
from scanner.coordinates.building import system_of
from scanner.inputs.experiment.reader import read_experiment, resolve_model
from scanner.sweep.devices import describe_workers, worker_devices

EXPERIMENTS = ROOT / "experiments"
FILES = {name: EXPERIMENTS / f"{name}.toml" for name in ("nonmonotone", "verhulst", "capacity", "network")}
FILES = {"saturated": EXPERIMENTS / "beds.toml"} | FILES
TEXTS = {name: path.read_text() for name, path in FILES.items()}
CORES = worker_devices("cpu", None)


def row(name: str, rate: float, right: float | None, remark: str = "") -> None:
    share = "" if right is None else f"{right:.1%} right"
    print(f"  {name:<46}{rate:>10,.{0 if rate > 100 else 1}f} points/s  {share:>12}  {remark}", flush=True)


def timed(name: str, experiment: str, right: float | None = None) -> float:
    row(name, rate := rate_of(experiment), right)
    return rate


def beside_release(name: str, experiment: str, right: float | None = None, repeats: int = 3) -> None:
    rate, before = (rate_of(experiment, tree, repeats=repeats) for tree in (ROOT, last_release()))
    row(name, rate, right, f"{rate / before:.2f} times {RELEASE}'s {before:,.0f}")


def thinned(experiment: str, every: int = 2) -> str:
    """The same box with fewer points along its first two axes."""
    return re.sub(r"num = (\d+)", lambda match: f"num = {int(match[1]) // every}", experiment, count=2)


def rivals() -> None:
    """The box of beds.toml, beside the share of the reference rows that each gets right."""
    box = read_experiment(FILES["saturated"])
    ours = time_scan(box, 3, device="cpu").rate
    row("scan", ours, score_scan("saturated", device="cpu").share_right)

    def best(name: str, variants: dict[str, Rival], count: int, repeats: int) -> None:
        rights = {label: score_rival(regimes, "saturated").share_right for label, regimes in variants.items()}
        rate, label = max((time_rival(variants[label], box, count, repeats), label) for label in variants)
        row(f"{name}{label}", rate, rights[label], f"the scan is {ours / rate:.3g} times as fast")

    tuned = {f", {size} a call": plain_scanner(box.model, 500.0, size, CORES) for size in (32, 128, 512)}
    best("vmap(diffeqsolve)", tuned, 1024 * len(CORES), 1)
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
    for name, text in TEXTS.items():
        beside_release(name, text, score_scan(name, device="cpu").share_right)
        right = score_scan(name, {"precision": "mixed"}, device="cpu").share_right
        timed("  mixed", thinned(text) + '[solver]\nprecision = "mixed"', right)
        file = json.dumps(str(EXPERIMENTS / "models" / f"{name}.toml"))
        timed("  as a model file", thinned(text).replace(f'model = "{name}"', f"model = {file}"))


def peers() -> None:
    """Four published models near the rows of their tables, and the share of the rows that each gets right."""
    if not find_spec("heyoka"):
        return print('  The peers need pip install ".[benchmark]".')
    for name in DURATIONS:
        ours, *others = beside_peers(name, len(CORES))
        row(name, ours.rate, ours.right)
        for each in others:
            row(
                f"  {each.name}",
                each.rate,
                each.right,
                f"the scan is {ours.rate / each.rate:,.0f} times as fast",
            )
    return None


def zoo() -> None:
    """Each model's first scan of its table, and its rate nearby beside a SciPy loop on each core."""
    gains, general = [], []
    for path in sorted(ZOO.glob("*.toml")):
        model = resolve_model(path)
        if model.forcing_period or table_of(path)["stable_irregular"].any():  # no loop would see those rest
            continue
        (first, first_before), (rate, before), loop_rate, undecided = time_model(path, len(CORES))
        gains.append(rate / loop_rate)
        if not system_of(model).reduces_to_level:
            general.append((rate / before, first / first_before))
        remark = (
            f"{rate / before:.1f} times {RELEASE}, {gains[-1]:,.0f} times SciPy; {undecided:.2%} undecided"
        )
        row(path.stem, rate, None, f"{remark}; first scan {first:.1f} s, {first / first_before:.2f} times")
    (gain, first), least = np.exp(np.log(general).mean(axis=0)), min(general)[0]
    print(f"  Against SciPy, the least gain is {min(gains):,.0f}, and the median {np.median(gains):,.0f}.")
    print(f"  Against {RELEASE}, the {len(general)} in logarithms gain {gain:.2f} in the geometric mean,")
    print(f"  and at least {least:.2f}. Their first scans take {first:.2f} times as long.")


def seasons() -> None:
    """The map of measles.toml, kept as out/measles.h5; and 40 by 40 of it, with a cosine and with terms."""
    text = (EXPERIMENTS / "measles.toml").read_text()
    for model in (ZOO / "measles_seasonal.toml", EXPERIMENTS / "benchmark" / "terms.toml"):
        own = text.replace('"../data/zoo/measles_seasonal.toml"', json.dumps(str(model)))
        for tree in (ROOT, last_release()):
            cost_of_scan(thinned(own, 40), tree)  # which compiles
        beside_release(model.stem, thinned(own, 5), repeats=1)
    out = ROOT / "out" / "measles.h5"
    cost = cost_of(
        "-m", "scanner", "run", EXPERIMENTS / "measles.toml", "-o", out, "--overwrite", "--device", "cpu"
    )
    with scanner.load(out) as found:
        undecided = float((found.regime == scanner.Regime.undecided).mean())
        remark = f"{cost.seconds:.0f} s, {cost.megabytes:,.0f} MB, {undecided:.2%} undecided"
        row("the whole map", found.regime.size / cost.seconds, None, remark)


def parts() -> None:
    """Microseconds a point, on one worker."""
    for name in ("beds", "network", "strains", "measles"):
        times = anatomy(read_experiment(EXPERIMENTS / f"{name}.toml"))
        print(f"  {name:<12}" + ", ".join(f"{part} {value:.2f}" for part, value in times.items()), flush=True)
    grid = read_experiment(saved(thinned(TEXTS["saturated"])))
    shuffled = grid.values_at(np.random.default_rng(0).permutation(grid.size))
    table = replace(grid, varied={name: shuffled[name] for name in grid.varied}, is_table=True)
    rate, in_order = np.max(
        [[time_scan(each, 1, "cpu").rate for each in (table, grid)] for _ in range(5)], axis=0
    )
    row("a table in random order", rate, None, f"{rate / in_order:.2f} times the same points as a grid")


def networks() -> None:
    """A sixteenth of the grid of network.toml, or less, by the number of degree classes."""
    text = thinned(TEXTS["network"], 4)
    rate = timed("100 classes", text)
    wide = timed("10,000 classes", text.replace("max_degree = 100", "max_degree = 10000"))
    print(f"  10,000 classes cost {rate / wide:.2f} times 100.")
    right = score_scan("network", network={"groups": "all"}, device="cpu").share_right
    every = thinned(TEXTS["network"], 8).replace("[network]", '[network]\ngroups = "all"')
    timed('100 classes, groups = "all"', every, right)
    plain = plain_scanner(resolve_model("network", {"groups": "all"}), 5000.0, 32, CORES)
    right = score_rival(plain, "network").share_right
    plain_rate = time_rival(plain, read_experiment(FILES["network"]), 64 * len(CORES))
    row("vmap(diffeqsolve), 101 equations", plain_rate, right)
    print(f"  A million points take {cost_of_scan(TEXTS['network']).megabytes:,.0f} MB.")
    np.savetxt(SCRATCH / "edges.txt", np.random.default_rng(0).integers(10**5, size=(10**6, 2)), "%d")
    began = time.perf_counter()
    resolve_model("network", {"edges": str(SCRATCH / "edges.txt")})
    print(f"  An edge list of a million lines loads in {time.perf_counter() - began:.1f} s.")


def groups() -> None:
    """SEIRS along R0 by its number of age groups; the two examples; and a step by the number of stages."""
    for count, points in ((1, 200_000), (16, 4096), (85, 512)):
        model = seirs_in(count) if count > 1 else ZOO / "seirs.toml"
        text = f"model = {json.dumps(str(model))}\n[axes]\nR0 = {{ start = 0.6, stop = 6, num = COUNT }}"
        first = cost_of_scan(text.replace("COUNT", "16"), is_cold=True)
        rate = rate_at(model, {"R0": np.linspace(0.6, 6, points)})
        memory = cost_of_scan(text.replace("COUNT", str(points))).megabytes
        row(
            f"{count} groups",
            rate,
            None,
            f"first scan {first.seconds:.1f} s; {max(memory, first.megabytes):,.0f} MB",
        )
    for name in ("ages", "vaccine"):
        text = (EXPERIMENTS / f"{name}.toml").read_text()
        timed(f"{name}.toml", text.replace('"models/', json.dumps(f"{EXPERIMENTS / 'models'}/")[:-1]))
    for stages in (3, 10, 25, 50, 100):
        print(
            "  {} stages: {:,.0f} ns a step, {:,.0f} µs a point".format(stages, *cost_in_stages(stages)),
            flush=True,
        )


def scaling() -> None:
    """Whole commands, with a warm compile cache."""
    text = TEXTS["saturated"]
    # In turns, so that a slow spell of the machine hits both alike.
    rates = [[rate_of(text, cores=cores) for cores in (1, len(CORES))] for _ in range(3)]
    one, every = np.max(rates, axis=0)
    row("one core", one, None)
    row(f"{len(CORES)} cores", every, None, f"{every / one:.2f} times one")
    small = text.replace("num = 32", "num = 6")
    now, before = (
        min(cost_of_scan(small, tree).seconds for _ in range(4)) for tree in (ROOT, last_release())
    )
    imports = min(cost_of("-c", "import jax, diffrax").seconds for _ in range(4))
    print(f"  A small scan takes {now:.2f} s; {RELEASE} {before:.2f} s; imports {imports:.2f} s.")
    for size in (1, 10):
        cost = cost_of_scan(text.replace("num = 32", f"num = {32 * size}", 1))
        print(f"  {size} × 1,048,576 points take {cost.seconds:.1f} s and {cost.megabytes:,.0f} MB.")
    with scanner.load(SCRATCH / "map.h5"):
        began = time.perf_counter()
        scanner.load(SCRATCH / "map.h5").isel(alpha=16, R0=16).load().close()
        print(f"  A slice of the larger map loads whole in {time.perf_counter() - began:.2f} s.")


def stand_ins() -> None:
    """The GPU's plan on the CPU; and the host's ceiling, with a stand-in for a GPU that answers at once."""
    program = "-m", "experiments.benchmark.stand_in"
    useful, small = json.loads(cost_of(*program, "lane_use").output)
    print(f"  {useful:.1%} of the demo's lane-steps are useful; 1,000 points take 1/{1 / small:.0f} as many.")
    counts = 1, len(CORES)
    rates = [[float(cost_of(*program, "ceiling", cores=cores).output) for cores in counts] for _ in range(3)]
    one, every = np.max(rates, axis=0)
    row("one core", one, None)
    row(f"{len(CORES)} cores", every, None, f"{every / one:.2f} times one")


def backends() -> None:
    """The million-point maps on both back ends, and each point at which their regimes differ."""
    for name, text in TEXTS.items():
        fused = scanner.run(FILES[name], device="cpu")
        began = time.perf_counter()
        xla = scanner.run(saved(text + '[solver]\nbackend = "xla"'), device="cpu")
        differing = np.argwhere(fused.regime.values != xla.regime.values)
        print(
            f"  {name:<12}{len(differing)} differ; XLA took {time.perf_counter() - began:.0f} s", flush=True
        )
        for index in differing:
            cell, other = (each.regime[tuple(index)] for each in (fused, xla))
            values = " ".join(f"{axis}={value.item()!r}" for axis, value in cell.coords.items())
            print(
                f"    {values}: {scanner.Regime(cell.item()).name}, XLA {scanner.Regime(other.item()).name}"
            )


def comparison() -> None:
    """Seconds for holding each million-point map against theory, with 2,000 points checked by integration."""
    for name, path in FILES.items():
        dataset, seconds = scanner.run(path, device="cpu"), []
        for _ in range(2):
            began = time.perf_counter()
            result = scanner.compare(dataset, cycles=2000)
            seconds.append(time.perf_counter() - began)
        counts = ", ".join(
            f"{result[key]:,} {key}" for key in ("confirmed", "open", "verified", "contradicted", "undecided")
        )
        print(f"  {name:<12}{min(seconds):.1f} s: {counts}; work: {dataset.attrs['work']}", flush=True)


def boundaries() -> None:
    """All of the demo's along b, beside its scan, past start-up."""
    scanner.boundaries(scanner.run(saved(thinned(TEXTS["saturated"], 8)), device="cpu"), "b", device="cpu")
    began = time.perf_counter()
    dataset, scanned = scanner.run(FILES["saturated"], device="cpu"), time.perf_counter()
    count, seconds = scanner.boundaries(dataset, "b", device="cpu").b.size, time.perf_counter() - scanned
    print(f"  {count:,} crossings take {seconds:.1f} s, {seconds / (scanned - began):.1f} times the scan.")


SECTIONS = {
    section.__name__: section
    for section in (
        rivals,
        models,
        peers,
        zoo,
        seasons,
        parts,
        networks,
        groups,
        scaling,
        stand_ins,
        comparison,
        boundaries,
        diagrams,
        commands,
        draws,
        formulas,
        backends,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - SECTIONS.keys():
        sys.exit(f"unknown section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    print(f"On {describe_workers(CORES)}.")
    for key in sys.argv[1:] or SECTIONS:
        print(f"\n{key}: {SECTIONS[key].__doc__}", flush=True)
        SECTIONS[key]()
