"""Pages of the site that stand elsewhere in the repository, or must first be run."""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]
TUTORIAL = ROOT / "docs" / "tutorial.ipynb"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    text, resources = MarkdownExporter().from_notebook_node(executed_tutorial())
    pages: dict[str, str | bytes] = {"tutorial.md": text, **resources["outputs"]}
    for name, source in (("index.md", "README.md"), ("contributing.md", "CONTRIBUTING.md")):
        pages[name] = (ROOT / source).read_text(encoding="utf-8").replace("](docs/", "](")
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("](tutorial.ipynb", "](tutorial.md").replace(
        "](CONTRIBUTING.md", "](contributing.md"
    )


def executed_tutorial() -> nbformat.NotebookNode:
    """Run in an empty folder, and without notices and progress bars."""
    notebook = nbformat.read(TUTORIAL, 4)
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for stream in (output for output in cell.outputs if "text" in output):
            stream.text = re.sub(
                r".*(━.*| \.\.\. \([\d:]+\))\n|\x1b\[[\d;?]*[A-Za-z]", "", stream.text.replace("\r\n", "\n")
            )
            stream.text = stream.text.replace("\r", "")
        # A cell's metadata lists, as "shows", the results on which the text relies.
        printed = re.sub(r"\s+", " ", "".join(output.get("text", "") for output in cell.outputs))
        for claim in cell.metadata.get("shows", ()):
            if claim not in printed:
                raise PluginError(f"The tutorial no longer shows {claim!r}, but: {printed}")
    return notebook


if __name__ == "__main__":
    nbformat.write(executed_tutorial(), TUTORIAL)
