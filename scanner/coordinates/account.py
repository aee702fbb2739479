"""What the scanner has understood of a model, in words."""

from scanner.coordinates.building import system_of
from scanner.models.contract import Model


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
        "only keep count": ", ".join(name for name in model.compartments if name not in scanned),
        "new infections": model.infections_among(structure.diseased).words if model.derives_r0 else "",
        "forcing period": str(model.forcing_period or ""),
        "equilibria": "along the infected level" if system.reduces_to_level else "by invasion",
    }
    return {topic: words for topic, words in topics.items() if words}


def remarks(model: Model) -> list[str]:
    """What a scan says of the model as it begins."""
    if model.kind == "built-in":
        return model.remarks()
    topics = (f"{topic}: {words}" for topic, words in account(model).items() if topic != "only keep count")
    return [f"Understood: {'. '.join(topics)}."]
