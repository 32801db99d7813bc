"""`pvlab.datasets`, on a wheel that is made here and that pip finds in a local folder."""

import hashlib
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from layout_samples import SANDIA

import pvlab
from pvlab.datasets import wheels
from pvlab.pipeline import _data, classic
from pvlab.pipeline.stages import STAGES
from pvlab.pipeline.subsets import select
from pvlab.quantities import PARAMETERS
from pvlab.report.project import read_params

ROOT = Path(__file__).parents[1]
CACHED = Path("my/cache/pvlib.whl")


@pytest.fixture
def published(tmp_path, monkeypatch):
    """The wheel in an index of its own, which stands for pvlib's. There is no project around it."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    for name, value in {"CONFIG_FILE": os.devnull, "NO_INDEX": "1", "FIND_LINKS": str(tmp_path)}.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    monkeypatch.setenv("PVLAB_DATA", str(CACHED.parent))
    wheel = tmp_path / "demo-1.0-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("demo-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: demo\nVersion: 1.0\n")
        archive.writestr("demo-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
        archive.writestr("pvlib/data/PVsyst_demo.csv", "\n".join(SANDIA))
    monkeypatch.setitem(wheels.WHEELS, "pvlib", ("demo==1.0", hashlib.sha256(wheel.read_bytes()).hexdigest()))
    return wheel


def test_a_download_is_kept_and_a_damaged_one_replaced(published):
    curves, whole = pvlab.datasets.load("sandia"), published.read_bytes()
    assert curves.sizes["curve"] == 2 and curves.attrs["data"] == "measured" and "Sandia" in curves.credit
    CACHED.write_bytes(whole[:-10])
    xr.testing.assert_identical(pvlab.datasets.load("sandia"), curves)
    assert CACHED.read_bytes() == whole
    published.unlink()
    xr.testing.assert_identical(pvlab.datasets.load("sandia"), curves)


def test_the_stages_store_what_load_gives(published):
    _data.run_stage(STAGES, "pvlib_wheel", read_params(ROOT / "params.yaml")["pvlib_wheel"])
    _data.run_stage(STAGES, "sandia", {})
    stored, loaded = pvlab.load("data/external/sandia.nc"), pvlab.datasets.load("sandia")
    xr.testing.assert_equal(stored, loaded)
    assert stored.credit == loaded.credit


def test_without_an_index_a_damaged_cache_gives_one_line(published):
    CACHED.parent.mkdir(parents=True)
    CACHED.write_bytes(published.read_bytes()[:-10])
    published.unlink()
    with pytest.raises(OSError, match="could not download demo==1.0; check the network") as raised:
        pvlab.datasets.load("sandia")
    assert "\n" not in str(raised.value)


def test_another_file_of_the_same_name_is_not_kept(published):
    with zipfile.ZipFile(published, "a") as archive:
        archive.writestr("extra.txt", "")
    with pytest.raises(ValueError, match="wrong checksum"):
        pvlab.datasets.load("sandia")
    assert list(CACHED.parent.iterdir()) == []


def test_the_sets_without_a_wheel_need_no_download(published):
    names = pvlab.datasets.available().query("wheel == ''").index
    sets = {name: pvlab.datasets.load(name) for name in names}
    assert len(sets) == 5 and not CACHED.parent.exists()
    assert all(("true_nNsVth" in x) == (x.attrs["data"] == "synthetic") for x in sets.values())
    xr.testing.assert_equal(sets["photowatt"], classic.photowatt())


def test_the_noise_cases_are_those_of_the_notebooks(tmp_path, monkeypatch):
    if not (matrices := ROOT / "data/external/mpert.csv").is_file():
        pytest.skip("`dvc repro mpert` has not run")
    monkeypatch.chdir(tmp_path)
    _data.EXTERNAL.mkdir(parents=True)
    (_data.EXTERNAL / "mpert.csv").write_bytes(matrices.read_bytes())
    for stage in ("reference_sets", "ratio_curves"):
        _data.run_stage(STAGES, stage, read_params(ROOT / "params.yaml")[stage])
    stored = pvlab.load("data/synthetic/ratio_curves.nc")
    for case in ("low", "normal", "high"):
        xr.testing.assert_equal(select(stored, set=1, case=case), pvlab.datasets.load(f"batzelis_{case}"))


def test_a_noise_case_has_the_noise_that_the_manual_states():
    curves = pvlab.datasets.load("batzelis_high")
    truth = [float(curves[f"true_{name}"][0]) for name in PARAMETERS]
    ramp = np.linspace(0, pvlab.voltage(0, *truth), 100)
    assert float((curves.voltage - ramp).std()) == pytest.approx(2.1e-3, rel=0.01)
    assert float((curves.current - pvlab.current(ramp, *truth)).std()) == pytest.approx(160e-6, rel=0.01)
