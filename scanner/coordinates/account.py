"""What the scanner has understood of a model, in words."""

from collections.abc import Iterable

import numpy as np

from scanner.arrays import Columns, Mask
from scanner.coordinates.building import system_of
from scanner.coordinates.system import System
from scanner.errors import notice
from scanner.models.contract import Model
from scanner.models.file_model import CellModel
from scanner.models.network.lumping import LEVEL
from scanner.regimes import UNANSWERED
from scanner.structure.signs import removal_advice

MOST_LISTED = 6


def account(model: Model) -> dict[str, str]:
    """By topic, and only what applies."""
    system = system_of(model)
    if (structure := system.structure) is None:
        return {}
    cells = system.model or model
    diseased = {model.infected[0] if name == LEVEL else name for name in cells.in_words(structure.diseased)}

    def listed(names: Iterable[str], glue: str = ", ") -> str:
        return glue.join(cells.in_words(list(names)))

    groups = [
        (listed(own, " + "), not set(own).isdisjoint(structure.diseased)) for own, _ in structure.siphons
    ]
    strains = [words for words, is_infected in groups if is_infected]
    unlisted = listed(name for name in structure.diseased if name not in cells.infected)
    topics = {
        "groups": _groups(model, system),
        "conserved": _some(total.in_words(cells) for total in structure.totals),
        "strains": _some(strains) if len(strains) > 1 else "",
        "can die out": _some(words for words, is_infected in groups if not is_infected),
        "imports": "cases arrive without infection, and where they do there is no R0" * structure.has_imports,
        "unlisted stages": unlisted and f"{unlisted} (infected too, but no part of the level)",
        "between 0 and 1": listed(structure.bounded),
        "has a ceiling": _some(listed(each.members, " + ") for each in structure.remainders),
        "only keep count": listed(name for name in cells.compartments if name not in system.names),
        "new infections": model.infections_among([name.partition("[")[0] for name in diseased]).words
        if model.derives_r0
        else "",
        "forcing period": str(model.forcing_period or ""),
        "equilibria": "along the infected level" if system.reduces_to_level else "by invasion",
    }
    return {topic: words for topic, words in topics.items() if words}


def _some(parts: Iterable[str]) -> str:
    """Each group may bring its own."""
    first, *others = [*parts] or [""]
    return (
        "; ".join([first, *others])
        if len(others) < MOST_LISTED
        else f"{first}; and {len(others)} more like it"
    )


def _groups(model: Model, system: System) -> str:
    if not isinstance(system.model, CellModel):
        return ""
    search = (
        "searched one by one" if system.structure and system.structure.has_groups else "searched together"
    )
    lumping = f", with theta in place of {model.infected[0]}" * (LEVEL in system.names)
    return f"{len(system.names):,} compartments bear on the infection{lumping}, and are {search}"


def warn_of_drains(model: Model) -> None:
    system = system_of(model)
    if not (system.model and system.structure):
        return
    for name in system.model.in_words(system.structure.drained):
        is_watched = not system.reduces_to_level and name in (
            *system.names,
            *system.model.in_words(system.names),
        )
        sequel = (
            "A point at which a run crosses zero is invalid" if is_watched else "It is followed there too"
        )
        notice(f"In {model.name}, {name} can fall below zero, {removal_advice(name)}. {sequel}.")


def lacks_r0(layers: Columns) -> Mask:
    return np.isnan(layers["R0"]) & ~np.isin(layers["regime"], UNANSWERED)


def warn_of_missing_r0(model: Model, count: int) -> None:
    structure = system_of(model).structure
    if count and structure and not structure.has_imports:  # of which the user has been told
        notice(
            f"R0 is NaN at {count:,} {'point' if count == 1 else 'points'}. Either the hosts have no "
            "isolated, attracting state without infection there, or the next-generation matrix does not tell "
            "whether it is invaded. For the latter, check `infected` and `new_infections`."
        )


def remarks(model: Model) -> list[str]:
    """What a scan says of the model as it begins."""
    if model.kind == "built-in":
        return model.remarks()
    topics = (f"{topic}: {words}" for topic, words in account(model).items() if topic != "only keep count")
    return [*model.remarks(), f"Understood: {'. '.join(topics)}."]
