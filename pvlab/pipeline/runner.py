"""Run a notebook as a pipeline stage: ``python -m pvlab.pipeline.runner NAME``."""

import argparse
import ast
import os
import re
import sys
from pathlib import Path
from typing import Any

from pvlab.pipeline._pages import write_page
from pvlab.pipeline.dependencies import check_loaded, command
from pvlab.report.project import notebook_path, project_root, read_params, read_section, reports_folder

# The kernel runs this first. Otherwise much of a short stage goes to searching new modules for garbage.
_KERNEL_SETUP = "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze)"
# The kernel runs this last, as a cell that we take out again, to tell us which modules the notebook loaded.
_LIST_MODULES = "import sys; sys.stdout.write(' '.join(sys.modules));"


def declared_parameters(notebook: Any) -> set[str]:
    """Return the names that the notebook's one ``parameters`` cell assigns."""
    cells = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    if len(cells) != 1:
        raise ValueError(f"the notebook must have one cell tagged 'parameters', not {len(cells)}")
    nodes = ast.walk(ast.parse(cells[0].source))
    return {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}


def _make_repeatable(notebook: Any) -> None:
    """Drop what differs between equal runs, so that dvc.lock does not change."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata = {"tags": cell.metadata.get("tags", [])}
        if cell.cell_type != "code":
            continue
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for output in cell.outputs:
            if "text/plain" in output.get("data", ()):
                output.data["text/plain"] = re.sub(r" at 0x[0-9a-f]+", "", output.data["text/plain"])


def run_notebook(name: str, params: Path | None = None) -> None:
    """Execute an experiment with its section of params.yaml.

    The executed notebook and its HTML go to ``reports/notebooks/``, and its page to ``reports/<name>/``.
    After a failure the notebook is there too, with the traceback under the cell that raised.
    """
    import nbformat
    import papermill
    from nbconvert import HTMLExporter
    from nbconvert.preprocessors import CoalesceStreamsPreprocessor

    source, section = notebook_path(name), read_section(name, params)
    notebook = nbformat.read(source, as_version=4)
    known = declared_parameters(notebook)
    if unknown := sorted(set(section) - known):
        raise ValueError(
            f"section {name!r} has keys that {source.name} does not take: {', '.join(unknown)} "
            f"(it takes {', '.join(sorted(known))})"
        )
    target = reports_folder() / "notebooks" / f"{name}.ipynb"
    target.parent.mkdir(parents=True, exist_ok=True)

    notebook.cells.append(nbformat.v4.new_code_cell(_LIST_MODULES))
    try:
        executed = papermill.execute_notebook(
            notebook,
            target,
            parameters=section,
            kernel_name="python3",
            cwd=project_root(),
            progress_bar=sys.stderr.isatty(),
            request_save_on_cell_execute=False,
            start_timeout=300,
            extra_arguments=["--log-level=CRITICAL", f"--IPKernelApp.exec_lines={_KERNEL_SETUP}"],
        )
    except papermill.PapermillExecutionError as error:
        raised = f"cell {error.exec_count} raised {error.ename}: {error.evalue}"
        raise ValueError(f"{raised} (traceback in reports/notebooks/{name}.ipynb)") from None
    CoalesceStreamsPreprocessor().preprocess(executed, {})
    printed = executed.cells.pop().outputs
    (loaded,) = (output.text for output in printed if output.get("name") == "stdout")
    check_loaded(loaded.split())
    _make_repeatable(executed)
    nbformat.write(executed, target)
    write_page(executed, source, reports_folder() / name)
    page, _ = HTMLExporter().from_notebook_node(executed, {"metadata": {"name": name}})
    target.with_suffix(".html").write_text(page, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run one notebook with its section of params.yaml.")
    parser.add_argument("name", help="the experiment, as in notebooks/NN_<name>.ipynb")
    parser.add_argument("--params", type=Path, help="a file to read in place of params.yaml")
    arguments = parser.parse_args()
    # nbformat's schema library would load this optional checker of IRIs, which JupyterLab installs. It takes
    # seconds to import, and no notebook's schema uses it. This is why nbformat is imported late.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    with command(arguments.name):
        os.environ["PVLAB_STAGE"] = arguments.name
        if scheduler := (read_params(arguments.params).get("cluster") or {}).get("scheduler"):
            os.environ["PVLAB_SCHEDULER"] = str(scheduler)
        run_notebook(arguments.name, arguments.params)
