"""Legends, beside a panel or below a figure."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

LEGEND: dict[str, Any] = {"frameon": False, "handlelength": 2.0, "columnspacing": 1.4, "labelspacing": 0.45}


def swatch(label: str, colour: ColorType, edge: ColorType = "0.25", hatch: str | None = None) -> Patch:
    return Patch(facecolor=colour, edgecolor=edge, linewidth=0.4, hatch=hatch, label=label)


def distinct(handles: Sequence[Artist]) -> list[Artist]:
    """One for each label: areas, then lines, then marks."""
    labelled = {handle.get_label(): handle for handle in handles}.values()
    return sorted(labelled, key=lambda h: 1 + (h.get_linestyle() == "None") if isinstance(h, Line2D) else 0)


def legend_beside(ax: Axes, handles: Sequence[Artist]) -> None:
    """Outside the frame, where it hides nothing."""
    if handles:
        ax.legend(
            handles=distinct(handles), loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0, **LEGEND
        )


def legend_below(figure: Figure, handles: Sequence[Artist]) -> None:
    handles = distinct(handles)
    if handles:
        longest = max(len(str(handle.get_label())) for handle in handles)
        fitting = max(int(figure.get_figwidth() / (0.52 + 0.052 * longest)), 1)
        rows = -(-len(handles) // fitting)
        figure.legend(handles=handles, loc="outside lower center", ncols=-(-len(handles) // rows), **LEGEND)
