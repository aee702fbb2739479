"""Faults that show only once a model is whole."""

import numpy as np

from scanner.errors import notice
from scanner.inputs.place import Place
from scanner.models.evaluation import shape_of
from scanner.models.expressions import names_in
from scanner.models.file_model import FileModel
from scanner.models.form import Transfer
from scanner.models.values import Values


def check_use(model: FileModel, place: Place) -> None:
    used = names_in(*model.form.rates.values(), *model.form.initial.values())
    unused = [name for name in model.parameters if name not in used]
    if model.transmission in unused:
        raise (place / model.transmission).error(
            f"no flow uses {'the transmission' if model.derives_r0 else 'this'} parameter"
        )
    for name in unused:
        if name not in (model.population, model.forcing_period):
            notice(f"{place / name}: no flow uses this parameter")


def check_digits(model: FileModel, flows: list[tuple[Transfer, Place]]) -> None:
    """A rate such as 1 - 1/(1 + I) rounds to zero in a trough, which would read as no infection."""
    levels, form = np.array([1e-100, 1e-9, 1e-8]), model.form
    y = [
        np.multiply.outer(
            levels if name in model.infected else np.ones(3), np.ones(shape_of(model.groups.of(name)))
        )
        for name in model.compartments
    ]
    with np.errstate(all="ignore"):
        rates = form.function(flow.rate for flow, _ in flows)(y, Values({model.clock: 0.0} | model.defaults))
        for (flow, place), rate in zip(flows, rates, strict=True):
            deep, low, higher = rate.reshape(3, -1).sum(axis=1) / levels
            is_infected = flow.source in model.infected or flow.target in model.infected
            if is_infected and deep == 0 and abs(low - higher) < 0.1 * abs(higher):
                raise place.error(
                    "this rate rounds to 0 when few are infected, as it subtracts nearly equal numbers; "
                    "write it without that difference, such as I/(1 + I) for 1 - 1/(1 + I)"
                )
