"""The words and codes in which a verdict is given."""

from enum import IntEnum


class Regime(IntEnum):
    """The set of attractors at a parameter point. The codes are part of the map format."""

    pending = 0
    extinction = 1
    bistable = 2
    endemic = 3
    periodic = 4
    undecided = 5
    invalid = 6
    irregular = 7


class Reason(IntEnum):
    """Why a point is undecided or invalid. The codes are part of the map format."""

    none = 0
    outside_domain = 1
    unreachable_R0 = 2
    no_free_state = 3
    unbounded = 4
    too_many_equilibria = 5
    on_bifurcation = 6
    step_budget = 7
    neither_equilibrium_nor_cycle = 8
    not_finite = 9
    no_rest_state = 10
    too_many_jumps = 11


UNANSWERED = (Regime.undecided, Regime.invalid, Regime.pending)
DECIDED = tuple(regime for regime in Regime if regime not in UNANSWERED)
INVALID_REASONS = (Reason.outside_domain, Reason.unreachable_R0, Reason.no_free_state)

EXPLANATIONS = {
    Reason.outside_domain: (
        "a parameter lies outside the model's domain, which `scanner models` shows, or a flow drains an "
        "empty compartment; such a flow h can be written as min(h, k*X), with a large k"
    ),
    Reason.unreachable_R0: "no transmission rate gives this R0; give the rate itself",
    Reason.no_free_state: (
        "the hosts have no isolated, attracting state without infection, and so there is no R0; look at the "
        "births and deaths, or give the transmission rate in place of R0"
    ),
    Reason.unbounded: (
        "a compartment grows without bound while the infection lasts; a limit on the hosts' growth, or on "
        "that of the pathogen, would stop that"
    ),
    Reason.too_many_equilibria: (
        "there are more equilibria or attractors than the scanner tracks; fewer or more strongly coupled "
        "groups have fewer"
    ),
    Reason.on_bifurcation: (
        "the point is too near a bifurcation for double precision to tell the side, or an orbit is neutral; "
        "move a parameter slightly"
    ),
    Reason.step_budget: (
        "a run used up its steps before it arrived, or they shrank to nothing; try a higher "
        "solver.max_steps, or smooth a rate that jumps with a compartment"
    ),
    Reason.neither_equilibrium_nor_cycle: (
        "a run kept oscillating, and neither settled nor proved irregular, as in a long transient; a higher "
        "solver.max_steps may help"
    ),
    Reason.too_many_jumps: "the rates jump more than 32 times in a period; smooth some of the jumps",
    Reason.not_finite: "the vector field is not finite along a run; look for a root, logarithm or quotient",
    Reason.no_rest_state: (
        "an equilibrium is missing or not isolated, as where births equal deaths exactly; a slightly "
        "different value may help"
    ),
}
