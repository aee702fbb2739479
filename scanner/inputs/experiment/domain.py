"""Refuses fixed values that would leave no valid point. Single points outside the domain become `invalid`."""

import math

import numpy as np

from scanner.experiment import Experiment
from scanner.inputs.place import Place
from scanner.models.contract import Parameter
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


def check_domain(experiment: Experiment, place: Place) -> None:
    """`place` is that of the fixed parameters."""
    model, fixed = experiment.model, experiment.fixed
    for name, value in fixed.items():
        parameter = model.parameters.get(name, _R0)
        if not parameter.admits(value):
            raise (place / name).error(f"must be {parameter.domain}, got {value:g}")
    for wording, holds in model.rules.items():
        recorded = _RecordedReads(model.defaults)
        holds(recorded)
        culprits = [name for name in recorded._read if name in fixed]
        varied = {name: values for name, values in experiment.varied.items() if name in recorded._read}
        if not culprits or len(culprits) + len(varied) < len(recorded._read):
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
