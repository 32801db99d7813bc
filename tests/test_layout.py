"""Who may import what, what editors see, and what DVC knows of it. `make lint` holds the layers."""

import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import grimp
import pandas as pd
import pytest
from dvc.utils.hydra import apply_overrides

from pvlab.pipeline import dependencies
from pvlab.report.project import read_params

ROOT = Path(__file__).parents[1]
STAGES = read_params(ROOT / "dvc.yaml")["stages"]
PLOTS = {file: x for plot in read_params(ROOT / "dvc.yaml")["plots"] for file, x in plot.items()}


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


@pytest.fixture(scope="module")
def lists():
    """The modules of each stage that depends on a list."""
    with chdir(ROOT):
        files = {f"data/code/{name}.json": set(modules) for name, modules in dependencies.lists().items()}
    return {name: files[x] for name, stage in STAGES.items() for x in stage.get("deps", ()) if x in files}


def test_every_stage_but_the_first_depends_on_its_own_code_and_the_pins(lists):
    assert set(STAGES) - set(lists) == {"code"}
    assert STAGES["code"]["deps"] == ["pvlab", "notebooks", dependencies.TUTORIAL]
    for name in lists:
        program = STAGES[name]["cmd"].split()[2].removeprefix("pvlab.")
        own = name if program == "pipeline.runner" else program
        assert {f"data/code/{own}.json", "requirements.txt"} <= set(STAGES[name]["deps"])


def test_a_list_holds_all_that_grimp_finds_its_modules_to_import(lists, graph):
    for name, modules in lists.items():
        imported = set().union(*map(graph.find_modules_directly_imported_by, modules))
        assert imported and imported <= modules, name


@pytest.mark.parametrize(
    ("module", "stages"),
    [
        ("pvlab.models.translation", {"translation"}),
        (
            "pvlab.inference",
            {"workbench", "likelihood", "data_cloning", "two_diodes", "extending", "tutorial"},
        ),
        ("pvlab.sensitivity", {"pmax_active_subspace", "objective_sensitivity"}),
        ("pvlab.cli", set()),
    ],
)
def test_an_edit_reaches_only_the_stages_that_use_it(lists, module, stages):
    assert {name for name, modules in lists.items() if module in modules} == stages


def test_converting_public_data_does_not_depend_on_the_fits(lists):
    for name in ("sandia", "ivcurves", "mpert", "thin_film", "measured"):
        assert not {"pvlab.extraction", "pvlab.models"} & lists[name]


def test_every_file_of_the_library_lies_in_a_package_that_can_hash_it():
    folders = {path.parent for path in (ROOT / "pvlab").rglob("*.*") if "__pycache__" not in path.parts}
    assert [folder for folder in folders if not (folder / "__init__.py").is_file()] == []


def test_setting_a_parameter_changes_one_line_of_params(tmp_path):
    copy = Path(shutil.copy(ROOT / "params.yaml", tmp_path))
    before = copy.read_text(encoding="utf-8").splitlines()
    apply_overrides(copy, ["ratio_curves.seed=9"])
    after = copy.read_text(encoding="utf-8").splitlines()
    assert [new for old, new in zip(before, after, strict=True) if old != new] == ["  seed: 9"]


def test_every_experiment_declares_its_metrics_and_a_plot():
    declared = read_params(ROOT / "dvc.yaml")
    names = [path.stem[3:] for path in sorted((ROOT / "notebooks").glob("??_*.ipynb"))]
    assert declared["metrics"] == [f"reports/{name}/metrics.json" for name in names]
    # A joined file would show old figures beside the parameters of a run of one experiment.
    assert not any("metrics" in stage for stage in STAGES.values())
    assert [Path(file).parent.name for file in PLOTS] == names


@pytest.mark.parametrize("file", PLOTS)
def test_a_plot_names_columns_of_its_table(file):
    if not (ROOT / file).is_file():
        pytest.skip("`dvc repro` has not written this table yet")
    table, x, y = pd.read_csv(ROOT / file), PLOTS[file]["x"], PLOTS[file]["y"]
    assert table[x].dtype.kind in "if" and y in table
    # Vega-Lite reads these characters in a column's name as a path into nested data.
    assert not set(x + y) & set(".[]'\"")
