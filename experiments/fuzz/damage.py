"""Random formulas, and random changes to the bytes of a file."""

import re
from random import Random

NAMES = ("S", "I", "beta", "β", "nu", "a", "N", "mu_h", "e", "t", "pi", "j", "w", "X", "k")
PIECES = (
    *NAMES,
    *"+-*/^,()[]{}·×−²⁻'\"\\._ \t\n=$%;|&<>!",
    *(
        "**",
        "(t)",
        "[k]",
        "[k+1]",
        "[1]",
        "['young']",
        "sum(j,",
        "mean(k,",
        "delayed(",
        "where(",
        "min(",
        "exp",
        "log(",
    ),
    *(
        r"\frac",
        r"\beta",
        r"\left(",
        r"\right)",
        r"\cdot",
        "_{",
        "0",
        "1",
        "2",
        "0.5",
        "02",
        "1e308",
        "1e-400",
        "1e",
    ),
    *("9" * 400, "١", "½", "\x00", "\u200b", "\ufeff", "∞"),
)
CELLS = (
    *(
        "",
        " ",
        "NA",
        "nan",
        "inf",
        "-1",
        "0",
        "1e999",
        "1,5",
        "1.000,5",
        "1/0",
        "5%",
        "10⁶",
        "Total",
        "0-4",
        "80+",
    ),
    *(
        '"',
        "'",
        ",",
        ";",
        "\t",
        "\n",
        "\r",
        "#",
        "=1+1",
        "[",
        "]",
        "{}",
        "[[1]]",
        "true",
        "2020-01-05",
        "\x00",
        "é",
        "9" * 400,
    ),
)


def formula(random: Random, depth: int = 4) -> str:
    """One of the grammar, which may still mean nothing."""

    def part() -> str:
        return formula(random, depth - 1)

    if depth <= 0 or random.random() < 0.2:
        return random.choice([*NAMES[:8], "X[k]", "w[1]", "0", "1", "2.5", "1e200", "I(t)"])
    return random.choice(
        [
            lambda: part() + random.choice(["+", "-", "*", "/", "^", " ", ""]) + part(),
            lambda: random.choice(["({})", "[{}]", "-{}", "e^{{{}}}", "1-(1+{})^a"]).format(part()),
            lambda: f"{random.choice(['exp', 'log', 'sqrt', 'abs', 'step', 'floor'])}({part()})",
            lambda: random.choice(["min({},{})", "mod({},{})", r"\frac{{{}}}{{{}}}"]).format(part(), part()),
            lambda: random.choice(["sum(k,{})", "sum(j,X[j]{})", "delayed({},a,3)", "where(a,{},1)"]).format(
                part()
            ),
        ]
    )()


def changed(random: Random, text: str, pieces: tuple[str, ...]) -> str:
    """With a few words, marks or lines dropped, doubled, swapped or replaced."""
    parts = re.findall(r".*\n?" if random.random() < 0.2 else r"[\w.]+|\W", text) or [""]
    for _ in range(random.choice([1, 1, 1, 2, 3, 8])):
        at, other = random.randrange(len(parts)), random.randrange(len(parts))
        new = random.choice(pieces)
        parts[at] = random.choice(
            ["", new, new, parts[at] + new, parts[at][:2000] * random.choice([2, 300]), parts[other]]
        )
    return "".join(parts)


def encoded(random: Random, text: str) -> bytes:
    content = text.encode(random.choice([*["utf-8"] * 12, "utf-16", "utf-8-sig", "cp1252"]), "replace")
    return damaged(random, content) if random.random() < 0.1 else content


def damaged(random: Random, content: bytes) -> bytes:
    at = random.randrange(len(content) + 1)
    return content[:at] + random.choice([b"", random.randbytes(3) + content[at + 3 :]])
