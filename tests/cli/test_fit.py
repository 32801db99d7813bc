"""``pvlab fit``, from a user's files to a user's results."""

import gc
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pvlab
from benchmarks.nrel import generated_lines
from pvlab.cli import _batch, _inputs, _pictures, main
from pvlab.cli._options import flags_of
from pvlab.cli._workspace import workspace
from pvlab.cli.datasheet import datasheet
from pvlab.cli.fit import fit
from pvlab.io.hints import Hints
from pvlab.models.datasheet import to_model
from pvlab.report.page import write_report
from pvlab.report.plots import plot_iv

TRUTH = (8.0, 1e-9, 0.3, 400.0, 1.6)
NUMBERS = ["photocurrent", "resistance_series", "p_mp_stderr", "ok"]


def simulated(count=1, seed=0, **conditions):
    return pvlab.simulate(
        *TRUTH, curves=count, points=60, sigma_v=0.01, sigma_i=0.004, seed=seed, **conditions
    )


def table(name, seed=0, header="Voltage (V),Current (A)", scale=1):
    curve = simulated(seed=seed).isel(curve=0)
    np.savetxt(
        name, np.c_[curve["voltage"], scale * curve["current"]], delimiter=",", header=header, comments=""
    )


def names():
    return sorted(os.listdir())


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder that holds a.csv and ten.nc, with blocks of four curves."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_inputs, "BLOCK", 4)
    monkeypatch.setattr(gc, "set_threshold", lambda _: None)
    table("a.csv")
    pvlab.save(simulated(10, temperature=25, cells_in_series=60), "ten.nc")
    pvlab.fit_curves(simulated())  # compiled now, or a slow run's progress bar would be on stderr

    def run(line):
        monkeypatch.setattr(sys, "argv", ["pvlab", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


def test_one_curve_is_printed_with_units_and_errors(command):
    status, out, _ = command("fit a.csv --cells 60 --temperature 25")
    lines = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line.startswith("  ")}
    assert status == 0 and names() == ["a.csv", "ten.nc"]
    assert float(lines["resistance_series"][0]) == pytest.approx(0.3, rel=0.05)
    assert lines["resistance_series"][1::2] == ["±", "Ω"]
    assert float(lines["n"][0]) == pytest.approx(1.6 / 60 / 0.025693, rel=0.03)


def printed(out, name):
    """The value, error and unit on the line of one curve's result that has this name."""
    value, error, unit = re.search(rf"^  {name} +(\S+) (?:± )?(\S+) +(\S+)", out, re.M).groups()
    return float(value), error if error == "fixed" else float(error), unit


def test_a_cell_of_known_area_is_printed_in_a_labs_units_and_stored_in_si(command):
    cell = (0.0175, 1e-11, 1.2, 4000, 0.033)
    true, curve = pvlab.key_points(*cell), pvlab.simulate(*cell, sigma_i=2e-6).isel(curve=0)
    np.savetxt("c.csv", np.c_[curve.voltage, curve.current], delimiter=",", header="V (V),I (A)", comments="")
    out = command("fit c.csv --area 0.5 --irradiance 800 --fixed resistance_series=1.2 -o out.nc")[1]
    stored = pvlab.load("out.nc")
    assert out.index("Measured") < out.index("Jsc") < out.index("The model") < out.index("photocurrent")
    for name, value, unit in (
        ("Jsc", 2000 * true["i_sc"], "mA/cm²"),
        ("Pmp", 2000 * true["p_mp"], "mW/cm²"),
        ("FF", 100 * true["p_mp"] / true["i_sc"] / true["v_oc"], "%"),
        ("Efficiency", 100 * true["p_mp"] / (800 * 0.5e-4), "%"),
    ):
        assert printed(out, name)[::2] == (pytest.approx(value, rel=1e-3), unit)
    assert printed(out, "Jsc")[1] == pytest.approx(2000 * stored.measured_i_sc_stderr.item(), rel=0.05)
    assert printed(out, "resistance_series") == (0.6, "fixed", "Ω·cm²")
    assert (stored.resistance_series.item(), stored.measured_i_sc.units) == (1.2, "A")
    assert printed(command("fit c.csv")[1], "Isc")[::2] == (pytest.approx(17.5, rel=1e-3), "mA")


def test_a_failed_fit_still_prints_what_was_measured(command):
    out = command("fit a.csv --voltage-range 0 1")[1]
    assert printed(out, "Pmp")[0] == pytest.approx(pvlab.key_points(*TRUTH)["p_mp"], rel=3e-3)
    assert "not fitted: " in out and "The model" not in out


def test_many_curves_make_narrow_tables_and_a_remark_is_no_warning(command):
    curves = pvlab.simulate(8.0, 1e-9, 0.3, [300, 1e7, 300], 1.6, sigma_i=0.005, irradiance=1000)
    curves["voltage"][1, 5] = curves["current"][1, 5] = np.nan
    curves["current"][2, 30] = 0
    pvlab.save(curves.assign(area=("curve", [16000.0] * 3), label=("curve", ["a", "b", "c"])), "three.nc")
    out = command("fit three.nc")[1]
    tables = out[out.index("Measured") :].splitlines()
    assert max(len(line) for line in tables if ": " not in line) <= 85
    assert tables[2].split() == ["A", "V", "W", "%", "%"]
    assert [line.split()[0] for line in tables[3:6]] == ["0", "1", "2!"]
    assert "warning: 1 point left out" in out and "remark: missing points" in out and " > " in out
    assert "3 curves: 3 fitted (1 with a warning, 1 with only a remark)" in out


def test_the_fitting_flags_reach_the_fit(command):
    flags = "--no-screen --voltage-range -1 none --fixed n=1.04 --fixed resistance_shunt=inf"
    assert "1.04*" in command(f"fit ten.nc -o out.nc {flags}")[1]
    fixed = {"n": 1.04, "resistance_shunt": np.inf}
    expected = pvlab.fit_curves(pvlab.load("ten.nc"), screen=False, voltage_range=(-1, None), fixed=fixed)
    xr.testing.assert_equal(pvlab.load("out.nc")[list(expected)], expected)
    assert expected.attrs.items() <= pvlab.load("out.nc").attrs.items()


def test_light_and_dark_sweeps_of_one_file_get_a_table_each(command):
    cell, second = (1e-12, 0.5, 1e4, 0.0257), {"saturation_current_2": 1e-7, "nNsVth_2": 0.0514}
    light = pvlab.simulate(0.035, *cell, **second, sigma_i=2e-6)
    dark = pvlab.simulate(0, *cell, **second, sigma_i_relative=0.003, voltage_range=(0.02, 0.7))
    pvlab.save(xr.concat([light, dark], "curve")[["voltage", "current"]], "cell.nc")
    assert re.search("not fitted: dark.* --model double", command("fit cell.nc")[1])
    out = command("fit cell.nc --model double --cells 1 --temperature 25 --plot p.png")[1]
    header, _, row = out[out.index("Dark sweeps") :].splitlines()[3:6]
    found = dict(zip(header.split(), row.split(), strict=False))
    assert [float(found[name].split("±")[0]) for name in ("curve", "n", "n2")] == pytest.approx(
        [1, 1, 2], rel=0.03
    )
    assert "The data support a second diode in 2" in out and "Iph" not in header


@pytest.mark.parametrize("flag", ["--model", "--fixed"])
def test_the_advice_for_a_dark_sweep_can_be_typed_as_printed(command, flag):
    dark = pvlab.simulate(0, 1e-9, 0.5, 1e4, 0.04, sigma_i_relative=0.003, voltage_range=(0.02, 0.7))
    pvlab.save(dark, "dark.nc")
    advice = re.search(rf"{flag} [\w=]+", command("fit dark.nc --report r.html")[1])[0]
    assert advice in Path("r.html").read_text() and "model=" not in Path("r.html").read_text()
    assert printed(command(f"fit dark.nc {advice}")[1], "nNsVth")[0] == pytest.approx(0.04, rel=0.01)


@pytest.mark.parametrize("name", ["fit", "module", "check"])
def test_each_command_that_reads_curves_has_a_flag_for_each_hint_and_names_it(command, name):
    model = pvlab.fit_datasheet(29.0, 7.5, 36.4, 8.0, 0.004, -0.12, 60)
    to_model(model).save("model.nc")
    line = f"{name} a.csv" + " --model model.nc" * (name == "check")
    status, _, err = command(f"{line} --current-column 7")
    assert status == 1 and "--current-column 7 matches no column" in err and "=" not in err
    text = command(f"{name} --help")[1]
    own = ("cells_in_series", "temperature", "irradiance")  # Each command gives these its own meaning.
    assert all(f"--{x.name.replace('_', '-')}" in text for x in fields(Hints) if x.name not in own)


def test_options_are_spelled_as_each_commands_own_flags():
    spell = flags_of(fit)
    assert [spell("sign", -1), spell("area", ...), spell("split_sweeps", False), spell("pool", True)] == [
        "--sign -1",
        "--area",
        "--no-split-sweeps",
        "--pool",
    ]
    assert spell("fixed", {"n": 1, "n_2": 2}) == "--fixed n=1 --fixed n_2=2"
    assert spell("voltage_range", (0, None)) == "--voltage-range 0 None"
    assert spell("current_column", ["I (A)", 3]) == "--current-column 'I (A)' --current-column 3"
    assert spell("noise", "paper") == "noise='paper' (in Python)"
    assert flags_of(datasheet)("EgRef", None) == "--band-gap"
    assert flags_of(datasheet)("columns", {"v_oc": "U0"}) == "--column v_oc=U0"


def test_a_resumed_run_still_advises_flags(command, monkeypatch):
    table("b.csv", header="x,y")
    with monkeypatch.context() as patch:
        patch.setattr("pvlab.io.storage.blocks.Blocks.write", lambda *_: signal.default_int_handler(0, None))
        assert command("fit b.csv -o out.nc")[0] == 130
    out = command("fit b.csv -o out.nc")[1]
    assert "Resumed" in out and "--current-unit overrides" in out


def test_the_datasheet_commands_advice_works(command):
    line = "datasheet --vmp 31 --imp 8.7 --voc 38.3 --isc 9.2 --alpha 0.004 --beta -0.12 --gamma -0.36"
    line += " --cells 60"
    advice = re.search(r"gamma_pmp is not met.* but (--model \w+)", command(line)[1])[1]
    status, out, _ = command(f"{line} {advice}")
    assert status == 0 and "is not met" not in out


def test_a_thinned_curve_is_drawn_with_the_right_points_left_out(command, monkeypatch):
    drawn = []
    monkeypatch.setattr(_pictures, "_MOST_VALUES", 2 * 25)
    monkeypatch.setattr("pvlab.report.plots.save_overview", lambda *given, **_: drawn.extend(given))
    command("fit a.csv a.csv --voltage-range 10 none --plot p.png")
    kept, crossed = plot_iv(*drawn[:2], 1, ax=Figure().subplots()).lines[:2]
    assert len(kept.get_xdata()) + len(crossed.get_xdata()) == 20
    assert crossed.get_xdata().max() < 10 <= kept.get_xdata().min()


@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_the_output_is_the_librarys_fit(command, output):
    assert command(f"fit ten.nc -o {output} --method cd --start spr --sigma-v 0.01 --sigma-i 0.004")[0] == 0
    expected = pvlab.fit_curves(pvlab.load("ten.nc"), "cd", "spr", 0.01, 0.004)
    stored = pvlab.load(output)
    xr.testing.assert_equal(stored[list(expected)], expected)
    assert names() == ["a.csv", output, "ten.nc"]
    if output == "out.nc":
        assert (expected.attrs | {"pvlab_format": 1}).items() <= stored.attrs.items()
        assert all(stored[name].units == expected[name].units for name in expected)


def test_an_unreadable_file_is_reported_and_the_rest_fitted(command):
    Path("bad.csv").write_bytes(bytes(range(256)))
    Path("nrel.csv").write_text("\n".join(generated_lines("m", 5))[:-500])
    os.rename("a.csv", "=a.csv")
    status, out, err = command("fit bad.csv =a.csv gone.csv nrel.csv ten.nc -o out.csv --report r.html")
    rows = pd.read_csv("out.csv")
    assert status == 0 and "bad.csv" in err and "gone.csv: no such file" in err
    assert rows["file"].tolist() == ["bad.csv", "'=a.csv", "gone.csv"] + ["nrel.csv"] * 5 + ["ten.nc"] * 10
    assert np.flatnonzero(~rows["ok"]).tolist() == [0, 2, 7] and "cut off" in rows["notes"][7]
    assert rows["n"].notna().sum() == 10 and rows["time"].notna().sum() == 5
    # The warnings are on the Rs of two curves in weak light.
    assert "15 fitted (2 with a warning), 1 not fitted. 2 of the files could not be read" in out
    assert "NREL's outdoor layout" in out and "15 sound, 1 not to be trusted" in out
    assert "no such file" in Path("r.html").read_text()


@pytest.mark.parametrize(
    "line, cause",
    [
        ("gone.csv -o out.csv", "no such file"),
        ("gone.csv lost.csv -o out.csv", "nor could the other 1"),
        (". -o out.csv", "overwrite an input"),
        ("a.csv -o ./a.csv", "overwrite an input"),
        ("a.csv -o link.csv", "overwrite an input"),
        ("a.csv -o out.csv --table ./out.csv", "same name"),
        ("a.csv -o out.txt", "must end in"),
        ("a.csv -o no/out.csv", "no folder"),
        ("a.csv -o out.csv --plot p.doc", "must end in"),
        ("a.csv -o out.csv --method best", "unknown method"),
        ("a.csv -o out.csv --sigma-i -1", "sigma_i"),
        ("a.csv -o out.csv --sigma-i much", "--sigma-i"),
        ("a.csv -o out.csv --area 0", "area"),
        ("a.csv -o out.csv --start ten.nc", "not a fit"),
        ("a.csv -o out.csv --fixed rs=1", "unknown fixed parameter 'rs'"),
        ("a.csv -o out.csv --fixed n", "NAME=VALUE"),
        ("a.csv -o out.csv --fixed n=1 --fixed n=2", "n is given twice"),
        ("a.csv -o out.csv --fixed resistance_series=0,3", "resistance_series must be a number"),
        ("a.csv -o out.csv --fixed resistance_series=-1", "resistance_series must be finite"),
        ("a.csv -o out.csv --voltage-range 30 0", "--voltage-range must run"),
        ("a.csv -o out.csv --voltage-range 0 30V", "--voltage-range takes two voltages"),
        ("a.csv --metod cd", "--metod"),
    ],
)
def test_a_failure_is_one_line_and_changes_nothing(command, line, cause):
    Path("out.csv").write_text("old")
    os.symlink("a.csv", "link.csv")
    before = {name: Path(name).read_bytes() for name in names()}
    status, _, err = command(f"fit {line}")
    assert status != 0 and cause in err and err.count("\n") == 1
    assert {name: Path(name).read_bytes() for name in names()} == before


def test_version_and_a_flag_for_every_hint(command):
    assert command("--version")[:2] == (0, f"pvlab {pvlab.__version__}\n")
    text = command("fit --help")[1]
    assert [hint.name for hint in fields(Hints) if f"--{hint.name.replace('_', '-')}" not in text] == []


def test_hints_reach_the_reader_and_are_named_as_flags(command):
    table("b.csv", header="x,y", scale=-1000)
    assert "--current-unit overrides" in command("fit b.csv")[1]
    assert command("fit a.csv -o a.nc")[0] == 0
    command("fit b.csv -o b.nc --voltage-column x --current-column 2 --current-unit mA --sign -1")
    xr.testing.assert_allclose(pvlab.load("a.nc")[NUMBERS], pvlab.load("b.nc")[NUMBERS])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_a_file_name_that_is_not_utf8(command, output):
    os.rename("a.csv", b"caf\xe9.csv")
    assert command(f"fit caf*.csv -o {output} --report r.html")[0] == 0
    assert pvlab.load(output)["file"].values.tolist() == ["caf?.csv"]


def test_a_folder_gives_its_files(command):
    Path("out.csv.parts").mkdir()
    Path("out.csv.parts/lock").touch()
    assert command("fit . -o out.csv")[0] == 0
    assert pd.read_csv("out.csv")["file"].tolist() == ["a.csv"] + ["ten.nc"] * 10


def test_pool_takes_all_files(command):
    table("b.csv", seed=1)
    assert command("fit a.csv b.csv --pool -o out.nc --plot p.png")[0] == 0
    assert pvlab.load("out.nc")["points"].values.tolist() == [120]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_an_earlier_output_is_a_start(command):
    command("fit ten.nc a.csv -o first.csv")
    assert command("fit ten.nc a.csv -o second.nc --start first.csv")[0] == 0
    first = pvlab.load("first.csv")
    expected = pvlab.fit_curves(pvlab.load("ten.nc"), start=first.head(curve=10))
    xr.testing.assert_equal(pvlab.load("second.nc")[NUMBERS].head(curve=10), expected[NUMBERS])
    for files in "ten.nc", "ten.nc a.csv a.csv":
        assert "rows" in command(f"fit {files} --start first.csv")[2]


@pytest.mark.parametrize("name", ["fits.nc", "fits.csv", "command.nc", "command.csv"])
def test_a_fit_of_the_first_release_is_a_start_and_is_shown(command, name):
    released = Path(__file__).parents[1] / "released" / "8f263af"
    curves, old = pvlab.load(released / "curves.nc"), pvlab.load(released / name)
    pvlab.save(curves, "old.nc")
    pvlab.save(old, "start.nc")
    assert command("fit old.nc --start start.nc -o new.nc")[0] == 0
    np.testing.assert_allclose(pvlab.load("new.nc").p_mp, old.p_mp, rtol=1e-4)
    if name == "command.csv":
        write_report(curves, old, "old.html")
        assert "Series resistance" in Path("old.html").read_text()
        assert "Measured, from" not in Path("old.html").read_text()


def test_figures_get_evenly_spaced_curves_with_their_own_fits(command, monkeypatch):
    drawn = []
    monkeypatch.setattr(_pictures, "MOST_DRAWN", 4)
    monkeypatch.setattr("pvlab.report.plots.save_overview", lambda *given, **_: drawn.extend(given))
    assert "show 4 of the 11" in command("fit a.csv ten.nc --plot p.png")[1]
    assert drawn[1].sample_of == 11 and drawn[1]["curve"].values.tolist() == [0, 3, 6, 9]
    np.testing.assert_array_equal(drawn[0]["current"][1:], pvlab.load("ten.nc")["current"][2::3])
    xr.testing.assert_equal(pvlab.fit_curves(drawn[0])[NUMBERS], drawn[1][NUMBERS])


def test_the_page_of_a_sample_gives_the_counts_and_medians_of_the_whole_run(command, monkeypatch):
    monkeypatch.setattr(_pictures, "MOST_DRAWN", 4)
    curves = pvlab.simulate(np.arange(1.0, 12), *TRUTH[1:], sigma_i=0.004)
    curves["current"][1] = np.nan
    pvlab.save(curves, "eleven.nc")
    out = command("fit eleven.nc --report r.html")[1]
    for text in out, re.sub("<[^>]*>", " ", Path("r.html").read_text()):
        assert "11 curves (10 light, 1 dead or unusable)" in text and "(curve 1)" in text
        assert float(re.search(r"median\s+(\S+)", text)[1]) == pytest.approx(6.5, rel=2e-3)


def test_densities_and_currents_keep_their_units(command):
    pvlab.save(pvlab.make_curves(simulated()["voltage"], simulated()["current"], per_area=True), "j.nc")
    command("fit j.nc -o one.nc")
    out = command("fit j.nc a.csv -o both.csv --report r.html")[1]
    for text in out, re.sub("<[^>]*>", " ", Path("r.html").read_text()):  # A picture's code can spell "Isc".
        assert text.index("Jsc") < text.index("Isc") and "Ω·cm²" in text
    assert pvlab.load("one.nc")["resistance_series"].units == "Ω·cm²"
    assert pd.read_csv("both.csv")["per_area"].tolist() == [True, False]
    assert "densities" in command("fit j.nc a.csv --pool")[2]


@pytest.mark.parametrize(
    "change, refitted", [("", 6), ("options", 11), ("hints", 11), ("input", 10), ("block", 10)]
)
def test_a_resumed_run_reuses_only_what_still_holds(command, monkeypatch, change, refitted):
    fitted, real, stop_at = [], _batch.fit_block, 2

    def counted(curves, **options):
        if len(fitted) == stop_at:
            raise KeyboardInterrupt
        fitted.append(curves.sizes["curve"])
        return real(curves, **options)

    monkeypatch.setattr(_batch, "fit_block", counted)
    line = "fit a.csv ten.nc -o out.csv"
    status, _, err = command(line)
    assert status == 130 and "resumes" in err and names() == ["a.csv", "out.csv.parts", "ten.nc"]
    line += {"options": " --method cd", "hints": " --temperature 40"}.get(change, "")
    if change == "input":  # the same size and time, other values
        before = os.stat("ten.nc")
        pvlab.save(simulated(10, seed=5, temperature=25, cells_in_series=60), "ten.nc")
        os.utime("ten.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
    if change == "block":
        max(Path("out.csv.parts").glob("*.npz"), key=os.path.getsize).write_bytes(b"PK\3\4 torn")
    fitted, stop_at = [], None
    assert command(line)[0] == 0 and sum(fitted) == refitted
    assert names() == ["a.csv", "out.csv", "ten.nc"]
    command(line.replace("out.csv", "fresh.csv"))
    assert Path("out.csv").read_bytes() == Path("fresh.csv").read_bytes()


def test_two_runs_do_not_share_an_output(command):
    with workspace(Path("out.csv")):
        assert "another pvlab fit" in command("fit a.csv -o out.csv")[2]


def test_a_killed_run_resumes(command):
    pvlab.save(simulated(300), "many.nc")
    Path("out.nc").write_text("old")
    program = "from pvlab.cli import _inputs, main; _inputs.BLOCK = 4; main()"
    line = "fit many.nc -o out.nc"
    env = os.environ | {"PYTHONPATH": str(Path(pvlab.__file__).parents[1])}
    with subprocess.Popen([sys.executable, "-c", program, *line.split()], env=env) as process:
        while process.poll() is None and len(list(Path().glob("out.nc.parts/[0-9a-f]*.npz"))) < 5:
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL and Path("out.nc").read_text() == "old"
    assert "Resumed" in command(line)[1] and names() == ["a.csv", "many.nc", "out.nc", "ten.nc"]
    expected = pvlab.fit_curves(simulated(300))
    xr.testing.assert_allclose(pvlab.load("out.nc")[NUMBERS], expected[NUMBERS], rtol=1e-9, atol=0)


def test_small_files_share_blocks_and_keep_their_own_rows(command, monkeypatch):
    Path("runs").mkdir()
    for number in range(7):
        table(f"runs/{number}.csv", seed=number)
    Path("runs/2.csv").write_text("no curve here")
    fitted, real = [], _batch.fit_block
    monkeypatch.setattr(_batch, "fit_block", lambda x, **k: fitted.append(x.sizes["curve"]) or real(x, **k))
    with monkeypatch.context() as patch:
        patch.setattr("pvlab.io.storage.blocks.Blocks.write", lambda *_: signal.default_int_handler(0, None))
        assert command("fit runs -o out.nc")[0] == 130 and fitted == [4, 2]
    table("runs/1.csv", seed=11)
    status, out, err = command("fit runs -o out.nc")
    assert status == 0 and fitted == [4, 2, 1] and "Resumed: 5 curves" in out and "2.csv" in err
    stored = pvlab.load("out.nc")
    assert stored["file"].values.tolist() == [str(Path("runs", f"{k}.csv")) for k in range(7)]
    expected = pvlab.fit_curves(pvlab.read_curves("runs"))
    xr.testing.assert_equal(stored[NUMBERS].drop_isel(curve=2), expected[NUMBERS])


@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_a_variable_of_each_point_reaches_the_file_and_the_figure(command, monkeypatch, output):
    real, drawn = _batch.fit_block, []
    monkeypatch.setattr(_batch, "fit_block", lambda x, **k: real(x, **k).assign(high=x["voltage"] > 30))
    monkeypatch.setattr(_pictures, "_MOST_VALUES", 12 * 70)
    monkeypatch.setattr("pvlab.report.plots.save_overview", lambda *given, **_: drawn.extend(given))
    long = pvlab.simulate(*TRUTH, points=200, sigma_v=0.01, sigma_i=0.004)
    pvlab.save(long, "long.nc")
    assert "at most 70 of its points" in command(f"fit long.nc a.csv ten.nc -o {output} --plot p.png")[1]
    curves = pvlab.read_curves(["long.nc", "a.csv", "ten.nc"])
    np.testing.assert_array_equal(pvlab.load(output)["high"], curves["voltage"] > 30)
    assert drawn[0]["voltage"].count("point").values.tolist() == [67] + [60] * 11
    np.testing.assert_array_equal(drawn[0]["voltage"][0, :67], long["voltage"][0, ::3])


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on a file's size")
@pytest.mark.parametrize("output, room", [("out.nc", 40_000), ("out.csv", 100)])
def test_a_full_disk_is_one_line(command, output, room):
    import resource

    Path(output).write_text("old")
    done = subprocess.run(
        [sys.executable, "-m", "pvlab.cli", "fit", "ten.nc", "-o", output],
        env=os.environ | {"PYTHONPATH": str(Path(pvlab.__file__).parents[1])},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    (line,) = [line for line in done.stderr.splitlines() if line and not line.startswith("fitting")]
    assert done.returncode == 1 and output in line and "too large" in line
    assert Path(output).read_text() == "old"
