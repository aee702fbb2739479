"""A peer: the scanner's own method for the saturated model, compiled by numba, a point at a time.

It has what scalar code can afford and lanes cannot: derivatives by hand, an arrival test after every step,
and no idle work. Its second pass is the same explicit solver at a tighter tolerance. It writes no file.
"""

from math import exp, expm1, inf, isnan, log, log1p, nan, sqrt

import diffrax
import numba
import numpy as np

from scanner.arrays import Columns, Floats
from scanner.checks.baseline import Regimes
from scanner.inputs.model.built_in import built_in
from scanner.models.values import Amount

# Fast arithmetic, but NaN and infinity keep their meaning.
compiled = numba.njit(fastmath={"contract", "reassoc", "arcp", "afn", "nsz"}, error_model="numpy", nogil=True)

Numbers = tuple[float, ...]  # numba keeps tuples in registers

_TABLEAU = diffrax.Tsit5.tableau
assert isinstance(_TABLEAU, diffrax.ButcherTableau)
A1, A2, A3, A4, A5, A6 = (tuple(row) for row in _TABLEAU.a_lower)
ERROR = tuple(_TABLEAU.b_error)
DOUBT, ARRIVED, CYCLE = 0, 1, 2
PASSES = ((1e-6, 0.47, 2000, 0.03), (1e-9, 0.3, 100_000, 0.0))  # tolerance, widest jump, steps, clearance


@compiled
def velocity(p: Numbers, S: float, u: float) -> tuple[float, float]:
    A, beta, d, alpha, removal, extra, b = p
    I = exp(max(u, -230.0))
    contact = beta * S / (1 + alpha * I)
    return A - d * S - contact * I, contact - removal - extra / (b + I)


@compiled
def at_rest(p: Numbers, I: float) -> tuple[float, float, float, float, float, float]:
    """S, the growth rate and its slope in ln I, the trace, the relaxation rate and dS/du."""
    A, beta, d, alpha, removal, extra, b = p
    saturation, crowding = 1 / (1 + alpha * I), 1 / (b + I)
    relaxation = d + beta * I * saturation
    S = A / relaxation
    contact = beta * S * saturation
    corner = I * (extra * crowding**2 - alpha * contact * saturation)
    tangent = -contact * I * saturation / relaxation
    slope = corner + beta * saturation * tangent
    return S, contact - removal - extra * crowding, slope, corner - relaxation, relaxation, tangent


@compiled
def refine(p: Numbers, low: float, high: float, is_rising: bool) -> float:
    I = sqrt(low * high)
    for _ in range(80):
        _, growth, slope, _, _, _ = at_rest(p, I)
        low, high = (I, high) if (growth < 0) == is_rising else (low, I)
        newton = I * (1 - growth / slope)
        if low <= newton <= high and abs(growth / slope) < 1e-8:
            return newton
        I = newton if low <= newton <= high else sqrt(low * high)
    return I


@compiled
def find_roots(p: Numbers, rate: float) -> tuple[int, float, float]:
    """This model has two at most: a saddle, and a focus above it."""
    population, noise, free_growth = p[0] / p[2], 4e-14 * rate, at_rest(p, 1e-100)[1]
    sign, signed, found, saddle, focus = (
        np.sign(free_growth) * (abs(free_growth) > noise),
        1e-100,
        0,
        0.0,
        0.0,
    )
    I, growth, slope, ratio = 1e-18 * population, free_growth, 0.0, 100.0
    while population > I or sign > 0:
        _, new, new_slope, _, _, _ = at_rest(p, I * ratio)
        chord = new - growth
        bend = abs(slope * (ratio - 1) - chord) + abs(new_slope * (1 - 1 / ratio) - chord)
        is_clear = growth * new > 0 and bend < 2 * min(abs(growth), abs(new))
        if not (is_clear or bend <= 0.5 * abs(chord) + noise * ratio or ratio < 1 + 1e-10):
            ratio = sqrt(ratio)
            continue
        I, growth, slope = I * ratio, new, new_slope
        if abs(new) > noise:
            if new * sign < 0:
                root, found = refine(p, signed, I, new > 0), found + 1
                saddle, focus = (root, focus) if new > 0 else (saddle, root)
            sign, signed = np.sign(new), I
        ratio = min(
            ratio * sqrt(ratio), min(max(0.01 * rate / max(abs(slope), abs(new - free_growth)), 2.5), 100)
        )
    return found, saddle, focus


@compiled
def examine(p: Numbers, I: float) -> tuple[float, float, float, float, float, bool]:
    """S, u, frequency, aspect, reach and stability."""
    S, _, slope, trace, relaxation, tangent = at_rest(p, I)
    frequency, is_stable, reach, passes = sqrt(relaxation * abs(slope)), slope < 0 and trace < 0, 0.8, 0
    while passes < 3 and reach > 1e-12:
        passes += 1
        for factor in (exp(reach), exp(-reach)):
            _, _, there, its_trace, _, _ = at_rest(p, I * factor)
            if (there > 0) != (slope > 0) or (there < 0 and its_trace < 0) != is_stable:
                passes = 0
        reach /= 2
    return (
        S,
        log(I),
        frequency,
        -tangent * relaxation / sqrt(relaxation**2 + frequency**2),
        8 * reach,
        is_stable,
    )


@compiled
def tsit5(p: Numbers, S: float, u: float, f0: float, g0: float, h: float) -> Numbers:
    f1, g1 = velocity(p, S + h * A1[0] * f0, u + h * A1[0] * g0)
    f2, g2 = velocity(p, S + h * (A2[0] * f0 + A2[1] * f1), u + h * (A2[0] * g0 + A2[1] * g1))
    f3, g3 = velocity(p, S + h * dot(A3, (f0, f1, f2)), u + h * dot(A3, (g0, g1, g2)))
    f4, g4 = velocity(p, S + h * dot(A4, (f0, f1, f2, f3)), u + h * dot(A4, (g0, g1, g2, g3)))
    f5, g5 = velocity(p, S + h * dot(A5, (f0, f1, f2, f3, f4)), u + h * dot(A5, (g0, g1, g2, g3, g4)))
    S, u = S + h * dot(A6, (f0, f1, f2, f3, f4, f5)), u + h * dot(A6, (g0, g1, g2, g3, g4, g5))
    f6, g6 = velocity(p, S, u)
    return (
        S,
        u,
        f6,
        g6,
        h * dot(ERROR, (f0, f1, f2, f3, f4, f5, f6)),
        h * dot(ERROR, (g0, g1, g2, g3, g4, g5, g6)),
    )


@compiled
def dot(weights: Numbers, values: Numbers) -> float:
    total = 0.0
    for index in range(len(weights)):
        total += weights[index] * values[index]
    return total


@compiled
def cross(memory: Numbers, rho: float, error: float, widest: float) -> tuple[int, float, Numbers]:
    """The verdict of a lap that ends at `rho` (-1 to go on), the jump, and the memory for the next."""
    began, sampled_rho, sampled_drift, old_slope = memory
    drift, span = rho - began, began - sampled_rho
    if isnan(drift):
        return -1, 0.0, memory
    change = drift - sampled_drift
    slope = change / span if abs(change) > 4 * error or abs(span) > 0.005 else old_slope
    is_local = abs(span) < 0.2 or drift * sampled_drift < 0 or slope < -0.5
    if is_local and slope < -1000 * error and abs(drift) < error * min(max(-10 * slope, 1), 10):
        return CYCLE, 0.0, memory
    if abs(drift) < error and slope >= -1000 * error:
        return DOUBT, 0.0, memory
    distance = 0.01 if isnan(slope) else inf if slope >= 0 else abs(drift / slope)
    if drift > 0 and slope < 0:
        distance = 0.5 * log1p(distance * (-expm1(-2 * span) / span if abs(span) > 1e-3 else 2))
    direction = -1.0 if isnan(slope) and abs(drift) < error else np.sign(drift)
    return -1, direction * max(min(distance, widest) - abs(drift), 0.0), (began, began, drift, slope)


@compiled
def run(
    p: Numbers, S: float, u: float, focus: Numbers, saddle: Numbers, trap: Numbers, limits: Numbers
) -> tuple[int, float]:
    """How the run ends, and for a cycle its peak."""
    tolerance, widest, budget, clearance = limits
    focus_S, section, frequency, aspect, reach, is_stable = focus
    free_S, trap_u, slow, h = trap
    f, g = velocity(p, S, u)
    memory: Numbers = (log(g) if u == section and g > 0 else nan, nan, nan, nan)
    is_armed, high, nearness = False, u, 0.0
    for _ in range(int(budget)):
        radius = sqrt((u - section) ** 2 + (g / frequency) ** 2)
        if is_stable and radius < reach / 2 and abs(S - focus_S) < reach * aspect:
            return ARRIVED, 0.0
        if u < trap_u and g < slow and abs(S - free_S) < 0.25 * free_S:
            return ARRIVED, 0.0
        is_aimed = is_armed and g > 0 and section - u < g * h
        trial = max((section - u) / g, -h / 2) if is_aimed else h
        S1, u1, f1, g1, S_error, u_error = tsit5(p, S, u, f, g, trial)
        amplitude = min(radius, 1.0)
        excess = (u_error / (amplitude + min(abs(u - section), abs(u1 - section)))) ** 2
        excess = (excess + (S_error / (abs(S - focus_S) + amplitude * aspect)) ** 2) / tolerance**2
        factor = 0.9 * float(np.float32(excess + 1e-30) ** np.float32(-0.1))
        h = min(abs(trial) * (factor if factor > 0.1 else 0.1), h if is_aimed else 4 * h)
        if not excess <= 1:
            continue
        if g > 0 > g1:
            high = max(high, u + 0.5 * trial * g * g / (g - g1))
        S, u, f, g = S1, u1, f1, g1
        before, nearness = nearness, (u - saddle[1]) ** 2 + (g / saddle[2]) ** 2
        if nearness < min(before, (clearance * saddle[4]) ** 2):
            return DOUBT, 0.0
        is_armed = u < section or (is_armed and g > 0)
        if is_armed and abs(u - section) < 2e-3 * g * h:
            S, u = S + (section - u) / g * f, section
            verdict, jump, memory = cross(memory, log(velocity(p, S, u)[1]), 10 * tolerance, widest)
            if verdict >= 0:
                return verdict, high
            S += expm1(jump) * (S - focus_S)
            f, g = velocity(p, S, u)
            memory, is_armed, high = (log(g), memory[1], memory[2], memory[3]), False, u
    return DOUBT, 0.0


@compiled
def classify(p: Numbers, limits: Numbers) -> int:
    population, free_growth = p[0] / p[2], at_rest(p, 1e-100)[1]
    rate = p[1] * population + abs(free_growth)
    found, saddle_I, focus_I = find_roots(p, rate)
    focus = examine(p, focus_I) if found else (population, log(population), rate, population, 1.0, False)
    saddle = examine(p, saddle_I) if found == 2 else (0.0, -inf, 1.0, 1.0, 1.0, False)
    barrier = min(saddle_I / 2, 1e-3 * population) if found == 2 else 1e-3 * population
    while found != 1 and velocity(p, population, log(barrier))[1] > 0.1 * p[2]:
        barrier /= 3
    trap = (population, log(barrier) if found != 1 else -inf, 0.1 * p[2], 0.5 / rate)

    offset = 0.03 * saddle[4]
    along = offset * at_rest(p, saddle_I)[5]
    beside = focus[0] + focus[4] / 2 * focus[2] * (1 + p[3] * focus_I) / p[1]
    starts = (
        (found < 2, population, focus[1] if found else log(0.01 * population)),
        (found > 0 and not focus[5], beside, focus[1]),
        (found == 2, saddle[0] + along, saddle[1] + offset),
        (found == 2, saddle[0] - along, saddle[1] - offset),
    )
    cycles, peak = 0, inf
    for is_needed, S, u in starts:
        if is_needed:
            ending, high = run(p, S, u, focus, saddle, trap, limits)
            if ending == DOUBT:
                return 5
            if ending == CYCLE and abs(high - peak) > 0.05 * (high - focus[1]):
                cycles, peak = cycles + 1, high
    is_free = found != 1
    return 2 if is_free + focus[5] + cycles > 1 else 1 if is_free else 3 if focus[5] else 4


@numba.njit(parallel=True)
def classify_all(table: Floats) -> Regimes:
    regimes = np.empty(len(table), np.uint8)
    for point in numba.prange(len(table)):
        row = table[point]
        p = (row[0], row[1], row[2], row[3], row[4], row[5], row[6])
        regime = classify(p, PASSES[0])
        regimes[point] = classify(p, PASSES[1]) if regime == 5 else regime
    return regimes


def scalar_scanner(columns: Columns) -> Regimes:
    p: dict[str, Amount] = built_in("saturated").defaults | columns
    beta = p["R0"] * (p["d"] + p["epsilon"] + p["mu1"]) * p["d"] / p["A"]
    removal, extra = p["d"] + p["epsilon"] + p["mu0"], (p["mu1"] - p["mu0"]) * p["b"]
    return classify_all(
        np.stack(np.broadcast_arrays(p["A"], beta, p["d"], p["alpha"], removal, extra, p["b"]), 1)
    )
