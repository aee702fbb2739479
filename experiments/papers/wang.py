"""Wang, Zhang and Liu (2024). The model's defaults are the values of their Fig. 1b."""

from matplotlib.figure import Figure

import scanner
from scanner.plots.style.canvas import figure_of

from .layout import branch, figure, portrait, regimes, titled

FIG_2 = {"mu": 0.01, "mu0": 0.005, "mu1": 0.08}
# The paper gives the twenty values of θ. Everyone else starts susceptible here.
STARTS = [(1 - step / 1000, step / 1000) for step in range(1, 21)]


def wang_series() -> Figure:
    common = {"starts": STARTS, "log": False}
    panels = {
        titled("Fig. 1a", beta=0.006): portrait("network", beta=0.006, duration=150, **common),
        titled("Fig. 1b", beta=0.03): portrait("network", duration=300, **common),
        titled("Fig. 2a", beta=0.009, b=0.003): portrait(
            "network", beta=0.009, b=0.003, duration=1000, **common, **FIG_2
        ),
    }
    return figure(3, panels, aspect=0.65)


def wang_branches() -> Figure:
    backward = {
        titled("Fig. 2b", b=b): branch("network", b=b, vary={"R0": (0.3, 1.2)}, **FIG_2)
        for b in (0.003, 0.005, 0.007, 0.009, 0.011)
    }
    forward = {
        titled("Fig. 3", b=b): branch("network", b=b, vary={"R0": (0.98, 1.04)}, **FIG_2)
        for b in (0.0165, 0.017, 0.0175, 0.018)
    }
    return figure(3, backward | forward, aspect=0.8)


def wang_periodic() -> Figure:
    return figure(
        1, {titled("Not in the paper", mu1=0.6): regimes("wang_periodic", {"": (1.3, 0.016)})}, 0.55
    )


def wang_cycle() -> Figure:
    return figure_of(scanner.portrait("network", FIG_2 | {"mu1": 0.6, "b": 0.016, "R0": 1.3}))


FIGURES = (wang_series, wang_branches, wang_periodic, wang_cycle)
