"""One trial of a reader: a seed makes the input, so that any fault can be repeated."""

import io
import json
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from random import Random

import numpy as np

from experiments.fuzz.damage import CELLS, PIECES, changed, damaged, encoded, formula
from scanner.errors import InputError, silence
from scanner.inputs.experiment.reader import build_experiment, read_experiment
from scanner.inputs.model.reader import parse_model, read_model
from scanner.inputs.numbers import number
from scanner.inputs.place import Place

EXPERIMENTS = Path(__file__).parents[1]
LONGEST_MESSAGE = 2000
MODEL = """infected = ["I"]
[parameters]
beta = 2
nu = 3
a = 0.7
mu_h = "1/(70*365)"
[indices]
k = ["young", "old"]
[data]
w = [1, 2]
[definitions]
N = "S + I + sum(k, X[k])"
[flows]
"S -> I" = "βSI/N"
"I -> X[k]" = "nu*w[k]*I"
"X[k] -> S" = { after = "a", stages = 2 }
"""
WITH_DATA = """infected = "I"
[parameters]
beta = 2
[indices]
k = 3
[data]
C = {}
[flows]
"S[k] -> I[k]" = "beta*S[k]*sum(j, {}*I[j])"
"I[k] -> S[k]" = "I[k]"
"""
MATRIX = "age,0-4,5-19,20+\n0-4,1.5,0.2,0.1\n5-19,0.3,4,0.5\n20+,0.6,1.1,2\n"
LIST = "age;people\n0-4;1200\n5-19;3400,5\n20+;9000\nTotal;13600,5\n"
LONG = "from,to,n\n" + "".join(f"{one},{other},1.5\n" for one in "abc" for other in "abc")
POINTS = "# a study\nb,mu1,beta\n0.1,30,0.2\n0.2,36,0.25\n0.3,40,0.1\n"


def _formula(random: Random, folder: Path) -> object:
    text = changed(random, formula(random), PIECES) if random.random() < 0.6 else formula(random)
    key = random.choice(["S ->", "X[k] ->"])
    return parse_model(f'{MODEL}"{key}" = {json.dumps(text, ensure_ascii=False)}', str(folder / "model.toml"))


def _value(random: Random, folder: Path) -> object:
    text = changed(random, random.choice(["1/(70*365)", "2×10⁻³", "ln(2)/5", "0.5"]), PIECES)
    return number(text, Place(str(folder / "model.toml")))


def _saved(random: Random, path: Path, text: str, pieces: tuple[str, ...] = CELLS) -> Path:
    path.write_bytes(encoded(random, changed(random, text, pieces)))
    return path


def _model_file(random: Random, folder: Path) -> object:
    text = random.choice([MODEL, (EXPERIMENTS / "models" / "seir_beds.toml").read_text()])
    return read_model(_saved(random, folder / "model.toml", text, PIECES + CELLS))


def _experiment(random: Random, folder: Path) -> object:
    text = (EXPERIMENTS / random.choice(["beds.toml", "network.toml", "chances.toml"])).read_text()
    return read_experiment(_saved(random, folder / "experiment.toml", text))


def _with_data(folder: Path, entry: str, term: str) -> object:
    return parse_model(WITH_DATA.format(entry, term), str(folder / "model.toml"))


def _data(text: str, keys: str, term: str, random: Random, folder: Path) -> object:
    _saved(random, folder / "data.csv", text)
    return _with_data(folder, f'{{ file = "data.csv"{keys} }}', term)


@cache
def _workbook() -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    for line in MATRIX.splitlines():
        book.worksheets[0].append(line.split(","))
    book.save(content := io.BytesIO())
    return content.getvalue()


def _sheet(random: Random, folder: Path) -> object:
    (folder / "data.xlsx").write_bytes(damaged(random, _workbook()))
    return _with_data(folder, '"data.xlsx"', "C[k,j]")


def _table(entry: str, random: Random, folder: Path) -> object:
    _saved(random, folder / "table.csv", POINTS)
    (folder / "experiment.toml").write_text(f'model = "saturated"\n{entry} = "table.csv"')
    return read_experiment(folder / "experiment.toml")


def _network(key: str, text: str, random: Random, folder: Path) -> object:
    network = {key: _saved(random, folder / "network.csv", text)}
    return build_experiment("network", network=network, axes={"R0": [1, 2]})


def _sbml(random: Random, folder: Path) -> object:
    from scanner.inputs.sbml.importer import import_sbml

    words = (*CELLS, "time", "piecewise", "plus", "power", "divide", "<cn> 0 </cn>", "<ci> S </ci>", "false")
    text = (EXPERIMENTS / "models" / "sirs.xml").read_text()
    return import_sbml(_saved(random, folder / "model.xml", text, words), ["I"], "beta")


READERS: dict[str, Callable[[Random, Path], object]] = {
    "formula": _formula,
    "value": _value,
    "model": _model_file,
    "experiment": _experiment,
    "matrix": partial(_data, MATRIX, "", "C[k,j]"),
    "list": partial(_data, LIST, "", "C[j]"),
    "long": partial(_data, LONG, ', rows = "from", columns = "to", values = "n"', "C[k,j]"),
    "workbook": _sheet,
    "points": partial(_table, "points"),
    "draws": partial(_table, "draws.file"),
    "degrees": partial(_network, "degrees", "degree,count\n1,500\n2,300\n5,40\n20,2\n"),
    "edges": partial(_network, "edges", "from to\n1 2\n2 3\n3 1\n3 4\n4 5\n"),
    "sbml": _sbml,
}


def is_read(reader: str, seed: int, folder: Path) -> bool:
    """False for a refusal in one line that names its file. Anything else is raised."""
    try:
        with silence(), np.errstate(all="raise", under="ignore"):
            READERS[reader](Random(f"{reader} {seed}"), folder)
    except InputError as error:
        message = str(error)
        if not (message.isprintable() and len(message) < LONGEST_MESSAGE and str(folder) in message):
            raise AssertionError(f"an unclear message: {message[:300]!r}") from error
        return False
    return True
