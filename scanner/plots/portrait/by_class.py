"""The prevalence in each class, such as the degrees of a network, on each attractor."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from scanner.analysis.portrait import PhasePortrait, class_prevalence
from scanner.plots.portrait.inks import attractor_styles
from scanner.plots.style.labels import typeset
from scanner.plots.style.lines import Pen
from scanner.plots.style.scales import label_axis

DOTS = Pen(marker="o", markersize=2.5, linewidth=0.6, markeredgewidth=0)


def draw_by_class(ax: Axes, portrait: PhasePortrait) -> list[Artist]:
    limit_sets = portrait.space.limit_sets
    ((axis, labels),) = portrait.space.model.classes.items()
    is_shown = labels > 0  # nodes without links are never infected, and have no place on a log axis
    k = labels[is_shown]
    handles: list[Artist] = []
    for at, (name, ink, tint) in zip(limit_sets.attractors, attractor_styles(limit_sets), strict=True):
        mean, least, most = (shares[is_shown] for shares in class_prevalence(portrait, at))
        if at.kind == "cycle":
            handles.append(ax.fill_between(k, least, most, color=tint, label=f"{name}: range"))
        label = f"{name}: mean" if at.kind == "cycle" else f"{name} state"
        handles += ax.plot(k, mean, **(DOTS | Pen(color=ink, label=label)))
    label_axis(ax, "x", "k", k, is_log=k[-1] > 20 * k[0])
    ax.set(xlabel=f"{axis} {typeset('k')}", ylabel="prevalence $I_k$")
    if all(at.kind == "free" for at in limit_sets.attractors):
        ax.set_ylim(-0.04, 1)
    return handles
