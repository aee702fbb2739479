"""A bifurcation diagram in the words and units of a map's layers."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from scanner.analysis.branches.diagram import BifurcationDiagram
from scanner.analysis.branches.joining import Branch
from scanner.analysis.limit_sets import DECADE

MEASURES = ("level", "period", "peak", "log10_trough")
OF_FORMULA = ("y_max", "y_min")


def diagram_content(diagram: BifurcationDiagram) -> dict[str, object]:
    """For JSON."""
    line = diagram.line
    return {
        "model": line.model.name,
        "x": line.name,
        "parameters": dict(line.fixed),
        "branches": [
            {"kind": _kind(each), "stable": each.is_stable, **_columns(diagram, each)}
            for each in diagram.branches
        ],
        "sections": [
            {"x": dots.value, "periods": dots.periods or None, "level": np.exp(dots.u).tolist()}
            | dict(zip(OF_FORMULA, dots.shown, strict=False))
            for dots in diagram.dots
        ],
        "points": [
            {"kind": at.kind, "x": at.value, "level": at.level, "criticality": at.criticality}
            for at in diagram.bifurcations
        ],
    } | ({"y": line.formula.formulas[0][1]} if line.formula else {})


def measures_of(diagram: BifurcationDiagram) -> tuple[str, ...]:
    return MEASURES + (OF_FORMULA if diagram.line.formula else ())


def diagram_rows(diagram: BifurcationDiagram) -> Iterator[Sequence[object]]:
    """A branch's number, the kind, whether it is stable, the parameter and the `measures_of` it."""
    nothing = [None] * (len(measures_of(diagram)) - 1)
    for number, branch in enumerate(diagram.branches, 1):
        columns = _columns(diagram, branch)
        table = (columns.get(name, [None] * len(branch.rows)) for name in ("x", *measures_of(diagram)))
        yield from (
            [number, _kind(branch), str(branch.is_stable).lower(), *row] for row in zip(*table, strict=True)
        )
    for number, dots in enumerate(diagram.dots, len(diagram.branches) + 1):
        period = dots.periods * diagram.line.model.period_of(
            {**diagram.line.fixed, diagram.line.name: dots.value}
        )
        kind = ("irregular", "endemic", "cycle")[min(dots.periods, 2)]
        yield from (
            [number, kind, "true", dots.value, math.exp(u), period or None, None, None, *dots.shown]
            for u in dots.u
        )
    yield from ([None, at.kind, None, at.value, at.level, *nothing] for at in diagram.bifurcations)


def _kind(branch: Branch) -> str:
    return (
        "cycle"
        if branch.is_cycle
        else "endemic"
        if any(row[1] > -math.inf for row in branch.rows)
        else "free"
    )


def _columns(diagram: BifurcationDiagram, branch: Branch) -> dict[str, list[float | None]]:
    x, high, low, period, *shown = np.transpose(branch.rows)
    measures = {"period": period, "peak": np.exp(high), "log10_trough": low / DECADE}
    columns = {"x": x} | (measures if branch.is_cycle else {"level": np.exp(high)})
    columns |= dict(zip(OF_FORMULA, shown, strict=True)) if diagram.line.formula else {}
    return {
        name: [at if math.isfinite(at) else None for at in column.tolist()]
        for name, column in columns.items()
    }
