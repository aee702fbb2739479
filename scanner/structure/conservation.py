"""The totals that a vector field conserves, and how large they are."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from scanner import thresholds as th
from scanner.arrays import Floats, Integers, Mask
from scanner.errors import notice
from scanner.models.contract import Model
from scanner.models.values import Amount, Values
from scanner.structure.group_sizes import Size, sizes_of_groups
from scanner.structure.trials import Trials, vanishes

STRETCH = 1e-4  # in a logarithm, for elasticities


class Total(NamedTuple):
    """
    Attributes:
        weights: Of the compartments whose weighted sum never changes.
        size: That sum, from the parameters.
        given_by: The parameter or the number that `size` gives. None if it adds up the initial values.
        origin: The size, and from where it is known, in words.
    """

    weights: Mapping[str, float]
    size: Callable[[Values], Amount]
    given_by: str | float | None
    origin: str

    def in_words(self, model: Model) -> str:
        is_plain = set(self.weights.values()) == {1}
        terms = (name if weight == 1 else f"{weight:g}*{name}" for name, weight in self.weights.items())
        return f"{' + '.join(model.in_words([*self.weights]) if is_plain else terms)} = {self.origin}"


def find_totals(trials: Trials, active: Mask) -> list[Total]:
    names = np.array(trials.model.compartments)
    laws = _laws(trials.ample, active)
    if not laws:
        weights = dict.fromkeys(names[active].tolist(), 1.0)
        return [
            Total(weights, *_sized(size, "as births balance deaths")) for size in _balanced(trials, active)
        ]
    members = [dict(zip(names[law > 0].tolist(), law[law > 0].tolist(), strict=True)) for law in laws]
    return [
        Total(weights, *(size or _size_of(trials, weights, law > 0, active, len(laws) == 1)))
        for law, weights, size in zip(laws, members, sizes_of_groups(trials, np.array(laws)), strict=True)
    ]


def _laws(trials: Trials, active: Mask) -> list[Floats]:
    """The left null space of the field, in a basis without negative weights."""
    rates = trials.rates(trials.states)[active]
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    rates = rates / np.maximum(np.abs(rates).max(axis=0), 1e-300)
    sizes = np.abs(rates).max(axis=1, initial=0)
    sizes = np.where(sizes > 0, sizes, 1)
    vectors, values, _ = np.linalg.svd(rates / sizes[:, None], full_matrices=False)
    basis = vectors[:, values < th.CONSERVED].T
    if not len(basis):
        return []
    random = np.random.default_rng(0)
    for _ in range(500):
        if len(pivots := _independent(basis, random.permutation(basis.shape[1]))) == len(basis):
            laws = np.linalg.solve(basis[:, pivots], basis)
            laws = np.where(np.abs(laws) > th.LEAST_WEIGHT, laws / sizes, 0)
            if (laws >= 0).all():
                least = np.where(laws > 0, laws, np.inf).min(axis=1, keepdims=True)
                whole = np.zeros((len(laws), len(active)))
                whole[:, active] = np.vectorize(lambda weight: float(f"{weight:.7g}"))(laws / least)
                return sorted(whole, key=lambda law: tuple(law == 0))
    raise trials.refusal("a difference of compartments never changes, so the outcome depends on the start")


def _independent(basis: Floats, order: Integers) -> list[int]:
    """The columns, in this order, that are no combination of those before."""
    rest, chosen = basis.copy(), []
    for column in order.tolist():
        if (size := np.linalg.norm(own := rest[:, column])) > th.LEAST_WEIGHT:
            rest -= np.outer(own / size, own / size @ rest)
            chosen.append(column)
    return chosen


def _balanced(trials: Trials, active: Mask, changes: Mapping[str, Floats] | None = None) -> list[float | str]:
    """The size at which the whole population stays, as with births mu*N."""
    for size in [
        trials.model.population,
        *(name for name in trials.values if name not in trials.model.zeros),
    ]:
        total = trials.values[size] if isinstance(size, str) else size
        rates = trials.rates(trials.states / trials.states[active].sum(axis=0) * total, changes)[active]
        if vanishes(rates.sum(axis=0), rates):
            return [size]
    return []


def _size_of(
    trials: Trials, weights: Mapping[str, float], members: Mask, active: Mask, is_alone: bool
) -> Size:
    model = trials.model
    for name in sorted(model.zeros) if is_alone and (members == active).all() else ():
        rates = trials.rates(trials.states, restored := {name: trials.near(name, 0)})[active]
        if not vanishes(rates.sum(axis=0), rates):
            for balance in _balanced(trials, active, restored):
                return _sized(balance, f"as births balance deaths however small {name} is")
    if given := {name: amount for name, amount in model.initial.items() if name in weights}:

        def size(p: Values) -> Amount:
            return sum(weights[name] * amount(p) for name, amount in given.items())

        at_defaults = float(size(Values(model.defaults)))
        if not at_defaults > 0:
            raise trials.refusal(f"initial: {' + '.join(weights)} is conserved, so it must be positive")
        return size, None, f"{at_defaults:g} at the defaults, from the initial values"
    if model.initial:
        raise trials.refusal(
            f"initial: {' + '.join(weights)} is conserved, and would stay 0; give one a value"
        )
    if model.states_population and (is_alone or not _sizing(trials, members, active, is_alone)):
        return _sized(model.population, "as `population` says")
    candidates = _sizing(trials, members, active, is_alone)
    if candidates and not (is_alone and "N" in candidates):
        return _sized(candidates[0], "which divides the contacts")
    by_name = [f"N{glue}{name[1:].lstrip('_')}" for name in weights for glue in ("", "_")]
    named = next((name for name in (["N"] if is_alone else [*by_name, "N"]) if name in trials.values), None)
    if named:
        return _sized(named, "by its name")
    notice(
        f"In {model.name}, {' + '.join(model.in_words([*weights]))} is conserved, and is taken as 1, "
        "since the rates do not tell its size. `population` or [initial] sets another."
    )
    return _sized(1.0, "which is assumed")


def _sized(size: float | str, reason: str) -> Size:
    if isinstance(size, str):
        return lambda p: p[size], size, f"{size}, {reason}"
    return lambda p: size, size, f"{size:g}, {reason}"


def _sizing(trials: Trials, members: Mask, active: Mask, is_alone: bool) -> list[str]:
    """Parameters that divide some rate, and that have the unit of these compartments.

    Beside other totals, only they may change with that unit. A lone total may take beds and the like along.
    """
    states = trials.states / trials.states[active].sum(axis=0) * 100
    rates = trials.rates(states)[active]

    def per_capita(stretched: Floats, changes: Mapping[str, Floats]) -> Floats:
        return np.asarray((trials.rates(stretched, changes) / stretched)[active])

    def elasticity(name: str | None) -> Floats:
        up, down = (
            per_capita(states, {name: trials.values[name] * factor})
            if name
            else per_capita(states * np.where(members, factor, 1)[:, None], {})
            for factor in np.exp([STRETCH, -STRETCH])
        )
        return np.nan_to_num((up - down) / np.abs(per_capita(states, {})).max(axis=0)).ravel()

    def divides(name: str) -> bool:
        half, third = (trials.rates(states, {name: trials.values[name] / k})[active] for k in (2, 3))
        return vanishes(np.abs(rates - 2 * half + third).sum(axis=0), third) and bool((half != rates).any())

    divisors = [name for name in trials.values if name != trials.model.transmission and divides(name)]
    if not divisors:
        return []
    of_unit, of = elasticity(None), {name: elasticity(name) for name in trials.values}

    def has_unit(name: str) -> bool:
        """Whether the per-capita rates stay as they are when it is stretched with the compartments."""
        left = of_unit + of[name]
        if is_alone and (others := [of[n] for n in of if n not in (name, trials.model.transmission)]):
            left = left - np.transpose(others) @ np.linalg.lstsq(np.transpose(others), left, rcond=1e-9)[0]
        # A trial whose stretch crosses a kink leaves more, so the mean is allowed more than the median.
        allowed = th.SAME_UNIT * np.abs(of[name]).mean()
        return bool(np.median(np.abs(left)) <= allowed and np.abs(left).mean() < th.AT_KINKS * allowed)

    return list(filter(has_unit, divisors))
