"""Refuses draws outside the domain, and fixed values that leave no valid point. The rest is `invalid`."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from scanner.arrays import Columns
from scanner.errors import notice
from scanner.experiment import Experiment
from scanner.inputs.place import Place
from scanner.models.contract import Model, Parameter
from scanner.models.values import Amount, Values

# A rule that spans more grid cells than this is left to the scan.
_MAX_CELLS = 10_000_000
_R0 = Parameter(1.0, domain="non-negative")


class _RecordedReads(Values):
    """Default values that note which of them a rule reads."""

    def __init__(self, values: dict[str, float]) -> None:
        super().__init__({"_values": values, "_read": {}})

    def __getitem__(self, name: str) -> Amount:
        return self._read.setdefault(name, self._values[name])

    def __getattr__(self, name: str) -> Amount:
        return self[name]


def _read_by(rule: Callable[[Values], Amount], model: Model) -> list[str]:
    rule(recorded := _RecordedReads(model.defaults))
    return list(recorded._read)


def check_draws(
    model: Model, fixed: Mapping[str, float], drawn: Columns, place: Callable[[str], Place]
) -> None:
    """Leaving some out would change the distribution unseen. `place` gives that of a parameter's draws."""

    def refuse(names: list[str], need: str, is_met: Amount) -> None:
        for row in (rows := np.flatnonzero(~np.asarray(is_met))):
            values = " and ".join(f"{name} = {drawn[name][row]:g}" for name in names)
            raise place(names[0]).error(
                f"{need}, unlike {len(rows):,} of {np.size(is_met):,} draws; draw {row} has {values}"
            )

    for name, values in drawn.items():
        parameter = model.parameters.get(name, _R0)
        refuse(
            [name], f"{name} must be {parameter.domain.replace('real', 'finite')}", parameter.admits(values)
        )
        if parameter.default > 0 and (count := np.count_nonzero(values < 0)):
            notice(f"{place(name)}: {name} is negative in {count:,} of {len(values):,} draws")
    for wording, holds in model.rules.items():
        read = _read_by(holds, model)
        if (names := [name for name in read if name in drawn]) and {*read} <= {*fixed, *drawn}:
            refuse(names, f"the model needs {wording}", holds(Values({**fixed, **drawn})))


def check_domain(experiment: Experiment, place: Place) -> None:
    """`place` is that of the fixed parameters."""
    model, fixed = experiment.model, experiment.fixed
    for name, value in fixed.items():
        parameter = model.parameters.get(name, _R0)
        if not parameter.admits(value):
            raise (place / name).error(f"must be {parameter.domain}, got {value:g}")
    for wording, holds in model.rules.items():
        read = _read_by(holds, model)
        culprits = [name for name in read if name in fixed]
        varied = {name: values for name, values in experiment.varied.items() if name in read}
        if not culprits or len(culprits) + len(varied) < len(read):
            continue
        if not experiment.is_table:
            if math.prod(map(len, varied.values())) > _MAX_CELLS:
                continue
            varied = dict(zip(varied, np.ix_(*varied.values()), strict=True))
        if not np.any(holds(Values(model.defaults | fixed | varied))):
            values = " and ".join(
                f"{name} = {fixed[name]:g}{' (the default)' * (name in experiment.defaulted)}"
                for name in culprits
            )
            raise place.error(f"the model needs {wording}, which no point meets with {values}")
