"""TOML as people type it, with the line of every key. `tomllib` does the parsing."""

import re
import tomllib

from scanner.errors import InputError
from scanner.inputs.names import LATEX_COMMAND
from scanner.inputs.place import Place

# Closing quotes are optional, so that broken text is still cut up in one pass.
_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|[“”„][^“”"\n]*[“”"]?|#[^\n]*|[\w-]+|.""",
    re.DOTALL,
)
_BACKSLASH = re.compile(rf"\\\\|\\(?={LATEX_COMMAND})")
_HINTS = {
    r"Cannot (overwrite|declare)|Duplicate": "each key and each table may be given only once",
    r"(?m)^[^\"']*->.*=": 'a flow needs quotes, as in "S -> I" = "beta*S*I"',
    r"(?m)^(?![\"'\[])[^=\"\n]*[/'′’(\[\\][^=\"\n]*=": 'this key needs quotes, as "dS/dt" and "S[a]" do',
    r"\\": "write / for \\ in a path, and put other text that has a \\ in single quotes",
    r"(?m)^[^\[]*=\s*-?\d+,\d": "write decimals with a point",
    r"[=,\[]\s*-?(\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side",
    r"(?m)^(\"[^\"]*\"\s*|[^\"']*)=\s*-?([^\W\d]|\(|[\d.]+\s*[-+*/^·×(])": "words and formulas need quotes",
}


def parse_toml(text: str, origin: str) -> tuple[dict[str, object], Place]:
    """The document, and the place of its root."""
    tokens = [_with_latex(_mended(token)) for token in _TOKEN.findall(text)]
    try:
        data = tomllib.loads("".join(tokens))
    except RecursionError:
        raise InputError(f"{origin}: brackets are nested too deeply") from None
    except ValueError as error:
        raise _syntax_error(str(error), text, origin) from None
    return data, Place(origin, (), _key_lines(tokens), text)


def _mended(token: str) -> str:
    """Mends what word processors and web pages do to text, and quotes bare keys such as μ1."""
    if token.isascii() or token[0] in "\"'#":
        return token
    if token[0] in "“”„":
        return '"' + token.strip('“”„"') + '"'
    if token.isspace():
        return " "
    return "-" if token in "−–" else f'"{token}"'


def _with_latex(token: str) -> str:
    """Its backslashes are no escapes."""
    return _BACKSLASH.sub(r"\\\\", token) if token[0] == '"' else token


def _key_lines(tokens: list[str]) -> dict[tuple[str, ...], int]:
    lines: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    keys: list[str] = []
    line, depth, in_value = 1, 0, False
    for token in tokens:
        if token == "\n" and depth == 0:
            keys, in_value = [], False
        elif in_value:
            depth += (token in ("[", "{")) - (token in ("]", "}"))
        elif token == "]":
            table = tuple(keys)
            lines.setdefault(table, line)
        elif token == "=":
            in_value = True
            lines.setdefault((*table, keys[0]), line)
            lines.setdefault((*table, *keys), line)
        elif token.strip() and token[0] not in "#.[":
            keys.append(token.strip("\"'").replace("\\\\", "\\"))
        line += token.count("\n")
    return lines


def _syntax_error(message: str, text: str, origin: str) -> InputError:
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:120]
    cause = message.partition(" (at ")[0]
    hints = (hint for sign, hint in _HINTS.items() if re.search(sign, f"{cause}\n{line}"))
    hint = next(hints, cause[:1].lower() + cause[1:])
    return InputError(f"{origin}, line {number}: not valid TOML: {hint}: {line}")
