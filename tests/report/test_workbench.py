"""The panel, driven through its widgets as a browser would, and its notebook."""

import html
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_samples import light_and_dark

import pvlab
from pvlab.extraction import METHODS
from pvlab.report.blocks import Text
from pvlab.report.page import markup, sections
from pvlab.report.workbench import Workbench, _panel

TRUTH = (np.array([8.0, 6.0, 4.0]), 1e-9, 0.3, 300.0, 1.0)
NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "00_workbench.ipynb"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """A project whose sweeps.nc holds three lit curves and then a flat one."""
    curves = pvlab.simulate(*TRUTH, points=60, sigma_v=0.002, sigma_i=0.002)
    voltage, current = curves.voltage.values, curves.current.values
    pvlab.save(pvlab.make_curves([*voltage, voltage[0]], [*current, np.ones(60)]), tmp_path / "sweeps.nc")
    (tmp_path / "params.yaml").touch()
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks")
    monkeypatch.delenv("PVLAB_STAGE", raising=False)
    monkeypatch.setattr(
        sections, "curve_picture", lambda curves, fits, index: Text(f"picture {index}", "error")
    )
    monkeypatch.setitem(markup._TEMPLATES.filters, "as_png", lambda picture: picture.description)


def words(widget):
    return html.unescape(re.sub(r"(\s*<[^>]*>\s*)+", "|", widget.value))


def open_tab(bench, name):
    bench._tabs.selected_index = bench._tabs.titles.index(name)


def table_text(light=5.0):
    curves = pvlab.simulate(light, *TRUTH[1:], points=40, sigma_i=0.001)
    rows = np.c_[curves.voltage[0], curves.current[0]]
    return "V,I\n" + "".join(f"{voltage},{current}\n" for voltage, current in rows)


def upload(bench, name, text):
    content, now = memoryview(text.encode()), datetime.now(UTC)
    file = {"name": name, "type": "", "size": len(content), "content": content, "last_modified": now}
    bench._chooser.upload.value = (file,)


def test_browsing_shows_each_curve_and_finds_the_flagged_one():
    bench = Workbench("sweeps.nc", curve=1)
    np.testing.assert_allclose(bench.fits.photocurrent[:3], TRUTH[0], rtol=1e-3)
    assert "4 curves (3 light, 1 dead or unusable): 3 fitted" in words(bench._outcome)
    for button, index in (("Next", 2), ("Previous", 1), ("Previous", 0)):
        bench._buttons[button].click()
        shown = re.search(r"picture (\d).*Photocurrent \(A\)\|([\d.]+)", words(bench._views["Curve"]), re.S)
        assert (int(shown[1]), float(shown[2])) == pytest.approx((index, TRUTH[0][index]), rel=1e-3)
    bench._index.value = 2
    bench._buttons["Next flagged"].click()
    assert f"not fitted: {bench.fits.reason.values[3]}|picture 3" in words(bench._views["Curve"])
    bench._buttons["Next"].click()
    assert bench._index.value == 0


def test_switching_method_refits_and_a_refusal_puts_the_control_back(monkeypatch):
    bench = Workbench("sweeps.nc")
    bench._options.controls["method"].value = "spr: series-to-parallel ratio"
    assert bench.fits.equals(pvlab.fit_curves(bench.curves, method="spr"))
    assert "fitted by spr" in words(bench._views["Curve"])
    monkeypatch.setattr(pvlab, "fit_curves", lambda *_, **__: {}["surprise"], raising=False)
    bench._options.controls["method"].value = "cd: least squares in current"
    assert bench._options.controls["method"].value.startswith("spr")
    assert "KeyError: 'surprise'" in words(bench._message)


def test_the_controls_screen_limit_and_fix_the_fit(tmp_path):
    curves = pvlab.simulate(8.0, *TRUTH[1:], points=100, sigma_v=0.002, sigma_i=0.002)
    curves["current"][0, 30] = 0
    pvlab.save(curves, tmp_path / "dropout.nc")
    bench = Workbench("dropout.nc", fixed={"resistance_series": 0.3}, voltage_range=(None, 40))
    controls = bench._options.controls
    assert bench.fits.points_left_out == 1 and "with 1 more left out" in words(bench._views["Curve"])
    assert "Series resistance (Ω)|0.3|fixed" in words(bench._views["Curve"])
    open_tab(bench, "Sliders")
    assert float(re.search(r"The fit.*\|([\d.]+)", words(bench._sliders.view))[1]) < 0.01  # The rmse
    controls["screen"].value, controls["voltage_range"].value = "Off", "10 to 21"
    controls["fixed"].value = "nNsVth = 1, resistance_shunt=inf"
    options = dict(screen=False, voltage_range=(10, 21), fixed={"nNsVth": 1, "resistance_shunt": np.inf})
    assert bench.fits.equals(pvlab.fit_curves(bench.curves, **options))
    controls["fixed"].value = "resistance_series=-1"
    assert "fixed resistance_series must be" in words(bench._message)
    assert controls["fixed"].value == "resistance_series=-1" and bench.fits.nNsVth == 1


def test_next_flagged_passes_over_a_remark(tmp_path):
    curves = pvlab.simulate(8.0, 1e-9, 0.3, [300, 1e7, 300], 1.0, points=100, sigma_i=0.005)
    curves["voltage"][1, 5] = curves["current"][1, 5] = np.nan
    curves["current"][2, 30] = 0
    pvlab.save(curves, tmp_path / "three.nc")
    bench = Workbench("three.nc")
    assert "missing_points" in bench.fits["flags"].values[1]
    assert "3 fitted (1 with a warning, 1 with only a remark)" in words(bench._outcome)
    bench._buttons["Next flagged"].click()
    assert bench._index.value == 2
    open_tab(bench, "All curves")
    assert re.search("Measured.*FF.*The model.*warning.*remark", words(bench._views["All curves"]), re.S)


def test_pooling_gives_one_fit_for_every_curve(tmp_path):
    pvlab.save(pvlab.simulate(8.0, *TRUTH[1:], curves=3, points=40, sigma_i=0.002), tmp_path / "same.nc")
    bench = Workbench("same.nc")
    bench._options.controls["pool"].value = True
    bench._index.value = 2
    assert bench.fits.sizes["curve"] == 1
    assert "picture 2" in words(bench._views["Curve"])
    assert not bench._message.value


def test_a_bad_file_is_explained_and_the_open_set_stays():
    bench = Workbench("sweeps.nc")
    upload(bench, "letter.txt", "Dear colleague,\nno numbers here.\n")
    assert "letter.txt" in words(bench._message) and "pvlab-" not in words(bench._message)
    assert bench.fits.sizes["curve"] == 4
    assert "sweeps.nc" in words(bench._outcome)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(path="missing.csv"), "missing.csv"),
        (dict(path="sweeps.nc", method="best"), "method must be one of"),
        (dict(path="sweeps.nc", curve=4), "curve must be from 0 to 3"),
        (dict(path="sweeps.nc", aera=1), "unknown hint 'aera'"),
        (dict(path="sweeps.nc", model="triple"), "unknown model"),
        (dict(path="sweeps.nc", screen="yes"), "screen must be one of"),
        (dict(path="sweeps.nc", fixed={"rs": 1}), "unknown fixed parameter 'rs'"),
        (dict(path="sweeps.nc", fixed={"n": [1, 2]}), "fixed n must be a number"),
        (dict(path="sweeps.nc", voltage_range=(20, 1)), "voltage.range must run"),
        (dict(path="sweeps.nc", voltage_range=20), "voltage.range takes two"),
        (dict(), "no file is open"),
    ],
)
def test_a_bad_start_leaves_a_working_panel_and_no_results(arguments, message):
    bench = Workbench(**arguments)
    with pytest.raises(ValueError, match=message):
        _ = bench.fits
    bench._buttons["Next"].click()
    assert re.search(message, words(bench._message), re.I)
    bench._options.controls["fixed"].value = bench._options.controls["voltage_range"].value = ""
    upload(bench, "a.csv", table_text())
    assert bench.fits.ok.all()


def test_an_upload_stays_in_its_folder_takes_hints_and_its_name_stays_text():
    bench = Workbench()
    upload(bench, "../../<img src=x>[1].csv", table_text())
    (stored,) = bench._chooser.source()
    assert stored.resolve().parents[1] == Path(bench._chooser._uploads.name).resolve()
    assert "<img" not in bench._outcome.value and "<img src=x>[1].csv" in words(bench._outcome)
    assert bench.fits.photocurrent.item() == pytest.approx(5, rel=1e-3)
    for name, value in {"current_unit": "mA", "cells_in_series": "36", "temperature": "25"}.items():
        bench._chooser.boxes[name].value = value
    bench._chooser.open.click()
    assert bench.fits.photocurrent.item() == pytest.approx(0.005, rel=1e-3)
    assert bench.fits.n.item() == pytest.approx(1 / (36 * 0.025693), rel=0.02)
    assert "current_unit" in bench._chooser.hint_pane.titles[0]


def test_hints_given_in_code_come_back_from_their_boxes():
    hints = dict(sheet="2024", voltage_column=0, current_column=["a", "b"], separator=" ", day_first=False)
    hints |= dict(area=0.16, decimal=",", compliance=np.inf)
    assert Workbench(**hints)._chooser.hints() == hints


def test_the_browse_list_enters_folders_and_opens_files(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "a.csv").write_text(table_text(3.0))
    bench = Workbench("sweeps.nc", curve=3)
    bench._chooser.browse.label = "mine/"
    bench._chooser.browse.label = "a.csv"
    assert bench.fits.photocurrent.item() == pytest.approx(3, rel=1e-3)
    assert bench._index.value == 0


def test_sliders_start_at_the_fit_and_move_the_model():
    bench = Workbench("sweeps.nc")
    open_tab(bench, "Sliders")
    pane = bench._sliders

    def rows():
        found = re.findall(r"(?:sliders|fit\)?)((?:\|[^|\n]+){7})", words(pane.view))
        return [row.split("|")[1:] for row in found]

    assert rows()[0] == rows()[1]
    pane.sliders["photocurrent"].value = 8.8
    pane.sliders["conductance_shunt"].value = 0
    assert rows()[0][:2] == ["∞", "8.8"] and float(rows()[0][-1]) > 100 * float(rows()[1][-1])
    pane.reset.click()
    assert rows()[0] == rows()[1]
    bench._index.value = 2
    assert pane.sliders["photocurrent"].value == bench.fits.photocurrent[2]
    bench._index.value = 3
    assert "A rough guess (no fit)" in words(pane.view)


def test_two_diodes_and_a_dark_sweep_get_their_verdict_and_sliders(tmp_path):
    pvlab.save(light_and_dark(), tmp_path / "cell.nc")
    bench = Workbench("cell.nc")
    assert bench.fits.ok.values.tolist() == [True, False, True]
    bench._options.controls["model"].value = "Two diodes"
    assert "second diode in 2 of the fits" in words(bench._outcome)
    for index, second in enumerate((True, True, False)):
        bench._index.value = index
        open_tab(bench, "Curve")
        shown = words(bench._views["Curve"])
        assert ("The data support a second" in shown) == ("Ideality factor 2" in shown) == second
        assert ("Jsc (mA/cm²)" in shown) == (index != 1)
        open_tab(bench, "Sliders")
        sliders = bench._sliders.sliders
        assert ("nNsVth_2" in sliders, "photocurrent" in sliders) == (second, index != 1)
        before = bench._sliders.view.value
        sliders["saturation_current_2" if second else "photocurrent"].value *= 1.1
        assert bench._sliders.view.value != before and not bench._message.value
    assert sliders["photocurrent"].value == pytest.approx(1.1 * 35, rel=1e-3)


def test_a_view_that_failed_on_one_curve_comes_back_on_the_next(tmp_path):
    lit = pvlab.simulate(8.0, *TRUTH[1:], points=40, sigma_i=0.002)
    pvlab.save(pvlab.make_curves(lit.voltage, [lit.current[0], lit.current[0] - 9]), tmp_path / "dark.nc")
    bench = Workbench("dark.nc")
    open_tab(bench, "Sliders")
    bench._index.value = 1
    assert "no point that generates power" in words(bench._message) and not bench._sliders.view.value
    bench._index.value = 0
    assert "The sliders" in words(bench._sliders.view)


def test_the_methods_tab_lists_every_method():
    bench = Workbench("sweeps.nc")
    open_tab(bench, "Methods")
    listed = re.findall(r"\|(\w+)\|[^|]+\|(?:7\.9|8)[\d.]*\|", words(bench._views["Methods"]))
    assert listed == list(METHODS)


def test_posterior_and_estimability_are_for_the_chosen_curve():
    bench = Workbench("sweeps.nc", curve=1)
    open_tab(bench, "Uncertainty")
    for button, verdict in (("Posterior", "converged"), ("Estimability", "estimable")):
        bench._buttons[button].click()
        found = re.search(r"Photocurrent \(A\)\|([\d.]+)\|[^|]+\|(\w+)", words(bench._views["Uncertainty"]))
        assert (float(found[1]), found[2]) == (pytest.approx(6, rel=1e-3), verdict)
    bench._index.value = 3
    assert "Photocurrent" not in bench._views["Uncertainty"].value
    bench._buttons["Posterior"].click()
    assert "cannot be done for a dead sweep" in words(bench._views["Uncertainty"])


def test_inference_keeps_to_the_voltage_range_and_the_screening(monkeypatch):
    asked = []
    monkeypatch.setattr(_panel, "inference_view", lambda *given, **k: asked.extend([*given, k]) or "")
    bench = Workbench("sweeps.nc", curve=1, voltage_range=(5, None), screen=False)
    bench._buttons["Posterior"].click()
    curves, index, *_, options = asked
    assert (index, options) == (1, {"model": "single", "screen": False})
    assert pvlab.fit_curves(curves, screen=False).p_mp[1] == pytest.approx(
        bench.fits.p_mp[1].item(), rel=1e-9
    )


def test_export_replaces_a_file_only_when_told_and_never_the_input(tmp_path):
    bench = Workbench("sweeps.nc")
    (tmp_path / "fits.csv").write_text("mine")
    bench._buttons["Save"].click()
    assert "exists" in words(bench._message) and (tmp_path / "fits.csv").read_text() == "mine"
    bench._replace.value = True
    bench._buttons["Save"].click()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "fits.csv").p_mp, bench.fits.p_mp)
    for name, message in (("sweeps.nc", "holds the open curves"), ("fits.doc", "end it in .csv")):
        bench._target.value, bench._replace.value = name, True
        bench._buttons["Save"].click()
        assert message in words(bench._message)
    with pytest.raises(ValueError, match="holds the open curves"):
        Workbench("swe*.nc").export(tmp_path / "sweeps.nc")
    assert "voltage" in pvlab.load(tmp_path / "sweeps.nc")


def cell_file(tmp_path, areas=(0.16,), **conditions):
    """Cells with a series resistance of 12 Ω."""
    curves = pvlab.simulate(3e-3, 1e-12, 12.0, 2e4, 0.04, curves=len(areas), sigma_i=3e-7, **conditions)
    pvlab.save(curves.assign(area=("curve", list(areas))), tmp_path / "cell.nc")
    return "cell.nc"


def test_every_tab_and_the_fixed_box_give_a_resistance_in_one_unit(tmp_path):
    bench = Workbench(cell_file(tmp_path, (0.16, 0.5)))
    open_tab(bench, "Uncertainty")
    bench._buttons["Posterior"].click()
    for tab, before in (
        ("Curve", r"\(Ω·cm²\)"),
        ("Uncertainty", r"\(Ω·cm²\)"),
        ("Methods", r"nsed(?:\|[^|]+){3}"),
    ):
        open_tab(bench, tab)
        assert float(re.search(rf"{before}\|([\d.]+)", words(bench._views[tab]))[1]) == pytest.approx(
            1.92, 0.02
        )
    open_tab(bench, "Sliders")
    assert bench._sliders.sliders["resistance_series"].value == pytest.approx(1.92, 0.02)
    bench._options.controls["fixed"].value = "Rs=2"
    assert "Ω·cm² for Rs" in bench._options.fixed_units.value
    np.testing.assert_allclose(bench.fits.resistance_series, [2 / 0.16, 2 / 0.5])


def test_a_value_fixed_in_code_stays_in_the_stored_unit(tmp_path):
    bench = Workbench(cell_file(tmp_path, (0.16, 0.5)), fixed={"resistance_series": 12})
    assert bench._options.controls["fixed"].value == "resistance_series=1.92"
    bench._options.controls["screen"].value = "Off"
    assert bench.fits.resistance_series.values.tolist() == [12, 12]


@pytest.mark.parametrize("control", ["Model", "Fixed"])
def test_the_advice_for_a_dark_sweep_works_in_the_control_that_it_names(tmp_path, control):
    pvlab.save(light_and_dark().isel(curve=[1]), tmp_path / "dark.nc")
    bench = Workbench("dark.nc")
    advice = re.search(f"“([^”]+)” in {control}", words(bench._views["Curve"]))[1]
    bench._options.controls[control.lower()].value = advice
    assert bench.fits.ok.item() and not bench._message.value
    open_tab(bench, "Methods")
    assert (
        "cannot be done" in words(bench._views["Methods"]) and "<table" not in bench._views["Methods"].value
    )


def test_the_readers_advice_works_in_its_box_and_enter_applies_it(tmp_path):
    (header, *rows) = table_text().splitlines(keepends=True)
    (tmp_path / "loop.csv").write_text("".join([header, *rows, *rows[::-1]]))
    bench = Workbench()
    bench._chooser.path.value = "loop.csv"
    assert bench.curves.sizes["curve"] == 2
    text, name = re.search(r"“([^”]+)” in the hint (\w+)", words(bench._views["Curve"])).groups()
    bench._chooser.boxes[name].value = text
    assert bench.curves.sizes["curve"] == 1


def test_settings_left_from_the_last_file_neither_shut_the_next_nor_change_it_unsaid(tmp_path):
    (tmp_path / "warm.csv").write_text("Temperature (C),19.2\n" + table_text())
    bench = Workbench(cell_file(tmp_path, cells_in_series=1), temperature=33, fixed={"n": 1.2})
    assert bench.fits.n.item() == 1.2 and "overrides" not in words(bench._outcome)
    bench._chooser.path.value = "warm.csv"
    assert bench.fits.photocurrent.item() == pytest.approx(5, rel=1e-3)
    assert "temperature = 33 overrides the file's own 19.2" in words(bench._outcome)
    assert "nothing is fixed in these fits" in words(bench._outcome)


def test_a_pools_values_are_marked_as_the_pools(tmp_path):
    bench = Workbench("sweeps.nc", pool=True)
    assert re.search("mean of the pooled sweeps.*The model of the pool", words(bench._views["Curve"]))
    assert "pooled in one fit, which has a warning" in words(bench._outcome)


def test_a_stage_shows_the_same_static_view_every_time(monkeypatch):
    shown = []
    monkeypatch.setattr(_panel, "display", shown.append)
    monkeypatch.setenv("PVLAB_STAGE", "workbench")
    for _ in range(2):
        Workbench("sweeps.nc")._ipython_display_()
    assert shown[0].data == shown[1].data and "Photocurrent" in shown[0].data


def test_the_notebook_runs_on_a_users_file_and_leaves_the_reports_alone(tmp_path, monkeypatch):
    import papermill

    monkeypatch.setenv("PYTHONPATH", str(NOTEBOOK.parents[1]))
    (tmp_path / "mine.csv").write_text(table_text())
    parameters = {"path": "mine.csv", "export": "fits.csv"}
    papermill.execute_notebook(NOTEBOOK, tmp_path / "out.ipynb", parameters, cwd=tmp_path, progress_bar=False)
    assert pd.read_csv(tmp_path / "fits.csv").photocurrent.item() == pytest.approx(5, rel=1e-3)
    assert not (tmp_path / "reports").exists()


def test_a_bad_path_fails_the_notebook_and_still_shows_the_panel(tmp_path, monkeypatch):
    import papermill

    monkeypatch.setenv("PYTHONPATH", str(NOTEBOOK.parents[1]))
    with pytest.raises(papermill.PapermillExecutionError, match="gone.csv: no such file"):
        papermill.execute_notebook(NOTEBOOK, "out.ipynb", {"path": "gone.csv"}, progress_bar=False)
    assert "widget-view+json" in Path("out.ipynb").read_text()
