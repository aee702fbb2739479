"""Maps whose layers are made up, so that nothing has to be scanned."""

import numpy as np

import scanner
from scanner.experiment import Experiment
from scanner.inputs.model.built_in import built_in
from scanner.maps.checkpoints import Checkpoints
from scanner.maps.chunks import Tiling, compress
from scanner.maps.layers import layers_of
from scanner.regimes import Reason, Regime

AXES = {"b": [0.1, 1 / 3, 0.001, 0.01], "mu1": [12, 13, 30], "R0": [1.5, 1.1, 1, 0.9, 0.5]}


def made_up_layers(experiment):
    """Noise: a cell that is mistaken for its neighbour shows, and nothing compresses worse."""
    random, shape = np.random.default_rng(1), experiment.shape
    layers = {
        name: random.integers(0, 3, shape) if layer.dtype == "u1" else random.uniform(0, 1, shape)
        for name, layer in layers_of(experiment).items()
    }
    regime = layers["regime"] = random.integers(1, 7, shape)
    layers["reason"] = np.select(
        [regime == Regime.undecided, regime == Regime.invalid], [Reason.step_budget, Reason.outside_domain]
    )
    layers["level"] = np.where(regime == Regime.endemic, 10 ** random.uniform(-9, 3, shape), np.nan)
    layers["log10_trough"] = 1 - 10 ** random.uniform(-1, 3, shape)
    for name in ("period", "peak", "log10_trough"):
        layers[name][regime != Regime.periodic] = np.nan
    return layers


def write_map(path, varied=AXES, model="saturated", is_finished=True, layers=None, **settings):
    """Leave the first chunk out for a map that is not finished."""
    model = built_in(model) if isinstance(model, str) else model
    left_out = {*varied, model.transmission if "R0" in varied else None}
    fixed = {name: value for name, value in model.defaults.items() if name not in left_out}
    experiment = Experiment(model, fixed, {k: np.array(v, float) for k, v in varied.items()}, **settings)
    tiling = Tiling.of(experiment.shape, min(2**15, max(experiment.size // 4, 1)))
    values, checkpoints = made_up_layers(experiment) | (layers or {}), Checkpoints(path)
    checkpoints.folder.mkdir()
    checkpoints.begin(experiment, tiling)
    for index in range(0 if is_finished else 1, len(tiling)):
        part = {name: layer[tiling.slices(index)] for name, layer in values.items()}
        checkpoints.save(compress(tiling, index, experiment, part, {"device": "cpu", "work": {}}))
    if checkpoints.publish():
        checkpoints.remove()
    return path


def python_model(name, *parameters):
    return scanner.Model(name, "SI", "I", dict.fromkeys(["beta", *parameters], 1.0), lambda y, p: y)
