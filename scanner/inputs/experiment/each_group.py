"""An output with a subscript, such as "deaths[a]", as one output for each group."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

from scanner.errors import suggestion
from scanner.inputs.model.indices import Indexing
from scanner.inputs.model.keys import read_key
from scanner.inputs.model.parser import SUMS
from scanner.inputs.model.scope import Formula
from scanner.inputs.names import plain
from scanner.models.expressions import Index


def for_each_group(text: str, formula: Formula, indexing: Indexing) -> Iterator[tuple[str, Formula]]:
    """Each is named by its labels, as in deaths_0_4, and has a formula that stands alone."""
    if not (key := read_key(text, formula.place)).subscripts:
        yield text, formula
        return
    words, indices = list(map("".join, key.subscripts)), []
    for word in words:
        if (index := indexing.declared.get(plain(word))) is None or index == indexing.degree:
            known = [each.name for each in indexing.declared.values() if each != indexing.degree]
            advice = suggestion(word, known) if known and not index else "leave the subscript out"
            raise formula.place.error(f"{word!r} is no index of groups; {advice}")
        indices.append(index)
    for places in product(*(range(index.size) for index in indices)):
        tokens, labels = formula.tokens, [key.name]
        for index, at in zip(indices, places, strict=True):
            own = indexing.labels.get(index.name)
            tokens = _at_group(tokens, index, at, own)
            labels.append("_".join(re.findall(r"[^\W_]+", own[at])) if own else str(at + 1))
        joined = re.sub(r" (?=[\[\](),])|(?<=[\[(]) ", "", " ".join(tokens))
        yield "_".join(labels), formula._replace(text=joined, tokens=tokens)


def _at_group(tokens: Sequence[str], index: Index, place: int, labels: Sequence[str] | None) -> list[str]:
    """With that position for the index, but for sums that bind the same name."""
    found, is_bound, waiting = list[str](), [False], list(reversed(tokens))
    is_subscript = False
    while waiting:
        token = waiting.pop()
        is_subscript = token == "[" or (is_subscript and token != "]")
        if token == "(":
            binds = found[-1:] and found[-1] in SUMS and [*map(plain, waiting[-1:])] == [plain(index.name)]
            is_bound.append(is_bound[-1] or bool(binds))
        elif token == ")" and len(is_bound) > 1:
            is_bound.pop()
        elif plain(token) == plain(index.name) and not is_bound[-1]:
            number = place + 1
            if is_subscript and re.fullmatch(r"[-+][0-9]{1,9}", shift := "".join(waiting[:-3:-1])):
                number, waiting = number + int(shift), waiting[:-2]
            # A label that is a number may be another group's position.
            is_taken = is_subscript and labels and str(number) in labels and 0 < number <= index.size
            token = f"'{labels[number - 1]}'" if labels and is_taken else str(number)
        found.append(token)
    return found
