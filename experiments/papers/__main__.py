"""Redraw the papers' figures."""

from pathlib import Path
from typing import Annotated

import matplotlib
import typer
from PIL import Image

from scanner.errors import suggestion
from scanner.plots.saving import save

from . import cui, enough_beds, jasmine, li_zhang, method, seasons, uncertain, wan_cui, wang

FIGURES = {
    draw.__name__.replace("_", "-"): draw
    for paper in (cui, li_zhang, wan_cui, jasmine, wang, enough_beds, method, uncertain)
    for draw in paper.FIGURES
}
SLOW = {draw.__name__: draw for draw in seasons.FIGURES}
IMAGES = Path(__file__).parents[2] / "docs" / "images"
DOCS_WIDTH = 1400  # pixels


def main(
    names: Annotated[list[str] | None, typer.Argument(help=f"By default {', '.join(FIGURES)}.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the PNG and PDF files.")] = Path("out/papers"),
    docs: Annotated[bool, typer.Option("--docs", help="Renew the small copies in docs/images too.")] = False,
) -> None:
    """Redraw the figures of the five source papers."""
    for name in set(names or []) - {*FIGURES, *SLOW}:
        raise typer.BadParameter(f"there is no figure {name!r}; {suggestion(name, FIGURES | SLOW)}")
    matplotlib.use("agg")
    for name in names or FIGURES:
        figure = (FIGURES | SLOW)[name]()
        for suffix in ("pdf", "png"):
            save(figure, out / f"{name}.{suffix}")
        if docs:
            _shrink(out / f"{name}.png", IMAGES / f"{name}.png")
        print(f"Wrote {out / name}.png and .pdf", flush=True)


def _shrink(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(source) as image:
        image.thumbnail((DOCS_WIDTH, 2 * DOCS_WIDTH), Image.Resampling.LANCZOS)
        image.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(target, optimize=True)


if __name__ == "__main__":
    typer.run(main)
