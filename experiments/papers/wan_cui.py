"""Wan and Cui (2013). The model's defaults are the values of their Fig. 3a."""

from matplotlib.figure import Figure

from .layout import branch, figure, portrait, titled

FIG_3 = {"a": (1, 30), "b": (1, 126.99), "c": (0.01, 7.16), "d": (0.01, 201)}  # b and c
HOPF = {"A": 1050, "beta": 0.5, "nu": 26}


def wan_cui_portraits() -> Figure:
    panels = {
        titled(f"Fig. 3{letter}", b=b, c=c): portrait("verhulst", b=b, c=c)
        for letter, (b, c) in FIG_3.items()
    }
    return figure(2, panels, aspect=0.8)


def wan_cui_branches() -> Figure:
    panels = {
        titled("Backward", b=0.01, c=7.16): branch(
            "verhulst", b=0.01, c=7.16, vary={"R0": (0.02, 1.31)}, log=True
        ),
        titled("Hopf", b=500): branch("verhulst", b=500, vary={"c": (126000, 131000)}, **HOPF),
        titled("Hopf", b=0.1): branch("verhulst", b=0.1, vary={"c": (0.1, 450)}, **HOPF),
    }
    return figure(3, panels, aspect=0.95)


FIGURES = (wan_cui_portraits, wan_cui_branches)
