"""What a study adds to its map: draws, and formulas."""

import time
from collections import Counter

import scanner
from experiments.benchmark.processes import ZOO, cost_of_scan, rate_of

PLANE = """
model = "saturated"
[axes]
b = { start = 0.01, stop = 1, num = 100, scale = "log" }
R0 = { start = 0.6, stop = 1.6, num = 100 }
"""
# The same box, once as a grid and once drawn.
PLAIN = "mu1 = { start = 28, stop = 44, num = 40 }\nalpha = { start = 0.6, stop = 1.4, num = 25 }"
DRAWN = "[uncertain]\nmu1 = { uniform = [28, 44] }\nalpha = { uniform = [0.6, 1.4] }\n[draws]\ncount = 1000"


def draws() -> None:
    """100 by 100 points of the bed model, times 1,000 draws or times a grid of as many values."""
    for name, text in (("grid", PLANE + PLAIN), ("draws", PLANE + DRAWN)):
        rate, memory = rate_of(text), cost_of_scan(text).megabytes
        print(f"  {name:<8}{rate:>10,.0f} points/s, {memory:,.0f} MB", flush=True)


def formulas() -> None:
    """Which models of the zoo get a formula for R0, and one for the direction of its bifurcation."""
    counts = Counter[str]()
    for path in sorted(ZOO.glob("*.toml")):
        began, found = time.perf_counter(), scanner.derive(path)
        has = [key for key in ("F", "R0", "backward") if found[key]]
        remark = "" if found.backward else found.notes[-1]
        print(
            f"  {path.stem:<24}{time.perf_counter() - began:5.1f} s  {' '.join(has):<14}{remark}", flush=True
        )
        counts.update(["models", *has])
    print("  " + ", ".join(f"{key}: {count}" for key, count in counts.items()))
