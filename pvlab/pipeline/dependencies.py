"""The first stage: list the code that each stage can import. ``python -m pvlab.pipeline.dependencies``.

DVC knows a file only by its bytes, so a stage that depended on ``pvlab/`` would rerun for any comment in it.
A stage depends on a list in ``data/code/`` instead, which names each module that the stage can import, with a
hash of that module's code. The list is found in three steps:

1. Start from the stage's program, and from the code of its notebook or page of the manual.
2. Follow every import, also those inside functions. A package that imports its names on first use lists them
   in ``__init__.pyi``; there, follow only the names that are used.
3. Hash each module's syntax tree, without its docstrings.

Reading cannot find a module whose name is computed. Every stage therefore ends with `check_loaded`, and fails
if it has loaded a module that its list lacks.
"""

import ast
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from pkgutil import iter_modules

from pvlab.pipeline._syntax import code_hash, imports, names_used
from pvlab.report.project import experiments, project_root, read_params

LISTS, TUTORIAL = "data/code", "docs/tutorial.md"
_PROGRAMS = ("datasets", "measured", "synthetic", "tutorial", "summary")  # The stages that are no notebooks.
_SOURCES = Path(__file__).parents[2]  # The folder that holds the pvlab that is running.


def examples(page: Path) -> list[str]:
    """Return the Python blocks of a page of the manual."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def _code_cells(notebook: Path) -> ast.Module:
    """Parse the code cells of a notebook as one program."""
    from IPython.core.inputtransformer2 import TransformerManager  # It turns %magics into Python.

    program = ast.Module([], [])
    for cell in json.loads(notebook.read_bytes())["cells"]:
        # A cell with a typing error will stop its own stage, and need not stop the others here.
        with suppress(SyntaxError):
            if cell["cell_type"] == "code":
                program.body += ast.parse(TransformerManager().transform_cell("".join(cell["source"]))).body
    return program


@cache
def _read(module: str) -> tuple[str, set[str], dict[str, str]] | None:
    """Return a module's hash, the names that it uses, and the home of each name that it imports on first use.

    The result is None if pvlab has no such module.
    """
    stem = _SOURCES.joinpath(*module.split("."))
    file = stem / "__init__.py" if (stem / "__init__.py").is_file() else stem.with_suffix(".py")
    if not file.is_file():
        return None
    package = ".".join(file.parent.relative_to(_SOURCES).parts)
    stub = file.with_suffix(".pyi")
    code, lazy = (ast.parse(path.read_bytes() if path.is_file() else "", path) for path in (file, stub))
    # A package also answers for the files in its folder that are not Python, such as templates.
    data = [path.read_bytes() for path in sorted(stem.glob("[!.]*.*")) if not path.suffix.startswith(".py")]
    return code_hash([code, lazy, *data]), names_used(code, package), dict(imports(lazy, package))


def reachable(names: Iterable[str]) -> dict[str, str]:
    """Return the hash of each of pvlab's modules that using these dotted names can load."""
    hashes, seen, waiting = {}, set(), list(names)
    while waiting:
        name = waiting.pop()
        if name in seen or not re.fullmatch(r"pvlab(\.\w+)*(\.\*)?", name):
            continue
        seen.add(name)
        # Using pvlab.io.load runs pvlab, then pvlab.io, and then the module that pvlab.io takes `load` from.
        parts = name.split(".")
        for length in range(1, len(parts) + 1):
            module, rest = ".".join(parts[:length]), parts[length:]
            if not (found := _read(module)):
                break
            hashes[module], used, lazy = found
            waiting += used
            if rest == ["*"]:
                children = iter_modules([str(_SOURCES.joinpath(*parts[:length]))])
                waiting += [*lazy.values(), *(f"{module}.{child.name}" for child in children)]
            elif rest and rest[0] in lazy:
                waiting.append(".".join([lazy[rest[0]], *rest[1:]]))
    return hashes


def lists() -> dict[str, dict[str, str]]:
    """Return the modules, with their hashes, of each of the pipeline's programs and of each notebook."""
    names = {f"pipeline.{program}": {f"pvlab.pipeline.{program}"} for program in _PROGRAMS}
    names["pipeline.tutorial"] |= names_used(ast.parse("\n".join(examples(project_root() / TUTORIAL))), "")
    for name, notebook in experiments().items():
        names[name] = {"pvlab.pipeline.runner", *names_used(_code_cells(notebook), "")}
    return {name: reachable(used) for name, used in names.items()}


def check_loaded(loaded: Iterable[str]) -> None:
    """Refuse the running stage's result if DVC would not notice an edit to one of the `loaded` modules."""
    name = os.environ.get("DVC_STAGE", "").rpartition(":")[2]  # From another folder it is ../dvc.yaml:NAME.
    stage = read_params(project_root() / "dvc.yaml")["stages"].get(name, {}) if name else {}
    # A stage without a list names its code itself, and outside DVC no result is recorded as up to date.
    for file in (path for path in stage.get("deps", ()) if path.startswith(f"{LISTS}/")):
        listed = json.loads((project_root() / file).read_bytes())
        # `dvc repro --single-item` skips the first stage, and would record the result under the old hashes.
        if not listed.items() <= reachable(listed).items():
            raise ValueError(f"its code has changed since {file} was written; run `dvc repro {name}`")
        if unlisted := sorted(x for x in loaded if x.startswith("pvlab.") and x not in listed):
            raise ValueError(
                f"it loaded {', '.join(unlisted)}, which {file} does not list, so an edit there would not "
                f"rerun it. If that is the right list, write `import {unlisted[-1]}` where it is needed"
            )


@contextmanager
def command(name: str) -> Iterator[None]:
    """Run the body of a command, check the modules that it loaded, and end a failure with a short message."""
    try:
        check_loaded(sys.modules)  # A wrong list need not wait for the end of a long run.
        yield
        check_loaded(sys.modules)
    except (ValueError, TypeError, OSError, SyntaxError) as error:
        sys.exit(f"{name}: {error}")


if __name__ == "__main__":
    with command("code"):
        (project_root() / LISTS).mkdir(parents=True, exist_ok=True)
        for name, hashes in lists().items():
            text = json.dumps(hashes, indent=1, sort_keys=True)
            (project_root() / LISTS / f"{name}.json").write_text(text, encoding="utf-8", newline="\n")
