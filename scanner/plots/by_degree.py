"""The network's prevalence in each degree class, on each attractor."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from scanner.plots.labels import typeset
from scanner.plots.phase_plane import attractor_styles
from scanner.plots.scales import label_axis
from scanner.plots.scene import Scene
from scanner.plots.skeleton import Loop


def draw_by_degree(ax: Axes, scene: Scene) -> list[Any]:
    skeleton = scene.field.skeleton
    handles: list[Any] = []
    model = scene.field.model
    is_linked = model.classes["degree"] > 0
    degree = model.classes["degree"][is_linked]
    dots: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linewidth": 0.6, "markeredgewidth": 0}
    for at, (name, ink, tint) in zip(skeleton.attractors, attractor_styles(skeleton), strict=True):
        if isinstance(at, Loop):
            orbit = scene.field.orbit(at.state, at.period).smoothed()
            u, steps = (orbit.places[1:, 1] + orbit.places[:-1, 1]) / 2, np.diff(orbit.times)
            share = model.prevalence(skeleton.values, np.exp(u), steps)[:, is_linked]
            band = share.min(axis=0), share.max(axis=0)
            handles.append(ax.fill_between(degree, *band, color=tint, label=f"{name}: range"))
            handles += ax.plot(degree, steps @ share / at.period, color=ink, label=f"{name}: mean", **dots)
        elif at.kind == "endemic":
            share = model.prevalence(skeleton.values, np.exp([at.u]), np.ones(1))[0, is_linked]
            handles += ax.plot(degree, share, color=ink, label=f"{name} state", **dots)
        else:
            handles += ax.plot(degree, 0 * degree, color=ink, label=f"{name} state", **dots)
    label_axis(ax, "x", "k", degree, is_log=degree[-1] > 20 * degree[0])
    ax.set(xlabel=f"degree {typeset('k')}", ylabel="prevalence $I_k$")
    if all(at.kind == "free" for at in skeleton.attractors):
        ax.set_ylim(-0.04, 1)
    return handles
