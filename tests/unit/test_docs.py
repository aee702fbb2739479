"""The manual's links lead somewhere, and it names all that is public."""

import re
import tomllib

import pytest

import scanner
from scanner.cli import app
from scanner.inputs.experiment.reader import read_experiment
from scanner.inputs.model.reader import parse_model
from tests.commands import ROOT
from tests.manual import PAGES, blocks

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_only_examples_that_cannot_run_here_are_exempt(page):
    for _, text in blocks(page, "bash", "console", "shell"):
        assert re.search(r"^(pip install|make |python -m experiments)|--device gpu", text, re.MULTILINE), text


def test_example_files_are_valid(tmp_path):
    files = [text for page in PAGES for _, text in blocks(page, "toml")]
    models = [parse_model(text, "example") for text in files if "infected" in tomllib.loads(text)]
    assert [model.compartments for model in models] == [("S", "I", "R"), ("S", "E", "I", "R"), ("S", "I")]
    (experiment,) = (text for text in files if "model" in tomllib.loads(text))
    (tmp_path / "example.toml").write_text(experiment)
    assert read_experiment(tmp_path / "example.toml").shape == (32, 4, 51)


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_public_name_and_command_is_in_the_manual():
    documented = re.findall(r"^::: scanner\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(scanner.__all__)
    assert all(getattr(scanner, name).__doc__ for name in documented)
    manual = "".join(page.read_text() for page in PAGES)
    assert [each.name for each in app.registered_commands if f"scanner {each.name}" not in manual] == []


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
