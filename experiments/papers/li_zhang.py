"""Li and Zhang (2017). The model's defaults are the values of their Fig. 8f."""

from matplotlib.figure import Figure

from .layout import branch, figure, portrait, regimes, titled

FIG_8 = {  # beta and b
    "a": (0.339, 0.1),
    "b": (0.34, 0.1),
    "c": (0.3415, 0.1),
    "d": (0.367, 0.18),
    "e": (0.3737, 0.18),
    "f": (0.3815, 0.21),
    "g": (0.4, 0.21),
    "h": (0.3683, 0.1587),
}
FIG_16 = {"beta": 0.375, "mu0": 0.5, "mu1": 0.7, "a": 0.7, "b": 0.01, "c": -1.65}


def li_zhang_maps() -> Figure:
    panels = {
        titled("Fig. 7", a=0, c=0): regimes("li_zhang_7", split=True),
        "Detail of Fig. 7": regimes("li_zhang_10", split=True),
        titled("Fig. 14", a=0.2, c=0.185): regimes("li_zhang_14", split=True),
        titled("Fig. 15", a=0.2, c=0.1): regimes("li_zhang_15", split=True),
    }
    return figure(2, panels)


def li_zhang_8() -> Figure:
    cases = {f"8{letter}": point for letter, point in FIG_8.items()} | {"Added": (0.36255, 0.145)}
    panels = {
        titled(name, beta=beta, b=b): portrait("nonmonotone", beta=beta, b=b, log=False)
        for name, (beta, b) in cases.items()
    }
    return figure(3, panels)


def li_zhang_9() -> Figure:
    panels = {
        titled("Fig. 9a", b=0.145): branch("nonmonotone", b=0.145, vary={"beta": (0.362, 0.3632)}),
        titled("Fig. 9b", b=0.14): branch("nonmonotone", b=0.14, vary={"beta": (0.3598, 0.361)}),
    }
    return figure(2, panels, aspect=0.7)


def li_zhang_16() -> Figure:
    panels = {
        titled(f"Fig. 16{letter}", d=d): portrait("nonmonotone", d=d, **FIG_16)
        for letter, d in zip("abc", (1.49, 1.483783, 1.4), strict=True)
    }
    page = figure(
        2, panels | {"Detail of Fig. 16b": portrait("nonmonotone", d=1.483783, **FIG_16)}, aspect=0.7
    )
    page.axes[-1].set(xlim=(0.2524, 0.2554), ylim=(1.0541, 1.0566))
    return page


FIGURES = (li_zhang_maps, li_zhang_8, li_zhang_9, li_zhang_16)
