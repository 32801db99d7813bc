"""Who may import what, what editors see, and what DVC knows of it. `make lint` holds the layers."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import nbformat
import pytest
from dvc.utils.hydra import apply_overrides

from pvlab.report.project import read_params

ROOT = Path(__file__).parents[1]
STAGES = read_params(ROOT / "dvc.yaml")["stages"]


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("pvlab", cache_dir=None)


def test_a_private_module_is_imported_only_from_its_own_folder(graph):
    private = {name: name.rpartition("._")[0] for name in graph.modules if "._" in name}
    strangers = [
        (importer, name)
        for name, folder in private.items()
        for importer in graph.find_modules_that_directly_import(name)
        if not f"{importer}.".startswith(f"{folder}.")
    ]
    assert len(private) > 20 and strangers == []


def test_importing_pvlab_imports_nothing_heavy():
    source = "import sys, pvlab; print(*sys.modules); from pvlab import *; print(dir())"
    modules, names = subprocess.check_output([sys.executable, "-c", source], cwd=ROOT, text=True).splitlines()
    assert not {"numpy", "numba", "xarray", "pandas"} & set(modules.split())
    assert "'fit_curves'" in names and "'io'" not in names


def test_mypy_sees_signatures_and_typos(tmp_path):
    (tmp_path / "user.py").write_text("import pvlab\nreveal_type(pvlab.fit_curves)\npvlab.fit_curvs\n")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "user.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert "method: " in said and 'no attribute "fit_curvs"' in said


def named_modules(stage):
    """The stage's entry point, what `import pvlab` can reach, and what its notebook imports."""
    names = {stage["cmd"].split()[2], "pvlab"}
    text = (
        (ROOT / "pvlab/__init__.pyi")
        .read_text()
        .replace("from .", "from pvlab.")
        .replace(". import", " import")
    )
    for path in stage["deps"]:
        if path.endswith(".ipynb"):
            text += "\n".join(cell.source for cell in nbformat.read(ROOT / path, as_version=4).cells)
    for package, members in re.findall(r"from (pvlab[\w.]*) import ([\w, ]+)", text):
        names |= {package, *(f"{package}.{member.split()[0]}" for member in members.split(","))}
    return names | set(re.findall(r"import (pvlab[\w.]*)", text))


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_depends_on_all_that_it_imports(name, graph):
    direct = named_modules(STAGES[name]) & graph.modules
    imported = direct.union(*map(graph.find_upstream_modules, direct))
    ignored = [line[1:] for line in (ROOT / ".dvcignore").read_text().split() if line.startswith("/")]

    def under(module, paths):
        return any(
            f"{module}.".startswith(f"{path.removesuffix('.py').replace('/', '.')}.") for path in paths
        )

    unseen = [
        module for module in imported if not under(module, STAGES[name]["deps"]) or under(module, ignored)
    ]
    assert "pvlab.parallel" in imported and unseen == [] and "requirements.txt" in STAGES[name]["deps"]


def test_setting_a_parameter_changes_one_line_of_params(tmp_path):
    copy = Path(shutil.copy(ROOT / "params.yaml", tmp_path))
    before = copy.read_text(encoding="utf-8").splitlines()
    apply_overrides(copy, ["ratio_curves.seed=9"])
    after = copy.read_text(encoding="utf-8").splitlines()
    assert [new for old, new in zip(before, after, strict=True) if old != new] == ["  seed: 9"]


def test_every_experiment_has_metrics():
    assert STAGES["summary"]["metrics"] == [{"reports/metrics.json": {"cache": False}}]
    metrics = json.loads((ROOT / "reports/metrics.json").read_text())
    experiments = {path.stem[3:] for path in (ROOT / "notebooks").glob("??_*.ipynb")} - {"workbench"}
    assert experiments <= set(metrics)
