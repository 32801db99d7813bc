"""Fits of a `CurveModel` in the plots, on the page, in the terminal and in the panel."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pvlab
from pvlab.cli.fit import fit
from pvlab.report.page import markup, write_report
from pvlab.report.plots import plot_ideality, plot_iv, plot_parameters, plot_pv, save_overview
from pvlab.report.workbench import Workbench

VOLTAGE = np.linspace(0, 0.62, 60)


def cubic(v, light, n, leak):
    """A circuit with none of the five usual parameters, and with an ``n`` of its own."""
    return light - 1e-9 * np.expm1(v / (0.025 * n)) - leak * v**3


MODEL = pvlab.CurveModel(
    cubic, {"light": 0.1, "n": 1.2, "leak": 0.01}, at="terminals", units={"leak": "A/V³"}
)


@pytest.fixture
def curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).normal(0, 2e-5, (2, 60))
    return pvlab.make_curves(VOLTAGE, cubic(VOLTAGE, np.array([[0.12], [0.11]]), 1.3, 0.05) + noise)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setitem(markup._TEMPLATES.filters, "as_png", lambda picture: "")


def as_text(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.mark.parametrize("stored", [False, True])
def test_the_line_drawn_is_the_models_own(curves, stored):
    fits = pvlab.fit_curves(curves, model=MODEL)
    pvlab.save(fits, "fits.csv")
    given = {"fits": pvlab.load("fits.csv"), "model": MODEL} if stored else {"fits": fits}
    line = plot_iv(curves, curve=1, ax=Figure().subplots(), **given).lines[1]
    np.testing.assert_allclose(line.get_ydata(), cubic(line.get_xdata(), 0.11, 1.3, 0.05), atol=1e-4)


def test_a_stored_fit_asks_for_its_model(curves, tmp_path):
    pvlab.save(pvlab.fit_curves(curves, model=MODEL), "fits.nc")
    stored = pvlab.load("fits.nc")
    for draw, *path in (
        [plot_iv],
        [plot_pv],
        [plot_ideality],
        [save_overview, "a.png"],
        [write_report, "a.html"],
    ):
        with pytest.raises(ValueError, match="a fit of cubic.* pass it as model="):
            draw(curves, stored, *path)
    save_overview(curves, stored, "a.png", model=MODEL)
    write_report(curves, stored, "a.html", model=MODEL)
    text = as_text((tmp_path / "a.html").read_text())
    assert "The circuit cubic" in text and "model" not in stored.encoding
    assert float(re.search(r"Leak \(A/V³\) (\S+)", text)[1]) == pytest.approx(0.05, rel=0.01)
    assert float(re.search(r"curve n Pmp.*? median (\S+)", text)[1]) == pytest.approx(1.3, rel=0.01)
    assert len(plot_parameters(stored, ax=Figure().subplots(4))) == 4


def test_the_panel_has_a_slider_and_a_posterior_for_each_parameter(curves, no_pictures):
    pvlab.save(curves, "cells.nc")
    bench = Workbench("cells.nc", model=MODEL)
    assert bench._options.controls["model"].value == "cubic"
    bench._tabs.selected_index = bench._tabs.titles.index("Sliders")
    assert list(bench._sliders.sliders) == ["light", "n", "leak"]
    bench._sliders.sliders["leak"].value = 0
    p_mp = float(re.search(r"The sliders(?: \S+){4} (\S+)", as_text(bench._sliders.view.value))[1])
    fine = np.linspace(0, 0.62, 2000)
    assert p_mp == pytest.approx((fine * cubic(fine, 0.12, 1.3, 0)).max(), rel=2e-3)
    bench._buttons["Posterior"].click()
    leak = re.search(r"Leak \(A/V³\) (\S+)", as_text(bench._views["Uncertainty"].value))[1]
    assert float(leak) == pytest.approx(0.05, rel=0.01)
    bench._options.controls["fixed"].value = "leak=0.05"
    assert bench.fits["leak"].values.tolist() == [0.05, 0.05] and not bench._message.value


def test_a_substrings_photocurrents_and_steps_are_in_every_view(tmp_path, capsys, no_pictures):
    model, truth = pvlab.circuits.substrings(2), (9, 2e-10, 0.35, 400, 1.62)
    shaded = pvlab.simulate(
        *truth, model=model, ratio_2=0.6, bypass_drop=0.5, curves=2, points=80, sigma_i=2e-3
    )
    pvlab.save(shaded, path := tmp_path / "shaded.nc")
    page, table = tmp_path / "page.html", tmp_path / "table.csv"
    fit(
        [path],
        report=page,
        table=table,
        plot=tmp_path / "a.png",
        model="substrings(2)",
        fixed=["bypass_drop=0.5"],
    )
    bench = Workbench(path, fixed={"resistance_series": 0.35})
    bench._options.of_circuit["Substrings"].value = "2"
    bench._options.controls["model"].value = "Substrings"
    bench._tabs.selected_index = bench._tabs.titles.index("All curves")
    step = shaded["voltage"].where(shaded["current"] > 5.5).max().item()
    for view in capsys.readouterr().out, page.read_text(), bench._views["All curves"].value:
        medians = re.search(r"Iph1.*Iph2.*step_voltage_2.*? median(?: \S+){2}((?: \S+){3})", as_text(view))[1]
        assert list(map(float, medians.split())) == pytest.approx([9, 5.4, step], rel=0.03)
    np.testing.assert_allclose(pd.read_csv(table)["Photocurrent 2 (A)"], 5.4, rtol=0.01)


def test_the_built_in_voltage_has_a_box_while_the_thin_film_is_chosen(tmp_path, no_pictures):
    cell = pvlab.simulate(0.02, 1e-12, 2, 3e3, 0.045, model=pvlab.circuits.thin_film(1.3), d2mutau=0.03)
    pvlab.save(cell, tmp_path / "cell.nc")
    bench = Workbench(tmp_path / "cell.nc")
    box = bench._options.of_circuit["Thin film"]
    assert box.layout.display == "none"
    bench._options.controls["model"].value = "Thin film"
    assert box.layout.display is None and "higher built-in voltage" in bench._views["Curve"].value
    box.value = "1.3"
    assert bench.fits["d2mutau"].item() == pytest.approx(0.03, rel=0.01)
