"""Build the site in ``build/site``: ``python -m pvlab.pipeline.site``, after ``dvc repro``.

Sphinx reads a copy of the README, the manual and the index of the reports, laid out as in the repository,
with the executed notebooks in the place of their sources and of their pages. A warning fails the build.
"""

import argparse
import inspect
import os
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

from pvlab.pipeline.dependencies import command
from pvlab.report.project import experiments, project_root, reports_folder

# The path in a Markdown link to a file, without its anchor. A web address does not match.
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=(#[^)\s]*)?\))")
_MENU = "Tutorial <docs/tutorial>", "Manual <docs/index>", "Experiments <reports/README>", "API <docs/api>"


class _Sources:
    """The folder that Sphinx reads."""

    def __init__(self, folder: Path) -> None:
        self.root, self.folder = project_root(), folder
        # On the site, the README is the front page, and each experiment's notebook stands for its page.
        self.moved = {self.root / "README.md": self.root / "index.md"}
        for name, notebook in experiments().items():
            self.moved[self.root / "reports" / name / "README.md"] = notebook

    def _target(self, path: Path) -> Path:
        target = self.folder / self.moved.get(path, path).relative_to(self.root)
        target.parent.mkdir(parents=True, exist_ok=True)
        return target

    def relinked(self, text: str, page: Path) -> str:
        """Make the links in `text` point into this folder, and copy here the files that they name."""

        def link(match: re.Match[str]) -> str:
            path = Path(os.path.normpath(page.parent / match[0]))
            path = path / "README.md" if path.is_dir() else path
            if path.suffix not in (".md", ".ipynb"):
                shutil.copy(path, self._target(path))
            return Path(os.path.relpath(self.moved.get(path, path), page.parent)).as_posix()

        return _LINK.sub(link, text)

    def add_page(self, page: Path, text: str) -> None:
        self._target(page).write_text(self.relinked(text, page), encoding="utf-8")

    def add_notebook(self, source: Path, executed: Path) -> None:
        notebook = nbformat.read(executed, as_version=4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = self.relinked(cell.source, source)
            elif {"parameters", "injected-parameters"} & set(cell.metadata.tags):
                cell.metadata.tags = ["hide-input"]
            for data in (output.get("data", {}) for output in cell.get("outputs", ())):
                if "text/markdown" in data:
                    data["text/markdown"] = self.relinked(data["text/markdown"], source)
        nbformat.write(notebook, self._target(source))


def _contents(*entries: str) -> str:
    """Return a hidden table of contents, which puts these pages into the site's menus."""
    return "\n\n```{toctree}\n:hidden:\n\n" + "\n".join(entries) + "\n```\n"


def _reference(api: str) -> dict[str, str]:
    """Return a page of docstrings for each module in the table of docs/api.md."""
    pages: dict[str, str] = {}
    for module, names in re.findall(r"^\| `(pvlab[\w.]*)` \| (.*?) \|", api, re.M):
        page = pages.get(module, f"{module}\n{'=' * len(module)}\n")
        for name in re.findall(r"`(\w+)`", names):
            value = getattr(import_module(module), name)
            if inspect.isclass(value):
                page += f"\n.. autoclass:: {module}.{name}\n   :members:\n"
            elif callable(value):
                page += f"\n.. autofunction:: {module}.{name}\n"
            else:
                page += f"\n.. py:data:: {module}.{name}\n   :value: {value!r}\n"
        pages[module] = page
    return pages


def assemble(folder: Path) -> None:
    """Write Sphinx's sources to `folder`."""
    sources, root = _Sources(folder), project_root()
    readme, index, api = root / "README.md", root / "reports/README.md", root / "docs/api.md"
    texts = {path: path.read_text(encoding="utf-8") for path in (readme, index, *root.glob("docs/*.md"))}
    reference = _reference(texts[api])
    texts |= {root / "docs" / f"{module}.rst": text for module, text in reference.items()}

    # The manual's front page is the README's table of pages. The tutorial and API have their own menus.
    table = texts[readme].partition("## Manual")[2].partition("\n## ")[0]
    manual = dict.fromkeys(re.findall(r"\]\(docs/(?!api\.|tutorial\.)([\w-]+)\.md\)", table))
    texts[root / "docs/index.md"] = "# Manual" + table.replace("](docs/", "](") + _contents(*manual)
    texts[readme] += _contents(*_MENU)
    texts[index] += _contents(*(f"../notebooks/{path.stem}" for path in experiments().values()))
    texts[api] += _contents(*reference)

    for page, text in texts.items():
        sources.add_page(page, text)
    for name, source in experiments().items():
        if not (executed := reports_folder() / "notebooks" / f"{name}.ipynb").is_file():
            raise ValueError(f"{source.name} has not been run; `dvc repro` runs it")
        sources.add_notebook(source, executed)


if __name__ == "__main__":
    argparse.ArgumentParser(description="Build the site in build/site, after `dvc repro`.").parse_args()
    build = project_root() / "build"
    for part in ("sources", "doctrees", "site"):
        shutil.rmtree(build / part, ignore_errors=True)
    with command("site"):
        assemble(build / "sources")
    folders = ["-c", project_root() / "docs", "-d", build / "doctrees", build / "sources", build / "site"]
    if status := build_main(["--fail-on-warning", "--quiet", *map(str, folders)]):
        sys.exit(status)
    print(f"The site is in {build / 'site' / 'index.html'}")
