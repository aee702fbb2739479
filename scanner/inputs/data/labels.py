"""Labels of groups, which two files seldom spell alike: 0-4, [0,5), "0 to 4" and X0.4 are one age group."""

import re
from collections.abc import Sequence

from scanner.inputs.numbers import ascii_digits
from scanner.models.data import Labels

_NUMBER = re.compile(r"\d+")
_BELOW = re.compile(r"\s*(<|≤|under|less|below)", re.IGNORECASE)
_COUNTER = re.compile(r"(?:V|X|\.\.\.|Column ?|\[,?)?(\d+)(?:\.0*)?(?:,?\])?")  # as R, pandas and Excel count


def numbering(labels: Sequence[str]) -> list[int] | None:
    """The place of each, if they only count the groups from 0 or from 1."""
    found = [_COUNTER.fullmatch(label) for label in labels]
    numbers = [int(match[1]) for match in found if match]
    if len(numbers) == len(labels) and sorted(numbers) in ([*range(b, b + len(labels))] for b in (0, 1)):
        return [number - min(numbers) for number in numbers]
    return None


def ages(labels: Sequence[str]) -> list[int] | None:
    """The number at which each begins, if all have one of their own."""
    found = [_NUMBER.search(ascii_digits(label)) for label in labels]
    starts = [
        0 if _BELOW.match(label) else int(match[0][:12])
        for label, match in zip(labels, found, strict=True)
        if match
    ]
    return starts if len(set(starts)) == len(labels) else None


def places_among(labels: Sequence[str], known: Sequence[str]) -> list[int | None]:
    """Where each label stands among those that are known: by its spelling, or else by its age."""

    def places(own: Sequence[object], others: Sequence[object]) -> list[int | None]:
        return [others.index(key) if key in others else None for key in own]

    spelt = places(
        *([" ".join(ascii_digits(x).casefold().split()) for x in each] for each in (labels, known))
    )
    own, others = ages(labels), ages(known)
    if None in spelt and own and others:
        return places(own, others)
    return spelt


def tidied(labels: Sequence[str]) -> Labels:
    """None unless each group has one. Whole numbers lose the decimals that NumPy gives them."""
    return tuple(map(_without_zeros, labels)) if labels and all(labels) else None


def _without_zeros(label: str) -> str:
    is_float = re.fullmatch(r"\d+\.\d+([eE][-+]?\d\d?)?", label)
    return str(int(float(label))) if is_float and float(label).is_integer() else label
