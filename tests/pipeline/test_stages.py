"""The data stages, on wheels and zips made here and a server on loopback."""

import hashlib
import json
import os
import threading
import zipfile
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from layout_samples import SANDIA, edited

import pvlab
from benchmarks.nrel import generated_lines
from pvlab.pipeline import _data
from pvlab.pipeline.measured import dent
from pvlab.pipeline.stages import STAGES

run_stage = partial(_data.run_stage, STAGES)

NREL = dict(
    site="Cocoa",
    modules={"a": 36, "b": 36},
    curves=10,
    seed=1,
    max_irradiance_change=0.01,
    max_dent=0.01,
    cell_above_back=3.0,
)
MATRIX = """\ufeffname: m1
source_notes: {Technology: Silicon}
sapm_params: {Cells_in_Series: 36}


column,dtype,units


seqno,temperature,irradiance,i_sc,v_oc,i_mp,v_mp,p_mp

0,15,100,0.27,20.2,0.23,16.3,3.8
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def digest(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def files_in_data():
    return sorted(path.name for path in Path("data").rglob("*") if path.is_file())


def cell_sweep(v_oc):
    results = {"Voc (V)": v_oc, "Jsc (mA/cm²)": 30, "FF(%)": 70, "Eff (%)": 12.6, "Cell Area (cm²)": 0.5}
    results |= {"Vmpp (V)": 0.45, "Jmpp (mA/cm²)": 28, "Pmpp (mW/cm²)": 12.6, "Approx. cell temperature": 23}
    rows = [f"{k / 10}\t-30\t-15\t{value}\t{name}" for k, (name, value) in enumerate(results.items())]
    return "\n".join(["V\tJ\tI\tParam\tParamDescr", *rows, "0.9\t40\t20\t\t"])


@pytest.fixture
def wheel(tmp_path, monkeypatch):
    """The section for a wheel that pip finds in a local folder, and nowhere else."""
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    for name, value in {"CONFIG_FILE": os.devnull, "NO_INDEX": "1", "FIND_LINKS": str(tmp_path)}.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    curve = {"Index": 2, "Voltages": [0, 1], "Currents": [1, 0], "Temperature": 300}
    table = "Index,photocurrent,saturation_current,resistance_series,resistance_shunt,n,cells_in_series\n"
    with zipfile.ZipFile("demo-1.0-py3-none-any.whl", "w") as archive:
        archive.writestr("demo-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: demo\nVersion: 1.0\n")
        archive.writestr("demo-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
        archive.writestr("pvlib/data/PVsyst_demo.csv", "\n".join(SANDIA))
        archive.writestr("pvpltools/data/nrel_mpert/modules/m1.txt", MATRIX)
        for name, v_oc in ("a1", 0.6), ("a1_dark", 0), ("Param", 9):
            archive.writestr(f"grapa/examples/JV/SAMPLE_A/I-V_A_{name}.txt", cell_sweep(v_oc))
        for case in "12":
            stem = "pvlib/data/precise_iv_curves"
            archive.writestr(f"{stem}{case}.json", json.dumps({"IV Curves": [curve]}))
            archive.writestr(f"{stem}_parameter_sets{case}.csv", f"{table}1,9,9,9,9,9,9\n2,{case},1,1,1,2,10")
    return {"requirement": "demo==1.0", "sha256": digest("demo-1.0-py3-none-any.whl")}


def test_stages_from_a_wheel(wheel):
    run_stage("pvlib_wheel", wheel)
    Path("data/raw/pvpltools.whl").write_bytes(Path("data/raw/pvlib.whl").read_bytes())
    run_stage("pvpltools_wheel", wheel | {"requirement": "absent==1"})  # already there: pip is not asked
    run_stage("grapa_wheel", wheel)
    for name in "sandia", "ivcurves", "mpert", "thin_film":
        run_stage(name, {})
    cells = pvlab.load("data/external/thin_film.nc")
    assert cells.label.values.tolist() == ["A_a1", "A_a1_dark"] and cells.dark.values.tolist() == [
        False,
        True,
    ]
    assert cells.current.units == "A/cm²" and cells.current[0, [0, -1]].values.tolist() == [0.03, -0.04]
    np.testing.assert_allclose(cells.instrument_p_mp, [0.0126, np.nan])
    run_stage("measured", {"source": "data/external/sandia.nc", "sha256": None, "nrel": NREL})
    measured = pvlab.load("data/external/measured.nc")
    assert measured.source == "sandia" and measured["module"].values.tolist() == ["Acme 125"] * 2
    exact = pvlab.load("data/external/ivcurves.nc")
    assert exact["true_photocurrent"].values.tolist() == [1, 2]
    np.testing.assert_allclose(exact["true_nNsVth"], 20 * 0.025852, rtol=1e-5)
    row = pd.read_csv("data/external/mpert.csv").iloc[0].tolist()
    assert row == ["m1", "Silicon", 36, 100, 15, 0.27, 20.2, 0.23, 16.3, 3.8]


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"sha256": "0a" * 32}, "wrong checksum"),
        ({"requirement": "demo==2.0"}, "could not download demo==2.0"),
        ({"sha": 1}, "unexpected keyword argument 'sha'"),
    ],
)
def test_a_failed_stage_gives_one_line_and_no_file(wheel, monkeypatch, change, cause):
    Path("params.yaml").write_text(json.dumps({"pvlib_wheel": wheel | change}))
    monkeypatch.setattr("sys.argv", ["stages", "pvlib_wheel"])
    with pytest.raises(SystemExit, match=cause) as stop:
        _data.main(STAGES)
    assert "\n" not in stop.value.code and files_in_data() == []


@pytest.fixture
def archive():
    with zipfile.ZipFile("nrel.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        for seed, (module, count) in enumerate({"a": 30, "b": 10}.items()):
            lines = list(generated_lines(module, count, seed=seed, distorted=5))
            lines[3], lines[4] = edited(lines[3], {3: "-9999"}), edited(lines[4], {17: "-50"})
            packed.writestr(f"Data For Validating Models/Cocoa/Cocoa_{module}.csv", "\r\n".join(lines))
    return Path("nrel.zip")


def switch(source, sha256=None, **changes):
    run_stage("measured", {"source": str(source), "sha256": sha256, "nrel": NREL | changes})
    return pvlab.load("data/external/measured.nc")


def test_the_switch_screens_and_samples(archive):
    curves = switch(archive)
    assert curves.source == "nrel" and curves["module"].values.tolist() == ["a"] * 10 + ["b"] * 6
    assert curves.screening.splitlines() == [
        "a: 30 curves; removed 1 incomplete, 1 unsteady, 6 dented; 10 drawn",
        "b: 10 curves; removed 1 incomplete, 1 unsteady, 2 dented; 6 drawn",
    ]
    rows = (curves["time"].values - curves["time"].values[10]) // np.timedelta64(300, "s") + 2
    assert rows[10:].tolist() == [2, 3, 5, 6, 7, 8] and (rows % 5 != 4).all()
    np.testing.assert_allclose(
        curves["temperature"] - curves["temperature_back"], 0.003 * curves["irradiance"]
    )
    xr.testing.assert_identical(switch(archive), curves)
    assert (switch(archive, seed=2)["time"] != curves["time"]).any()


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"modules": {"c": 36}}, "no Cocoa_c.csv"),
        ({"modules": ["a"]}, "cells in series"),
        ({"curves": 0}, "curves must be"),
        ({"max_dent": "1 %"}, "max_dent must be"),
        ({"max_irradiance_change": 0}, "every curve"),
        ({"sha256": "ab"}, "wrong checksum"),
    ],
)
def test_a_bad_switch_is_named(archive, changes, cause):
    with pytest.raises(ValueError, match=cause):
        switch(archive, **changes)
    assert files_in_data() == []


def test_the_switch_takes_a_url(archive):
    data = archive.read_bytes()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = b"<html>" if self.path == "/page" else data
            self.send_response(404 if self.path == "/gone" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:999] if self.path in ("/cut", "/gone") else body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            for path, cause in {
                "gone": "404",
                "cut": "closed",
                "page": "not a zip",
                "zip": "checksum",
            }.items():
                with pytest.raises((ValueError, OSError), match=cause):
                    switch(f"{url}/{path}", "ab")
                assert files_in_data() == []
            xr.testing.assert_identical(switch(f"{url}/zip", digest(archive)), switch(archive))
        finally:
            server.shutdown()


@pytest.mark.parametrize("noise", [0, 0.001, 0.003])
def test_a_dent_is_told_from_noise(noise):
    curves = pvlab.simulate(1, 1e-9, 0.3, 500, 1, curves=50, sigma_i=noise, sigma_v=10 * noise)
    for voltage, current in zip(curves["voltage"].values, curves["current"].values, strict=True):
        assert dent(voltage, current) < 0.003 and dent(voltage[::-1], current[::-1]) < 0.003
        assert dent(voltage, current * np.where(voltage > 9, 0.96, 1)) > 0.01
        assert dent(voltage, current * (1 + 0.005 * voltage)) > 0.01
