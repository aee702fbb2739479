"""Formulas on a page: for the terminal, and for a paper."""

from collections.abc import Mapping

from scanner.formulas.contract import Formula, Key
from scanner.formulas.typesetting import latex_name

Formulas = Mapping[Key, Formula]
WIDEST, LARGEST = (
    100,
    10,
)  # characters of a matrix in text, and rows of one in LaTeX; others are listed by entry
MATRICES = {"F": "new infections", "V": "transitions"}
FORWARD, BACKWARD = "The bifurcation at R0 = 1 is never backward.", "The bifurcation at R0 = 1 is backward"


def as_text(found: Formulas, rows: list[str], transmission: str, notes: list[str]) -> str:
    parts = []
    if amounts := [f"  {key[1]} = {own.text}" for key, own in found.items() if key[0] == "disease_free"]:
        parts.append(["Disease-free state:", *amounts])
    for name, meaning in MATRICES.items():
        if (name, *rows[:1] * 2) in found:
            table = [[found[name, row, column].text for column in rows] for row in rows]
            parts.append(
                [f"{name}, the {meaning}, for {', '.join(rows)}:", *_matrix_lines(name, rows, table)]
            )
    if ("R0",) in found:
        parts.append([f"R0 = {found['R0',].text}"])
    if ("threshold",) in found:
        coefficients = [f"  {name}: {found[name,].text}" for name in "ab" if (name,) in found]
        source = ["There the coefficients of Castillo-Chavez and Song (2004) are"] * bool(coefficients)
        parts.append([f"R0 is 1 at {transmission} = {found['threshold',].text}", *source, *coefficients])
    if ("backward",) in found:
        sides = (found["backward", side].text for side in ("more", "less"))
        parts.append([_verdict(found) or f"{BACKWARD} if and only if\n  {' > '.join(sides)}"])
    return "\n\n".join("\n".join(part) for part in (*parts, notes))


def _matrix_lines(name: str, rows: list[str], table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    if sum(widths) + 2 * len(widths) <= WIDEST or len(rows) == 1:
        return [f"  [ {'  '.join(map(str.ljust, row, widths))} ]" for row in table]
    entries = [
        (one, other, text)
        for one, row in zip(rows, table, strict=True)
        for other, text in zip(rows, row, strict=True)
    ]
    return [
        *(f"  {name}({one}, {other}) = {text}" for one, other, text in entries if text != "0"),
        "  The rest is 0.",
    ]


def _verdict(found: Formulas) -> str:
    """If it is the same for any parameters."""
    sign = found["backward",]
    return "" if sign.names else f"{BACKWARD} for any parameters." if sign.text == "1" else FORWARD


def as_latex(found: Formulas, rows: list[str], transmission: str, notes: list[str]) -> str:
    lines = [
        rf"{{{latex_name(key[1])}}}^* &= {own.latex}"
        for key, own in found.items()
        if key[0] == "disease_free"
    ]
    for name in (each for each in MATRICES if (each, *rows[:1] * 2) in found):
        if len(rows) <= LARGEST:
            body = r" \\ ".join(" & ".join(found[name, row, column].latex for column in rows) for row in rows)
            lines.append(rf"{name} &= \begin{{pmatrix}} {body} \end{{pmatrix}}")
        else:
            entries = ((key, own) for key, own in found.items() if key[0] == name and own.text != "0")
            lines += [f"{name}({', '.join(map(latex_name, key[1:]))}) &= {own.latex}" for key, own in entries]
    names = {
        "R0": r"\mathcal{R}_0",
        "threshold": f"{{{latex_name(transmission)}}}^*",
        "a": r"\mathbf{a}",
        "b": r"\mathbf{b}",
    }
    lines += [f"{symbol} &= {found[key,].latex}" for key, symbol in names.items() if (key,) in found]
    remarks = [f"The rows and columns of F and V are {', '.join(rows)}."] * bool(lines) + notes
    if ("backward",) in found and _verdict(found):
        remarks.insert(0, _verdict(found))
    elif ("backward",) in found:
        sides = (found["backward", side].latex for side in ("more", "less"))
        lines.append(rf"\mathbf{{a}} > 0 &\iff {' > '.join(sides)}")
    block = [r"\begin{align*}", " \\\\\n".join(lines), r"\end{align*}"] * bool(lines)
    return "\n".join([*block, *(f"% {' '.join(remark.split())}" for remark in remarks)])
