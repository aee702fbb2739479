"""The names and colours of a portrait's attractors and trajectories, which all its panels share."""

from typing import NamedTuple

from scanner.analysis.limit_sets import LimitSets
from scanner.analysis.portrait import PhasePortrait
from scanner.analysis.sections import periods_of
from scanner.plots.style.palette import CYCLE_INK, ENDEMIC_INK, FREE_INK, IRREGULAR_INK, Pen

# The line and the tint of the first attractor of a kind, and of the next.
COLOURS = {
    "free": [(FREE_INK, "#ececec")],
    "endemic": [(ENDEMIC_INK, "#cfe3f4"), ("#00876a", "#cdeee0")],
    "cycle": [(CYCLE_INK, "#fbdccb"), ("#9a6a00", "#f8efc0"), ("#c2368a", "#f8d8ea")],
    "irregular": [(IRREGULAR_INK, "#e6daf3")],
}
NAMES = {"free": "disease-free", "endemic": "endemic", "cycle": "cycle", "irregular": "irregular"}
START_INKS = (ENDEMIC_INK, "#d99400", "#00876a")


class AttractorStyle(NamedTuple):
    name: str
    ink: str
    tint: str


def attractor_styles(limit_sets: LimitSets) -> list[AttractorStyle]:
    kinds, styles = [at.kind for at in limit_sets.attractors], []
    for index, kind in enumerate(kinds):
        rank = kinds[:index].count(kind)
        ink, tint = COLOURS[kind][rank % len(COLOURS[kind])]
        styles.append(AttractorStyle(_name(kind, rank, kinds.count(kind)), ink, tint))
    return styles


def _name(kind: str, rank: int, count: int) -> str:
    if count == 2:
        pair = ("inner", "outer") if kind == "cycle" else ("lower", "upper")
        return f"{pair[rank]} {NAMES[kind]}"
    return NAMES[kind] if count == 1 else f"{kind} {rank + 1}"


def trajectory_pens(portrait: PhasePortrait) -> list[Pen]:
    space, count = portrait.space, len(portrait.trajectories)
    styles = attractor_styles(space.limit_sets)
    pens: list[Pen] = []
    for index, (_, attractor) in enumerate(portrait.trajectories):
        if attractor is not None and index in portrait.sections and space.forcing_period:
            periods = periods_of(space, space.limit_sets.attractors[attractor])
            label = f"period {periods}" if periods else NAMES["irregular"]
            taken = any(pen["label"] == label for pen in pens)
            pens.append(Pen(label=f"{label}, another" if taken else label, color=styles[attractor].ink))
        elif attractor is not None:
            pens.append(Pen(label=f"{styles[attractor].name} outcome", color=styles[attractor].ink))
        elif 1 < count <= len(START_INKS):
            pens.append(Pen(label=f"trajectory {index + 1}", color=START_INKS[index]))
        else:
            pens.append(Pen(label="trajectory", color=ENDEMIC_INK))
    return pens
