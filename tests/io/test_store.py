import csv
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pvlab
from pvlab.io.storage.blocks import Blocks, write_block
from pvlab.io.storage.store import atomic_path

LABELS = ["=1+1", "@SUM(A1)", "007", "NA", "", "'=x", " -2+3", 'a,"b"\nc', "µΩ"]


@pytest.fixture
def fits():
    count = len(LABELS)
    times = np.datetime64("2020-01-01T00:00:01.5", "ns") + np.arange(count) * np.timedelta64(1, "h")
    times[2] = np.datetime64("NaT", "ns")
    return xr.Dataset(
        {
            "resistance_shunt": ("curve", [np.inf, np.nan, *-np.sqrt(np.arange(2, count))], {"units": "Ω"}),
            "ok": ("curve", np.arange(count) % 2 == 0, {"units": "1"}),
            "points": ("curve", np.arange(count), {"units": "1"}),
            "label": ("curve", LABELS, {"units": "1"}),
            "time": ("curve", times),
        },
        attrs={"method": "nsed", "options": {"start": None, "pool": False}},
    )


@pytest.mark.parametrize("name", ["a.nc", "a.csv", "A.CSV"])
def test_a_result_comes_back_exactly(fits, tmp_path, name):
    pvlab.save(fits, tmp_path / name)
    back = pvlab.load(tmp_path / name)
    xr.testing.assert_equal(back, fits)
    assert back["ok"].dtype == bool and back["resistance_shunt"].units == "Ω"


@pytest.mark.parametrize("name", ["a.nc", "a.csv"])
def test_a_ragged_set_of_densities_comes_back(tmp_path, name):
    curves = pvlab.make_curves([[0, 1, 2], [], [5]], [[3, 2, 1], [], [6]], [1, 2, 3], per_area=True)
    pvlab.save(curves, tmp_path / name)
    back = pvlab.load(tmp_path / name)
    xr.testing.assert_equal(back, curves)
    assert back["current"].units == "A/cm²"


def test_netcdf_is_stamped_and_repeatable(fits, tmp_path):
    pvlab.save(fits, tmp_path / "a.nc")
    time.sleep(1.05)  # HDF5 can store times, in whole seconds
    pvlab.save(pvlab.load(tmp_path / "a.nc"), tmp_path / "b.nc")
    pvlab.save(fits, tmp_path / "c.nc")
    assert (tmp_path / "a.nc").read_bytes() == (tmp_path / "c.nc").read_bytes()
    assert xr.load_dataset(tmp_path / "b.nc").attrs == {
        "pvlab_format": 1,
        "pvlab_version": pvlab.__version__,
        "method": "nsed",
        "options": '{"start": null, "pool": false}',
    }
    assert "pvlab_format" not in fits.attrs


def test_no_cell_of_text_starts_a_formula(fits, tmp_path):
    pvlab.save(fits.assign(label=("curve", [*LABELS[:-1], "x\r=1+1"])), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) == len(LABELS)
    assert not any(row["label"].strip().startswith(("=", "+", "-", "@")) for row in rows)
    assert float(rows[2]["resistance_shunt"]) == -np.sqrt(2)


def test_newer_damaged_and_foreign_files_are_refused(fits, tmp_path):
    fits[["ok"]].drop_attrs().assign_attrs(pvlab_format=2).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="pvlab_format 2.*upgrade"):
        pvlab.load(tmp_path / "new.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "new.nc").read_bytes()[:500])
    with pytest.raises(ValueError, match="cut short"):
        pvlab.load(tmp_path / "cut.nc")
    (tmp_path / "raw.csv").write_text("V,I\n0,1\n")
    with pytest.raises(ValueError, match="use read_curves"):
        pvlab.load(tmp_path / "raw.csv")


def test_a_failed_write_leaves_the_old_file(fits, tmp_path):
    path = tmp_path / "a.nc"
    path.write_text("old")
    with pytest.raises(ValueError):
        pvlab.save(fits.assign(odd=("curve", [object()] * len(LABELS))), path)
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_a_link_and_its_permissions_survive(fits, tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(0o600)
    link.symlink_to(real)
    pvlab.save(fits, link)
    assert link.is_symlink() and real.stat().st_size and real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "name, cause", [("a.txt", "must end in"), ("no/a.nc", "no folder"), ("d.nc", "a folder")]
)
def test_a_bad_target_is_named(fits, tmp_path, name, cause):
    (tmp_path / "d.nc").mkdir()
    with pytest.raises((ValueError, OSError), match=cause):
        pvlab.save(fits, tmp_path / name)


@pytest.mark.parametrize("name", ["a.nc", "a.csv"])
def test_blocks_with_different_columns_join(fits, tmp_path, monkeypatch, name):
    monkeypatch.setattr("pvlab.io.storage.blocks._ROWS_A_PIECE", 3)
    masks = [np.arange(len(LABELS) * width).reshape(-1, width) % 4 == 1 for width in (2, 5)]
    masked = [
        fits.assign(mask=(("curve", "point"), mask), error=(("curve", "point"), mask / 3)) for mask in masks
    ]
    blocks = Blocks()
    for number, part in enumerate([fits[["ok"]].head(curve=4), *masked]):
        write_block(tmp_path / f"{number}.npz", part, None)
        blocks.add(tmp_path / f"{number}.npz", 0, part.sizes["curve"])
    blocks.write(tmp_path / name, {})
    back = pvlab.load(tmp_path / name)
    xr.testing.assert_equal(back[list(fits)].isel(curve=slice(4, None)), xr.concat([fits, fits], "curve"))
    first = back.isel(curve=0)
    assert first["ok"] and np.isnan(first["resistance_shunt"]) and pd.isna(first["time"].values)
    np.testing.assert_array_equal(back["mask"][4:], np.r_[np.pad(masks[0], [(0, 0), (0, 3)]), masks[1]])
    assert back["error"].count("point").values.tolist() == [0] * 4 + [2] * 9 + [5] * 9
    assert name == "a.nc" or len(pd.read_csv(tmp_path / name)) == 22


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on a file's size")
def test_a_full_disk_is_an_oserror_and_leaves_the_old_file(tmp_path):
    program = """
import errno, os, resource, sys
import numpy as np, pvlab
from pathlib import Path

curves = pvlab.make_curves(*np.ones((2, 300, 20)), label=[f"curve {k}" * 20 for k in range(300)])
model = pvlab.load_model(sys.argv[1])
for name, write in ("a.nc", pvlab.save), ("a.csv", pvlab.save), ("m.nc", lambda _, path: model.save(path)):
    write(curves, name)
    old = Path(name).read_bytes()
    for room in 0, 100, 3000, len(old) // 2, len(old) - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        try:
            write(curves, name)
        except OSError as error:
            print(error.errno == errno.EFBIG and error.filename == name and Path(name).read_bytes() == old)
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
"""
    root = Path(pvlab.__file__).parents[1]
    line = [sys.executable, "-c", program, root / "tests/released/8f263af/model_desoto.nc"]
    env = os.environ | {"PYTHONPATH": str(root)}
    done = subprocess.run(line, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.split()) == (0, "", ["True"] * 15)
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "a.nc", "m.nc"]


def test_a_set_that_is_mostly_padding_is_refused_before_it_is_made():
    rows = [np.zeros(20)] * 4000 + [np.zeros(100_000)]
    with pytest.raises(ValueError, match="4,001 curves padded .* a set of their own"):
        pvlab.make_curves(rows, rows)
