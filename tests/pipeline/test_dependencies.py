"""An edit reruns what it touches: the hashes, the lists of modules, and DVC itself on a small project."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from pvlab.pipeline._syntax import code_hash, names_used
from pvlab.pipeline.dependencies import reachable

ROOT = Path(__file__).parents[2]
SOURCE = '''
"""A module."""
import numpy as np

def power(v, i, *, scale=1.0, note=None):
    """Return the power."""
    label = f"{v!r:>{i}.3f} µ{'V'}" "!" f"{i=}{v:}"
    return lambda: [np.sum(v * i) * scale for _ in label if note is not None], b"x", -0.0, ...

class Cell(object):
    area: float = 1
'''


def hashed(source):
    return code_hash(ast.parse(source))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("as np", "as np  # A comment."),
        ("A module.", "Other words."),
        ('    """Return the power."""\n', ""),
        ("(v, i, *,", "(\n    v,\n    i,\n    *,"),
        ('b"x"', "b'x'"),
    ],
)
def test_comments_docstrings_and_layout_leave_the_hash(old, new):
    assert old in SOURCE and hashed(SOURCE.replace(old, new)) == hashed(SOURCE)


def test_each_change_of_code_gives_another_hash():
    changes = [("1.0", "1"), ("1.0", "True"), ("1.0", "0"), ("1.0", "False"), ("1.0", "None"), ("1.0", "''")]
    changes += [("v * i", "i * v"), ("v * i", "v + i"), ("!r", "!s"), (".3f", ".4f"), ("µ", "m"), ("*, ", "")]
    changes += [("is not", "is"), ('b"x"', '"x"'), ("note=None", "note"), ("float = 1", "float")]
    hashes = {hashed(SOURCE.replace(old, new)) for old, new in changes} | {hashed(SOURCE)}
    assert len(hashes) == len(changes) + 1


def test_the_hash_is_the_same_on_every_python():
    """CI runs this on each supported Python. If they disagreed, dvc.lock would hold only for one of them."""
    assert hashed(SOURCE) == "11f1b3403c1a8ec8"


@pytest.mark.parametrize(
    ("source", "reached", "not_reached"),
    [
        ("import pvlab", "pvlab._version", "pvlab.diode"),
        ("import pvlab\npvlab.translate(x)", "pvlab.models.translation", "pvlab.inference"),
        ("import pvlab as p\np.models.translate", "pvlab.models.translation", "pvlab.models.logger"),
        ("import pvlab.io\npvlab.posterior", "pvlab.inference", "pvlab.models.translation"),
        ("from pvlab import models as m\nm.logger.fit_logger", "pvlab.models.logger", "pvlab.sensitivity"),
        ("def f():\n    from pvlab import fit_curves", "pvlab.extraction.tslls", "pvlab.models"),
        ("from pvlab import *", "pvlab.models.translation", "pvlab.nothing"),
        ("import_module('pvlab.sensitivity')", "pvlab.sensitivity", "pvlab.inference"),
        ("importlib.import_module(f'pvlab.models.{x}')", "pvlab.models.logger", "pvlab.cli"),
    ],
)
def test_what_code_can_import(source, reached, not_reached):
    modules = reachable(names_used(ast.parse(source), ""))
    assert reached in modules and not_reached not in modules


def test_importing_the_pipeline_changes_nothing_in_the_process():
    script = """
import atexit, gc, importlib, logging, os, pkgutil, sys, threading, warnings
# What other packages do on import is theirs.
import matplotlib, numba, odrpack, pvlib, scipy.optimize, xarray, nbformat, sphinx.cmd.build, ruamel.yaml

def state():
    blocked = [name for name, module in sys.modules.items() if module is None]
    settings = dict.copy(matplotlib.rcParams), dict(xarray.get_options()), logging.root.handlers[:]
    collector = gc.get_threshold(), gc.isenabled(), atexit._ncallbacks()
    return dict(os.environ), warnings.filters[:], threading.active_count(), blocked, settings, collector

before = state()
import pvlab.pipeline
for module in pkgutil.iter_modules(pvlab.pipeline.__path__, "pvlab.pipeline."):
    importlib.import_module(module.name)
    assert state() == before, (module.name, [new for old, new in zip(before, state()) if old != new])
print("pvlab.pipeline.runner" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr


NOTEBOOK = """
import importlib, pandas as pd
from pvlab.report.experiment import Experiment
from pvlab.used import FACTOR
if hidden:
    importlib.import_module(hidden)
exp = Experiment("demo", title="A demonstration")
exp.table("main", pd.DataFrame({"row": ["a"], "value": [FACTOR * size]}), caption="It.", data="synthetic")
exp.metric("product", FACTOR * size)
exp.finish()
"""
PIPELINE = """
stages:
  code:
    cmd: python -m pvlab.pipeline.dependencies
    deps: [pvlab, notebooks]
    outs: [data/code]
  demo:
    cmd: python -m pvlab.pipeline.runner demo
    deps: [notebooks/01_demo.ipynb, data/code/demo.json]
    params: [demo]
    outs:
      - reports/demo: {cache: false}
metrics: [reports/demo/metrics.json]
plots:
  - reports/demo/main.csv: {template: dots, x: value, y: row}
"""


def test_dvc_reruns_what_an_edit_touches_and_records_what_the_run_gave(tmp_path):
    project = tmp_path / "project"
    shutil.copytree(ROOT / "pvlab", project / "pvlab", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / ".dvc", project / ".dvc", ignore=shutil.ignore_patterns("cache", "tmp", "*.local"))
    for name in (".dvcignore", ".gitignore"):
        shutil.copy(ROOT / name, project)
    (project / "notebooks").mkdir()
    (project / "docs").mkdir()
    (project / "docs/tutorial.md").touch()
    cells = [nbformat.v4.new_code_cell(source) for source in ("size = 1\nhidden = None", NOTEBOOK)]
    cells[0].metadata.tags = ["parameters"]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, project / "notebooks/01_demo.ipynb")

    environment = os.environ | {"PYTHONPATH": str(project), "DVC_SITE_CACHE_DIR": str(tmp_path / "site")}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), environment["PATH"]])

    def write(file, text):
        (project / file).write_text(text, encoding="utf-8")

    def run(command, fails=False):
        done = subprocess.run(
            command, shell=True, cwd=project, env=environment, capture_output=True, text=True
        )
        assert bool(done.returncode) == fails, done.stdout + done.stderr
        return done.stderr if fails else done.stdout

    def stale():
        run("dvc repro code")
        return list(json.loads(run("dvc status --json")))

    write("dvc.yaml", PIPELINE)
    write("params.yaml", "demo:\n  size: 3\n  hidden:\n")
    write("pvlab/used.py", "FACTOR = 2\n")
    write("pvlab/unused.py", "OTHER = 1\n")
    run("git init -q && git config user.name test && git config user.email test@example.com")
    run("dvc repro demo && git add . && git -c commit.gpgsign=false commit -qm Baseline")

    write("pvlab/used.py", '"""A docstring."""\n\nFACTOR = 2  # A comment.\n')
    write("pvlab/unused.py", "OTHER = 2\n")
    assert stale() == []

    write("pvlab/used.py", "FACTOR = 50\n")
    assert "code" in json.loads(run("dvc status --json"))
    assert "its code has changed" in run("dvc repro --single-item --force demo", fails=True)
    run("git checkout reports")
    assert stale() == ["demo"]

    run("dvc exp run demo -S demo.size=4")
    assert '"product": 200.0' in run("dvc metrics show --json")
    run("dvc plots show")
    assert '"value": "200"' in (project / "dvc_plots/index.html").read_text(encoding="utf-8")

    write("params.yaml", "demo:\n  size: 3\n  hidden: pvlab.unused\n")
    assert "it loaded pvlab.unused, which data/code/demo.json does not list" in run(
        "dvc repro demo", fails=True
    )
    assert stale() == ["demo"]
