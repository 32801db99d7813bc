"""The notebook runner, the claims record, the summary, and the project's own notebooks and stages."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from pvlab.pipeline import seeds, summary
from pvlab.pipeline.runner import declared_parameters, run_notebook
from pvlab.report import claims
from pvlab.report.experiment import Experiment
from pvlab.report.project import read_params

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("[0-9][0-9]_*.ipynb"))
BODY = """
import matplotlib.pyplot as plt, pandas as pd
from pvlab.report.claims import near
from pvlab.report.experiment import Experiment
exp = Experiment("demo", title="A demonstration")
exp.table("values", pd.DataFrame({"x": [size / 3, sum(steps)]}), caption="Values.", data="synthetic")
exp.figure("line", plt.plot(steps)[0].figure, caption="A line.", data="stand-in")
exp.claim("here", "size", size, near(1e-6, relative=0.1), data="synthetic", cause="Too big.")
exp.metric("size", size)
exp.conclude(f"The size is {size}.", "More can be said.")
exp.finish()
object()
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    cells = [nbformat.v4.new_code_cell(source) for source in ("size = 1.0\nsteps = []", BODY)]
    cells[0].metadata.tags = ["parameters"]
    cells.insert(0, nbformat.v4.new_markdown_cell("# Why\n\nSee the [manual](../docs/api.md)."))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    (tmp_path / "notebooks").mkdir()
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, tmp_path / "notebooks/01_demo.ipynb")
    (tmp_path / "params.yaml").write_text("demo: {size: 1e-6, steps: [1, 2]}\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return tmp_path


def test_a_stage_is_repeatable_and_a_lost_claim_fails_the_check(project):
    def run():
        run_notebook("demo")
        summary.write_summary()
        return {path: path.read_bytes() for path in (project / "reports").rglob("*.*")}

    assert run() == run()
    assert (project / "reports/demo/values.csv").read_text() == "x,data\n3.333e-07,synthetic\n3,synthetic\n"
    page = (project / "reports/demo/README.md").read_text(encoding="utf-8")
    for part in ("# Why", "(../../docs/api.md)", "![line](line.png)", "| 3.333e-07 |", "More can be said."):
        assert part in page
    assert "exp." not in page and "object" not in page
    index = (project / "reports/README.md").read_text(encoding="utf-8")
    assert "[A demonstration](demo/README.md). The size is 1e-06.\n" in index
    assert "| stand-in | 1 | 0 | 0 | 0 |" in index
    assert json.loads((project / "reports/metrics.json").read_text())["demo"] == {"size": 1e-6}
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for command in (["init", "-q"], ["add", "reports"], ["commit", "-qm", "Record"]):
        subprocess.run(git + command, check=True)
    assert summary.check("HEAD") == 1

    (project / "params.yaml").write_text("demo: {size: 2e-6, steps: [1, 2]}\n")
    run()
    assert pd.read_csv(project / "reports/claims.csv").loc[0, ["verdict", "note"]].tolist() == [
        "differs",
        "Too big.",
    ]
    with pytest.raises(ValueError, match="no longer reproduce:\npvlab, here: size: differs"):
        summary.check("HEAD")


def test_an_unknown_key_is_refused_in_one_line(project):
    (project / "params.yaml").write_text("demo: {sise: 1}\n")
    done = subprocess.run(
        [sys.executable, "-m", "pvlab.pipeline.runner", "demo"], capture_output=True, text=True
    )
    assert done.returncode == 1 and re.fullmatch(r"demo: .* does not take: sise .*\n", done.stderr)


def test_a_claim_that_vanishes_is_a_regression():
    before = pd.DataFrame(
        [["pvlab", "w", "c", "1", "1", "", "measured", "reproduced", "", "", ""]], columns=claims.COLUMNS
    )
    assert summary.regressions(before, before) == []
    assert summary.regressions(before, before.assign(verdict="inconclusive")) == []
    assert len(summary.regressions(before, before.assign(verdict="needs data"))) == 1
    assert summary.regressions(before, before[:0]) == ["pvlab, w: c: missing"]


@pytest.mark.parametrize(
    ("rule", "holds", "fails"),
    [
        (claims.near([1, 2], absolute=0.1), [1.05, 2], [1, 2.2]),
        (claims.near(10, relative=0.1), 9.1, 8.9),
        (claims.between(1, 2, slack=0.5), [0.6, 2.4], 2.6),
        (claims.at_most(1), 1, np.nan),
        (claims.at_least(1), 1, []),
        (claims.equals(["a", "b"]), ["a", "b"], ["b", "a"]),
    ],
)
def test_rules(rule, holds, fails):
    assert (claims.verdict(rule, holds), claims.verdict(rule, fails)) == ("reproduced", "differs")


@pytest.mark.parametrize(
    ("rule", "ours", "error", "verdict"),
    [
        (claims.at_most(1), 0.998, 0.01, "inconclusive"),
        (claims.at_most(1), 1.01, 0.01, "inconclusive"),
        (claims.at_most(1), 0.97, 0.01, "reproduced"),
        (claims.at_most(1), [0.998, 1.03], 0.01, "differs"),
        (claims.near(5, absolute=0.01), 5.0, 1.0, "inconclusive"),
        (claims.at_least(1), np.nan, np.nan, "differs"),
    ],
)
def test_a_random_result_near_its_limit_is_inconclusive(rule, ours, error, verdict):
    assert claims.verdict(rule, ours, error) == verdict


@pytest.mark.parametrize(
    ("value", "options", "text"),
    [
        (1.23456e-9, {}, "1.235e-09"),
        (123456.0, {}, "123500"),
        ([3e-13, -8e-14, -0.0, 0.123456], {"decimals": 9}, "0; 0; 0; 0.1235"),
        (95.5231, {"digits": 6, "error": 0.21}, "95.52"),
        ([1753.4, 0.123456], {"digits": 6, "error": [180, 0]}, "1750; 0.123456"),
        ([np.nan, np.inf, 2.5], {"error": np.nan}, "nan; inf; 2.5"),
        (21535, {}, "21535"),
    ],
)
def test_only_significant_digits_are_written(value, options, text):
    assert claims.as_text(value, **options) == text


def test_the_last_bits_do_not_decide_a_number_on_the_boundary():
    for value in (1.0345, 0.12345, 99.995, 2.5005e-9, 1000.0):
        assert (
            len({claims.as_text(value * (1 + change)) for change in (-1e-13, -2e-16, 0, 3e-16, 1e-13)}) == 1
        )


def test_tables_claims_and_metrics_hide_what_is_only_rounding(project, monkeypatch):
    monkeypatch.setattr("pvlab.report.experiment.STYLE", {})

    def stored(noise):
        exp = Experiment("demo", title="")
        exp.table("errors", pd.DataFrame({"error": [noise, 0.5]}), caption="", data="synthetic", decimals=9)
        exp.claim("here", "error", noise, claims.at_most(1e-6), data="synthetic", decimals=9)
        exp.metric("error", noise, decimals=9)
        exp.finish()
        return {file.name: file.read_text(encoding="utf-8") for file in exp.folder.iterdir()}

    assert stored(3e-13) == stored(-8e-14) != stored(3e-8)
    assert stored(3e-13)["errors.csv"] == "error,data\n0,synthetic\n0.5,synthetic\n"


def test_other_seeds_reach_every_step_and_a_flip_is_found():
    params = {"a": {"seed": 1, "size": 2, "inner": {"seed": 5}}}
    assert seeds.shifted(params, 10) == {"a": {"seed": 11, "size": 2, "inner": {"seed": 15}}}

    def ledger(*verdicts):
        return pd.DataFrame(
            {"paper": "p", "where": "w", "claim": list("abcd")[: len(verdicts)], "verdict": verdicts}
        )

    ours = ledger("reproduced", "reproduced", "reproduced", "differs")
    moved = seeds.compare({"reports": ours, "+1": ledger("reproduced", "inconclusive", "differs")})
    assert moved["flips"].droplevel([0, 1]).to_dict() == {"b": False, "c": True, "d": True}


def test_each_random_step_has_its_own_stream(project, monkeypatch):
    monkeypatch.setattr("pvlab.report.experiment.STYLE", {})
    first, other = (Experiment("demo", title="", seed=seed) for seed in (1, 2))
    draws = [exp.rng(step).random() for exp, step in [(first, "a"), (first, "b"), (other, "a"), (first, "a")]]
    assert len(set(draws[:3])) == 3 and draws[3] == draws[0]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_notebook_is_a_clean_stage(path):
    name, notebook = path.stem[3:], nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    assert set(read_params(ROOT / "params.yaml")[name]) <= declared_parameters(notebook)
    stages = read_params(ROOT / "dvc.yaml")["stages"]
    assert f"notebooks/{path.name}" in stages[name]["deps"] and stages[name]["params"] == [name]
    assert f"reports/{name}" in stages["summary"]["deps"]


def test_the_pins_satisfy_the_project_and_serve_conda_too():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [Requirement(line) for line in (ROOT / "requirements.txt").read_text().splitlines()]
    for wanted in map(Requirement, sum(project["optional-dependencies"].values(), project["dependencies"])):
        versions = [str(pin.specifier)[2:] for pin in pins if pin.name == canonicalize_name(wanted.name)]
        assert versions and all(version in wanted.specifier for version in versions), wanted
    assert "-r requirements.txt" in read_params(ROOT / "environment.yml")["dependencies"][-1]["pip"]
