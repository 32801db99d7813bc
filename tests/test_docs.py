"""The manual's examples run, and its links lead somewhere."""

import re
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest
from released.record import public_names

import pvlab
from pvlab.pipeline.dependencies import examples

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for source in examples(page):
        exec(compile(source, page.name, "exec"), names)
    assert len(names) > 1


def test_links_lead_somewhere():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert (
        links and [(page.name, target) for page, target in links if not (page.parent / target).exists()] == []
    )


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_api_page_names_what_exists():
    listed = {tuple(name.split(":")) for name in public_names(ROOT / "docs/api.md")}
    assert [entry for entry in listed if not hasattr(import_module(entry[0]), entry[1])] == []
    assert {name for module, name in listed if module == "pvlab"} == set(pvlab.__all__) - {"__version__"}
