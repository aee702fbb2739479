"""Where a figure may be written, and writing it."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from scanner.files import appearing, check_output_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.typing import RcKeyType

SIGNATURES = {".png": b"\x89PNG", ".pdf": b"%PDF", ".svg": b"<svg"}
# Journals refuse Type 3 fonts. Without dates and random names, the same figure gives the same file.
SETTINGS: dict[RcKeyType, object] = {
    "pdf.fonttype": 42,
    "svg.hashsalt": "scanner",
    "savefig.bbox": "standard",
}
UNDATED = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def figure_path(path: Path) -> Path:
    path = path.expanduser()
    check_output_path(path, "a figure", SIGNATURES, signature=SIGNATURES.get(path.suffix.lower(), b""))
    return path


def save(figure: Figure, path: Path) -> None:
    """Write and close the figure. In PDF and SVG only the cells of a map are pixels."""
    from matplotlib import pyplot, rc_context

    from scanner.plots.style.canvas import STYLE

    suffix, content = path.suffix.lower(), io.BytesIO()
    dpi = 300 if suffix == ".png" else 600
    with rc_context(STYLE | SETTINGS):
        figure.savefig(content, format=suffix[1:], dpi=dpi, metadata=UNDATED.get(suffix))
    pyplot.close(figure)
    with appearing(path) as file:
        file.write(content.getvalue())
