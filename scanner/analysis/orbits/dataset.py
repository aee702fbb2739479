"""A trajectory as `simulate` hands it over: a dimension for each index, and stages added up."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray

from scanner.arrays import Floats
from scanner.inputs.starts import without_stages
from scanner.models.contract import Model
from scanner.models.expressions import Index
from scanner.models.groups import DEGREE, NODE_SHARE


def trajectory_dataset(
    model: Model, values: Mapping[str, float], times: Floats, series: Sequence[Floats], u: Floats
) -> xarray.Dataset:
    groups, data = model.groups, model.form.data
    clock = "time" if all(index.name != "time" for index in groups.declared) else "the time"

    def labels(index: Index) -> np.ndarray | list[str]:
        own = groups.labels.get(index.name.rstrip("'"))
        return data[DEGREE] if index == groups.degree else list(own) if own else np.arange(1, index.size + 1)

    own = {
        name: cells
        for name, cells in zip(model.compartments, series, strict=True)
        if name not in model.form.histories
    }
    dataset = xarray.Dataset(
        {
            name: (
                (clock, *(index.name for index in groups.visible(name))),
                without_stages(model, name, cells),
            )
            for name, cells in own.items()
        },
        {clock: times} | {index.name: labels(index) for name in own for index in groups.visible(name)},
        {"model": model.name, **values},
    )
    if degree := groups.degree:
        shares = xarray.DataArray(data[NODE_SHARE], dims=degree.name)
        infected = [dataset[name] * shares for name in model.infected if degree in groups.of(name)]
        prevalence = sum((each.sum(each.dims[1:]).to_numpy() for each in infected), 0 * times)
        for name, mean in {"theta": model.level(series), "prevalence": prevalence}.items():
            dataset[name] = dataset.get(name, (clock, mean))
    dataset["log10_infected"] = clock, u / np.log(10)
    return dataset
