"""What the scanner has understood of a model, in words."""

import numpy as np

from scanner.arrays import Columns, Mask
from scanner.coordinates.building import system_of
from scanner.errors import notice
from scanner.models.contract import Model
from scanner.regimes import UNANSWERED
from scanner.structure.signs import removal_advice


def account(model: Model) -> dict[str, str]:
    """By topic, and only what applies."""
    system = system_of(model)
    if (structure := system.structure) is None:
        return {}
    groups = [
        (" + ".join(members), not set(members).isdisjoint(model.infected)) for members, _ in structure.siphons
    ]
    strains = [words for words, is_infected in groups if is_infected]
    scanned = (*structure.uninfected, *model.infected)
    topics = {
        "conserved": "; ".join(map(str, structure.totals)),
        "strains": "; ".join(strains) if len(strains) > 1 else "",
        "can die out": "; ".join(words for words, is_infected in groups if not is_infected),
        "imports": "cases arrive without infection, and where they do there is no R0" * structure.has_imports,
        "unlisted stages": ", ".join(name for name in structure.diseased if name not in model.infected),
        "between 0 and 1": ", ".join(structure.bounded),
        "has a ceiling": "; ".join(" + ".join(each.members) for each in structure.remainders),
        "only keep count": ", ".join(name for name in model.compartments if name not in scanned),
        "new infections": model.infections_among(structure.diseased).words if model.derives_r0 else "",
        "forcing period": str(model.forcing_period or ""),
        "equilibria": "along the infected level" if system.reduces_to_level else "by invasion",
    }
    return {topic: words for topic, words in topics.items() if words}


def warn_of_drains(model: Model) -> None:
    system = system_of(model)
    for name in system.structure.drained if system.structure else ():
        is_watched = not system.reduces_to_level and name in system.names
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
    return [f"Understood: {'. '.join(topics)}."]
