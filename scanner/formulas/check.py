"""Formulas held against the scanner's own numbers."""

import numpy as np

from scanner.arrays import Floats
from scanner.errors import InputError
from scanner.formulas.contract import DEGREES, SHARES, Formula, Key
from scanner.formulas.numbers import FEWEST, Numbers
from scanner.inputs.model.scope import Scope, read_formula
from scanner.inputs.place import Place
from scanner.models.evaluation import Formulas
from scanner.models.values import Values

AGREEMENT = 1e-7  # relative
LONGEST = 20_000  # characters: nobody reads a longer formula


def confirmed(numbers: Numbers, found: dict[Key, Formula]) -> dict[Key, Formula]:
    """Those that agree at every point. A matrix stands or falls as a whole."""
    own = {key: _evaluated(numbers, formula) for key, formula in found.items()}
    matrices = _on_edge_means(numbers)
    is_right = {key: _agrees(numbers, matrices, key, own) for key in found}
    failed = {key[0] for key in found if not is_right[key]} - {"disease_free"}
    failed |= {key for key in "FV" if sum(at[0] == key for at in found) < len(numbers.rows) ** 2}
    radius = np.abs(np.linalg.eigvals(np.linalg.solve(matrices["V"], matrices["F"]))).max(axis=1)
    failed |= set() if _are_close(radius, numbers.r0) else {"F", "V"}  # the means do not tell it all
    return {key: formula for key, formula in found.items() if is_right[key] and key[0] not in failed}


def _evaluated(numbers: Numbers, formula: Formula) -> Floats:
    """By the scanner's own parser, so that the printed text is checked. NaN if it cannot be read."""
    known = dict[str | int, Floats | float]([*numbers.values.items(), *numbers.amounts.items()])
    known |= {order: float(np.power(DEGREES, order) @ SHARES) for order in range(1, len(DEGREES) - 1)}
    values = {f"x{at}": known.get(own, np.nan) for at, own in enumerate(formula.names)}
    scope, place, zero = Scope(), Place(), 0 * numbers.r0
    for name in values:
        scope.add_name(name, "parameter", place)
    try:
        node = scope.add(read_formula(formula.plain if len(formula.text) <= LONGEST else "", place))
    except InputError:
        return np.nan + zero
    return np.asarray(Formulas([node], ["the state"], {})([zero], Values(values))[0]) + zero


def _on_edge_means(numbers: Numbers) -> dict[str, Floats]:
    """F and V. Without a network they stay as they are."""
    places = [numbers.classes.get(name, (name, -1)) for name in numbers.diseased]
    members = np.equal.outer(numbers.rows, [name for name, _ in places])
    shares = np.r_[np.multiply(DEGREES, SHARES) / np.dot(DEGREES, SHARES), 1][[at for _, at in places]]
    return {key: (members * shares) @ matrix @ members.T for key, matrix in numbers.matrices.items()}


def _agrees(numbers: Numbers, matrices: dict[str, Floats], key: Key, own: dict[Key, Floats]) -> bool:
    match key:
        case ("R0",):
            return _are_close(own[key], numbers.r0)
        case ("threshold",):
            return _are_close(own[key], numbers.threshold)
        case ("a" | "b" as name,):
            return _are_close(own[key], numbers.coefficients["ab".index(name)])
        case ("backward",):
            return _agrees(numbers, matrices, ("a",), own) and _are_close(*np.sign([own[key], own["a",]]))
        case "backward", _:
            more, less = (own.get(("backward", side), np.nan) for side in ("more", "less"))
            return _are_close(np.sign(more - less), np.sign(own["backward",]))
        case "disease_free", name:
            return _is_at_rest(numbers, name, own)
    floor, (row, column) = 1e-12 * np.abs([*matrices.values()]).max(), map(numbers.rows.index, key[1:])
    return _are_close(own[key], matrices[key[0]][:, row, column], floor)


def _is_at_rest(numbers: Numbers, name: str, own: dict[Key, Floats]) -> bool:
    """The scanner has no amount for a compartment that only keeps count, but it has its rate."""
    model, known, size = numbers.logs.model, numbers.amounts, numbers.free.max()
    cells, names = model.compartments, list(map(numbers.name_of, model.compartments))
    if (cell := cells[at := names.index(name)]) in known:
        return _are_close(own["disease_free", name], known[cell], 1e-15 * size)
    stated = (own.get(("disease_free", each), 0 * numbers.r0) for each in names)
    state = np.array(list(map(known.get, cells, stated)))
    nudge = np.eye(len(cells))[at, :, None] * (state[at] + 1e-9 * size)
    there, beside = (model.table(model.field, y, Values(numbers.values))[at] for y in (state, state + nudge))
    return bool((np.abs(there) < AGREEMENT * np.abs(beside)).all())


def _are_close(found: Floats, expected: Floats, floor: float = 0) -> bool:
    """Wherever one is expected."""
    is_known = np.isfinite(expected)
    errors = np.abs(found - expected) - AGREEMENT * np.abs(expected)
    return bool(is_known.sum() >= FEWEST and (errors <= floor)[is_known].all())
