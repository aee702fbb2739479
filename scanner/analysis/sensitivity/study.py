"""The scans that a sensitivity analysis needs, and what limits its indices."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from scanner import thresholds as th
from scanner.analysis.sensitivity import estimators
from scanner.arrays import Columns, Floats
from scanner.backends.classifier import Classifier
from scanner.errors import InputError, notice, working_on
from scanner.experiment import Draws, Experiment
from scanner.inputs.experiment.distributions import at_shares, sobol_shares
from scanner.inputs.names import resolve_name
from scanner.inputs.numbers import number
from scanner.inputs.place import Place
from scanner.maps.layers import answered, attractor_codes, layers_of
from scanner.regimes import Regime

if TYPE_CHECKING:
    import xarray

INDICES = "prcc", "sobol_first", "sobol_total"
STEPS = 8e-3 / 4.0 ** np.arange(6)  # relative
CONSTANT = 1e-9  # of a layer: it varies by no more than rounding
WIDEST, FEWEST = 0.3, 50  # an interval, and a count of draws, at which an index still means something
MOST_MISSING = 0.01  # of the points of Sobol's design
Scan = Callable[[Experiment], "xarray.Dataset"]


def sensitivities(
    experiment: Experiment, of: Sequence[str], held: Mapping[str, object], scan: Scan
) -> xarray.Dataset:
    import xarray

    centre, draws = _centre(experiment, held), experiment.draws
    known = [name for name in (*layers_of(centre), "R0") if name not in ("regime", "reason")]
    layers = list(dict.fromkeys(resolve_name(word, dict.fromkeys(known), "of") for word in of))
    if not layers:
        raise InputError(f"of: name at least one layer; choose from {', '.join(known)}")
    names = list(draws.values if draws else centre.fixed)
    found = {"elasticity": _elasticities(centre, names, layers)}
    indices = np.full((len(layers), len(INDICES), 3, len(names)), np.nan)
    if draws:
        indices[:] = list(_indices(centre, draws, layers, scan))
    else:
        notice(
            "No parameter is uncertain, so there are only elasticities. [uncertain] gives the other indices."
        )
    for at, index in enumerate(INDICES):
        found |= {index + end: indices[:, at, row] for row, end in enumerate(("", "_low", "_high"))}
    return xarray.Dataset(
        {name: (("layer", "parameter"), values) for name, values in found.items()},
        {"layer": layers, "parameter": names, "value": ("parameter", [centre.fixed[name] for name in names])},
        {"model": experiment.model.name, "draws": len(draws.weights) if draws else 0},
    )


def _centre(experiment: Experiment, held: Mapping[str, object]) -> Experiment:
    """The one point at the medians, with each axis at a value."""
    centre = experiment.at_medians()
    if centre.is_table:
        raise InputError("a table of points has no sensitivities; give it as draws, with [draws] file = ...")
    chosen = {}
    for word, value in held.items():
        name = resolve_name(word, centre.given, "at", centre.aliases)
        if experiment.draws and name in experiment.draws.values:
            raise InputError(f"at: {name} is uncertain, so it cannot be held at a value")
        chosen[name] = number(value, Place("at") / name)
    for name, values in centre.varied.items():
        if name not in chosen:
            chosen[name] = float(values[len(values) // 2])
            notice(
                f"{name} is held at its middle value, {chosen[name]:.7g}; --at {name}=VALUE chooses another"
            )
    return replace(centre, fixed=centre.fixed | chosen, varied={})


def _needs_verdict(layer: str, centre: Experiment) -> bool:
    return layer not in ("R0", centre.transmission)


def _values(layers: Columns, name: str, centre: Experiment) -> Floats:
    """NaN where there is none."""
    values = layers[name].astype(float)
    values = answered(name, values, layers["regime"]) if _needs_verdict(name, centre) else values
    return np.where(np.isinf(values), np.nan, values)


def _elasticities(centre: Experiment, names: list[str], layers: list[str]) -> Floats:
    working_on("Scanning about the medians")
    shifts = np.kron(np.eye(len(names)), np.r_[STEPS, -STEPS])
    columns = {name: centre.fixed[name] * np.r_[1, 1 + row] for name, row in zip(names, shifts, strict=True)}
    solver = replace(centre.solver, rtol=min(centre.solver.rtol, th.STRICT_TOLERANCE), precision="double")
    classifier = Classifier(centre.model.resolved(), solver, centre.basins, outputs=centre.outputs)
    scanned, found = classifier.classify(centre.fixed | columns), []
    codes = attractor_codes(scanned)
    for layer in layers:
        values = np.where(
            (codes == codes[0]) | (not _needs_verdict(layer, centre)), _values(scanned, layer, centre), np.nan
        )
        up, down = values[1:].reshape(len(names), 2, -1).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            found.append(estimators.elasticities(STEPS, up, down, values[0]))
        if not abs(values[0]) > 0:
            regime, state = Regime(scanned["regime"][0]).name, "is 0" if values[0] == 0 else "has no value"
            notice(
                f"{layer} {state} at the medians, where the regime is {regime}, so it has no elasticities."
            )
        elif lost := [name for name, own in zip(names, found[-1], strict=True) if np.isnan(own)]:
            notice(f"{layer} has no elasticity to {', '.join(lost)}: the medians lie on a boundary.")
    return np.array(found)


def _indices(centre: Experiment, draws: Draws, layers: list[str], scan: Scan) -> Iterator[Floats]:
    """For each layer: by kind of index, by its estimate and ends, and by parameter."""
    size, count, design = len(draws.values), len(draws.weights), dict[str, Floats]()
    if draws.distributions:
        shares = sobol_shares(2 * size, max(2 ** (count - 1).bit_length(), 2), draws.seed)
        design = at_shares(draws.distributions, estimators.sobol_design(*np.split(shares, 2)))
    else:
        notice(
            "Draws from a file may be correlated, and cannot be drawn anew. So they give no Sobol indices."
        )
    columns = {name: np.r_[own, design.get(name, [])] for name, own in draws.values.items()}
    fixed = {name: value for name, value in centre.fixed.items() if name not in columns}
    dataset = scan(replace(centre, fixed=fixed, varied=columns, is_table=True))
    scanned = {name: np.full(dataset.sizes["point"], at) for name, at in fixed.items()}
    scanned |= {str(name): column.values for name, column in dataset.variables.items()}
    _report_regimes(
        scanned["regime"][:count], draws.weights, [at for at in layers if _needs_verdict(at, centre)]
    )
    for layer in layers:
        working_on(f"Estimating the indices of {layer}")
        own, rest = np.split(_values(scanned, layer, centre), [count])
        yield _of_layer(layer, draws, own, rest.reshape(size + 2, -1))


def _of_layer(layer: str, draws: Draws, values: Floats, design: Floats) -> Floats:
    found, has = (
        np.full((len(INDICES), 3, len(draws.values)), np.nan),
        ~np.isnan(values) & (draws.weights > 0),
    )
    if (lacking := draws.weights[~has].sum()) > 0:
        hint = ' An output, such as the mean of "I", has one on a cycle too.' * (layer == "level")
        notice(f"{layer} has no value in {lacking:.1%} of the draws, which its correlations leave out.{hint}")
    if has.sum() < (fewest := len(draws.values) + 3):
        notice(f"{layer} has a value in too few draws for any index: it takes at least {fewest}.")
        return found
    every = np.r_[values[has], design[~np.isnan(design)]]
    if np.ptp(every) <= (rounding := CONSTANT * np.abs(every).max()):
        notice(f"{layer} is {every[0]:.7g} in every draw, so no parameter matters to it.")
        found[: len(INDICES) if design.size else 1] = 0
        return found
    parameters, weights = np.array([*draws.values.values()])[:, has], draws.weights[has]
    found[0] = estimators.partial_rank_correlations(parameters, values[has], weights)
    if design.size and (missing := np.isnan(design).mean()) <= MOST_MISSING:
        if missing:
            notice(f"{layer} has no value at {missing:.2%} of Sobol's points, where its median stands in.")
        design = np.where(np.isnan(design), np.nanmedian(design), design)
        found[1:] = estimators.sobol_indices(design, draws.seed)
        # What never moves the layer would still have a small correlation, by chance.
        found[..., np.abs(design[2:] - design[0]).max(axis=1) <= rounding] = 0
    elif design.size:
        notice(f"{layer} has no Sobol indices, since it has no value at {missing:.1%} of their points.")
    widest, count = np.fmax.reduce(found[:, 2] - found[:, 1], None), estimators.effective_count(weights)
    if count < FEWEST or not widest <= WIDEST:
        width = f": an interval is {widest:.2f} wide" * bool(widest > WIDEST)
        width += f". With their weights they count as {count:.1f}" * bool(np.ptp(weights))
        notice(f"{len(weights):,} draws are too few to rank the parameters of {layer}{width}. Use more.")
    return found


def _report_regimes(regimes: Floats, weights: Floats, layers: list[str]) -> None:
    shares = Counter(dict(zip(Regime, np.bincount(regimes.astype(int), weights, len(Regime)), strict=True)))
    if len(+shares) > 1:
        listed = ", ".join(f"{regime.name} {share:.1%}" for regime, share in (+shares).most_common())
        others = " and ".join(layers)
        effect = f" There {others} can jump or bend, and one index for all draws may mislead." * bool(others)
        zero = " At extinction the level is 0." * bool("level" in layers and shares[Regime.extinction])
        notice(f"The draws cross a change of regime: {listed}.{effect}{zero}")
