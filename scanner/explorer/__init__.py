"""The explorer: one offline page that holds a map, and the styles and scripts that show it."""

import base64
import hashlib
import json
from importlib.resources import files
from pathlib import Path
from string import Template

from scanner.explorer.content import content_of
from scanner.files import appearing, check_output_path
from scanner.maps.reading import blaming, opened_map

PAGE_BYTES = 2_950_000
SCRIPTS = ("unpack.js", "scales.js", "colours.js", "view.js", "picture.js", "panels.js", "main.js")
SIGNATURE = b'<meta name="generator" content="regime-scanner explorer">'


def write_page(path: Path, out: Path) -> list[str]:
    """Write the page for the map at `path`, and return what it tells its reader about rounding and gaps."""
    check_output_path(out, "an explorer page", (".html", ".htm"), signature=SIGNATURE)
    with opened_map(path) as file, appearing(out) as target:
        with blaming(path):
            content, notes = content_of(file, path, PAGE_BYTES - len(_page({}).encode()))
        target.write(_page(content).encode())
    return notes


def _page(content: dict[str, object]) -> str:
    script = "\n".join(['"use strict";', *map(_source, SCRIPTS)])
    return Template(_source("page.html")).substitute(
        style=_source("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        # With no "<" in it, no text from the map can close the element that holds it.
        content=json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
    )


def _source(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")
