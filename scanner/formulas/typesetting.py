"""Names in LaTeX. Whatever a file calls a thing stays text."""

import re

from scanner.inputs.names import GREEK, plain

_SYMBOL = re.compile(rf"({GREEK}|[A-Za-z])(?:_?([A-Za-z0-9]+))?")
_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}


def latex_name(name: str) -> str:
    """`mu1`, `beta_h` and `dI` are letters with subscripts, and so is a cell by its labels."""
    own, _, labels = name.removesuffix("]").partition("[")
    match = _SYMBOL.fullmatch(plain(own))
    if match is None or (
        match[2] and "_" not in own and match[2].isalpha() and match[2].islower() and len(match[2]) > 1
    ):
        letter, marks = rf"\text{{{latex_text(own)}}}", []
    else:
        letter = "\\" * (len(match[1]) > 1) + match[1].replace("epsilon", "varepsilon")
        marks = [match[2] if len(match[2]) == 1 else rf"\mathrm{{{match[2]}}}"] if match[2] else []
    marks += [rf"\text{{{latex_text(labels)}}}"] * bool(labels)
    return f"{{{letter}_{{{','.join(marks)}}}}}" if marks else letter


def latex_text(text: str) -> str:
    return re.sub(
        r"[\\^~{}$&#_%]", lambda sign: _ESCAPES.get(sign[0], "\\" + sign[0]), " ".join(text.split())
    )
