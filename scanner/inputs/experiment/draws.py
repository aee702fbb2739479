"""The [draws] table: so many from the distributions, or the rows of a sampler's or a spreadsheet's file."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from scanner.arrays import Floats, Mask
from scanner.errors import notice, suggestion
from scanner.experiment import Draws
from scanner.inputs.encoding import read_text
from scanner.inputs.experiment.distributions import Distribution, at_shares, sobol_shares
from scanner.inputs.experiment.points import Titled, left_over, parameter_columns, titled
from scanner.inputs.place import Place
from scanner.inputs.schema import Schema, Whole, within
from scanner.models.contract import Model
from scanner.numerics.quantiles import quantiles

MOST_DRAWS, MOST_NAMED = 2**22, 8
# What Stan, the R packages posterior and coda, JAGS and ArviZ write beside the parameters.
_BOOKKEEPING = re.compile(
    r"\w+__|\.?(chain|iter|iteration|draw|sample)|deviance|log_?(lik|prob|post)\w*", re.I
)
_LOG_WEIGHT, _ANY_WEIGHT = re.compile(r"\.?log_weights?"), re.compile(r"\.?(log_)?w(eights?|ts?)?", re.I)


class DrawsTable(Schema):
    count: Annotated[Whole, within(1, MOST_DRAWS)] = 1000
    seed: Annotated[Whole, within(0, 2**32 - 1)] = 0
    file: object = None
    sheet: str | int | None = None
    weights: str | None = None
    ignore: list[str] = Field(default_factory=list)


def read_draws(
    given: object, distributions: dict[str, Distribution], model: Model, place: Place, base: Path | None
) -> Draws | None:
    if given is None and not distributions:
        return None
    stated = DrawsTable.check(_as_table(given), place)
    keys, has_file = stated.model_fields_set, stated.file is not None
    if has_file and distributions:
        raise (place / "file").error("a file of draws replaces [uncertain]; give only one of the two")
    if not (has_file or distributions):
        raise place.error("there is nothing to draw; give distributions under [uncertain], or a file")
    for key in sorted(keys & ({"count", "seed"} if has_file else {"sheet", "weights", "ignore"})):
        raise (place / key).error(
            "every row of a file is used" if has_file else "this is for a file of draws"
        )
    if has_file:
        return _from_table(
            titled(stated.file, model, place / "file", base, stated.sheet), stated, model, place
        )
    if "count" not in keys:
        notice(f"{place}: no count is given, so there are {stated.count:,}")
    values = at_shares(distributions, sobol_shares(len(distributions), stated.count, stated.seed))
    medians = {name: float(at) for name, at in at_shares(distributions, np.full(len(values), 0.5)).items()}
    return Draws(values, np.full(stated.count, 1 / stated.count), medians, distributions, stated.seed)


def _as_table(given: object) -> object:
    """A number stands for the count; a path, a DataFrame or columns by name stand for the file."""
    if isinstance(given, int | float | np.integer):
        return {"count": given}
    if isinstance(given, Mapping):
        is_file = any(np.ndim(value) for key, value in given.items() if key not in DrawsTable.model_fields)
    else:
        is_file = isinstance(given, str | os.PathLike) or hasattr(given, "iloc")
    return {"file": given} if is_file else given


def _from_table(table: Titled, stated: DrawsTable, model: Model, place: Place) -> Draws:
    for key, names in (("weights", filter(None, [stated.weights])), ("ignore", stated.ignore)):
        for name in (each for each in names if each not in table.titles):
            advice = suggestion(name, filter(None, table.titles[: 4 * MOST_NAMED]))
            raise (place / key).error(f"{table.place} has no column {name!r}; {advice}")
    chosen, is_kept = _columns(table, stated, model), _after_warmup(table)
    wanted = [*chosen.values(), *[table.titles.index(name) for name in filter(None, [stated.weights])]]
    columns = table.read(wanted)
    weights = _weights(columns.pop(), stated.weights, table) if stated.weights else np.ones(len(columns[0]))
    values = {name: column[is_kept] for name, column in zip(chosen, columns, strict=True)}
    weights = weights[is_kept] / weights[is_kept].sum()
    medians = {name: float(quantiles(column, weights, [0.5])[0]) for name, column in values.items()}
    return Draws(values, weights, medians)


def _columns(table: Titled, stated: DrawsTable, model: Model) -> dict[str, int]:
    """A sampler's file may hold anything more. In any other, a column without a meaning is a mistake."""
    own = {title for title in table.titles if _BOOKKEEPING.fullmatch(title)} - model.parameters.keys()
    titles = ["" if title in (*own, *stated.ignore, stated.weights) else title for title in table.titles]
    chosen = parameter_columns(titles, model, table.place)
    others = left_over(titles, chosen)
    for title in others:
        if _ANY_WEIGHT.fullmatch(title) and not stated.weights:
            raise table.place.error(f'say what the column is: weights = "{title}", or ignore = ["{title}"]')
        if not any(each.endswith("__") or each.startswith(".") for each in own):
            advice = suggestion(title, [*model.parameters, "R0"])
            raise table.place.error(
                f'the column {title!r} names no parameter; {advice.rstrip("?")}, or set ignore = ["{title}"]'
            )
    if others:
        listed = ", ".join(others[:MOST_NAMED]) + f" and {len(others) - MOST_NAMED:,} more" * (
            len(others) > MOST_NAMED
        )
        notice(f"{table.place}: left aside, as they name no parameter: {listed}")
    return chosen


def _after_warmup(table: Titled) -> Mask | slice:
    """Stan can save each chain's warm-up, between its header and a comment."""
    if "lp__" not in table.titles or not (table.lines and Path(table.place.origin).is_file()):
        return slice(None)
    rows, is_kept, header = np.array(table.lines), np.ones(len(table.lines), bool), 0
    for number, line in enumerate(read_text(table.place.origin).split("\n"), 1):
        header = number if line.startswith("lp__") else header
        if line.startswith("# Adaptation terminated"):
            is_kept[(header < rows) & (rows < number)] = False
    if not is_kept.any():
        raise table.place.error("every row belongs to the warm-up")
    if not is_kept.all():
        notice(f"{table.place}: {np.count_nonzero(~is_kept):,} rows of warm-up are left aside")
    return is_kept


def _weights(column: Floats, title: str, table: Titled) -> Floats:
    if _LOG_WEIGHT.fullmatch(title):
        notice(f"{table.place}: the column {title!r} is read as the logarithms of the weights")
        return np.asarray(np.exp(column - column.max()))
    for row in np.flatnonzero(column < 0).tolist():
        where = f"line {table.lines[row]}" if table.lines else f"row {row + 1}"
        raise table.place.error(f"{where}: a weight cannot be negative, got {column[row]:g}")
    if not column.any():
        raise table.place.error(f"every weight in the column {title!r} is zero")
    return np.asarray(column / column.max())
