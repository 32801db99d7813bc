"""What each release promised still holds: its names, arguments, flags, commands, keys and stored files."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released import record

import pvlab
from pvlab.pipeline.runner import declared_parameters
from pvlab.pipeline.stages import STAGES
from pvlab.report.project import read_params

ROOT = Path(__file__).parents[1]
RELEASES = sorted(path.parent for path in (ROOT / "tests/released").glob("*/promises.json"))


def promised(release):
    return json.loads((release / "promises.json").read_text(encoding="utf-8"))


def each(part):
    found = [(release.name, promised(release)[part]) for release in RELEASES]
    return [
        pytest.param(key, value, id=f"{release}-{key}")
        for release, items in found
        for key, value in items.items()
    ]


def files(pattern):
    return [
        pytest.param(path, id=f"{r.name}-{path.name}") for r in RELEASES for path in sorted(r.glob(pattern))
    ]


def broken_calls(old, new):
    """Why a call that suited the arguments `old` could fail, or mean something else, under `new`."""

    def name(word):
        return word.partition("=")[0]

    by_position = old[: old.index("*")]
    by_position = [name(word) for word in by_position if not word.startswith("**")]
    now = {name(word): word for word in new}
    faults = [f"{word} is gone" for word in old if name(word) not in now]
    faults += [
        f"{word} has another default" for word in old if "=" in word and now.get(name(word), word) != word
    ]
    faults += [
        f"{word} is new and required"
        for word in new
        if word[0] != "*" and "=" not in word and word not in old
    ]
    return faults + ["the positions differ"] * (
        [name(word) for word in new[: len(by_position)]] != by_position
    )


@pytest.mark.parametrize("new", ["b a=1 *", "a *", "a b=2 *", "a b *", "a * b=1", "a b=1 * c"])
def test_a_break_would_be_seen(new):
    old = ["a", "b=1", "*"]
    assert broken_calls(old, new.split()) and not broken_calls(old, ["a=None", "b=1", "c=2", "*", "d=3"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_stay_public(release):
    assert set(promised(release)["names"]) <= set(record.public_names(ROOT / "docs/api.md"))


@pytest.mark.parametrize(("name", "old"), each("arguments"))
def test_arguments(name, old):
    assert broken_calls(old, record.arguments(record.find(name))) == []


@pytest.mark.parametrize(("name", "old"), each("fields"))
def test_fields_and_methods(name, old):
    assert set(old) <= set(record.describe([name])["fields"][name])


@pytest.mark.parametrize(("name", "old"), each("constants"))
def test_constants(name, old):
    assert list(record.find(name))[: len(old)] == old


@pytest.mark.parametrize(("command", "old"), each("flags"))
def test_flags(command, old):
    assert set(old) <= set(record.flags()[command])


@pytest.mark.parametrize(("section", "old"), each("params"))
def test_keys_of_params(section, old):
    if section in STAGES:
        taken = inspect.signature(STAGES[section]).parameters
    elif section == "cluster":
        taken = read_params(ROOT / "params.yaml")[section]
    else:
        (path,) = (ROOT / "notebooks").glob(f"??_{section}.ipynb")
        taken = declared_parameters(nbformat.read(path, as_version=4))
    assert set(old) <= set(taken)


@pytest.mark.parametrize("module", sorted({name for r in RELEASES for name in promised(r)["modules"]}))
def test_commands(module):
    if module in ("benchmarks.matrices", "pvlab.pipeline.site", "pvlab.pipeline.tutorial"):
        # These take no arguments and need the pipeline's data, so here they are only found.
        assert "__main__" in record.find(f"{module}:__loader__").get_source(module)
        return
    argument, printed = {
        "benchmarks.streaming": ("3", "3 ok"),
        "pvlab.report.summary": ("-h", "--check REV"),
    }.get(module, ("-h", "usage:"))
    done = subprocess.run([sys.executable, "-m", module, argument], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and printed in done.stdout, done.stderr


@pytest.mark.parametrize("path", files("*.nc"))
def test_a_netcdf_file_opens_whole(path):
    plain, loaded = xr.load_dataset(path, engine="h5netcdf"), pvlab.load(path)
    for name, variable in plain.variables.items():
        xr.testing.assert_identical(loaded.variables[name].to_base_variable(), variable.to_base_variable())
    assert set(plain.attrs) <= set(loaded.attrs)


@pytest.mark.parametrize("path", files("*.csv"))
def test_a_csv_file_holds_what_its_netcdf_twin_holds(path):
    loaded, twin = pvlab.load(path), pvlab.load(path.with_suffix(".nc"))
    assert set(twin.data_vars) <= set(loaded.variables)
    for name, expected in twin.items():
        np.testing.assert_array_equal(loaded[name], expected, err_msg=name)
        assert loaded[name].dims == expected.dims


@pytest.mark.parametrize("path", files("curves.*"))
def test_stored_curves_give_the_stored_fit_with_all_its_variables(path):
    old, new = pvlab.load(path.with_name("fits.nc")), pvlab.fit_curves(pvlab.read_curves(path))
    assert {name: x.attrs for name, x in old.items()} == {name: new[name].attrs for name in old}
    for name in record.find("pvlab.quantities:PARAMETERS"):
        assert (abs(new[name] - old[name]) < 0.01 * old[f"{name}_stderr"]).all()


@pytest.mark.parametrize("path", files("command.csv"))
def test_the_command_writes_the_columns_that_it_wrote(path, tmp_path):
    command = [sys.executable, "-m", "pvlab.cli", "fit", path.with_name("curves.nc"), "--start", path]
    subprocess.run([*command, "-o", tmp_path / "fits.csv"], cwd=ROOT, check=True, capture_output=True)
    old, new = pd.read_csv(path), pd.read_csv(tmp_path / "fits.csv")
    assert set(old) <= set(new)
    np.testing.assert_allclose(new["p_mp"], old["p_mp"], rtol=1e-7)


@pytest.mark.parametrize("path", files("model_*.nc"))
def test_a_stored_model_predicts_what_it_did(path):
    expected = promised(path.parent)["power at 800 W/m² and 50 °C"][path.name]
    assert float(pvlab.load_model(path).predict(800, 50)["p_mp"]) == pytest.approx(expected, rel=1e-12)
