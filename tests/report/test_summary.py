"""The terminal, the page, the panel and the table in a lab's units all tell one story."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pvlab
from pvlab.cli.fit import fit
from pvlab.findings import Finding, RowFindings, as_argument, as_columns
from pvlab.report import display
from pvlab.report.hysteresis import directed_sweeps, paired
from pvlab.report.many_fits import Summary
from pvlab.report.page import markup, write_report
from pvlab.report.plots import count_messages, plot_parameters
from pvlab.report.workbench import Workbench

AREA = 0.16
CURRENTS = np.array([3.0, 3.2, 2.0, 2.5]) * 1e-3
DIODE = (1e-12, 12.0, 2e4, 0.04)
POWERS = pvlab.key_points(CURRENTS, *DIODE)["p_mp"]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch, tmp_path):
    monkeypatch.setitem(markup._TEMPLATES.filters, "as_png", lambda picture: "")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pixels():
    """Two pixels swept both ways, a dark sweep, one with stray light, and a pixel without readings."""
    voltage = np.linspace(-0.1, 0.95, 100)
    light = np.r_[CURRENTS, 0, 2e-5, 0][:, None]
    current = pvlab.current(voltage, light, *DIODE) + np.random.default_rng(0).normal(0, 2e-7, (7, 100))
    current[6] = np.nan
    labels = ["=a_fw", "=a_rv", "b_fw", "b_rv", "a_dark", "b_dark", "c_fw"]
    irradiance = [1000] * 4 + [0, 0, 1000]
    curves = pvlab.make_curves(voltage, current, irradiance, np.linspace(19.1, 19.4, 7), label=labels)
    pvlab.save(curves := curves.assign(area=("curve", [AREA] * 7)), "pixels.nc")
    return curves


def as_text(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.mark.parametrize("model", ["single", "double"])
def test_all_views_give_the_medians_of_the_light_sweeps_alone(pixels, model, tmp_path, capsys):
    fit([tmp_path / "pixels.nc"], report=tmp_path / "page.html", model=model)
    bench = Workbench("pixels.nc", model=model)
    bench._tabs.selected_index = bench._tabs.titles.index("All curves")
    views = capsys.readouterr().out, (tmp_path / "page.html").read_text(), bench._outcome.value
    views = *views[:2], views[2] + bench._views["All curves"].value
    medians = {re.search(r"median((?: \S+){5})", as_text(view))[1] for view in views}
    assert len(medians) == 1
    j_sc, *_, efficiency = map(float, medians.pop().split())
    assert j_sc == pytest.approx(1000 * np.median(CURRENTS) / AREA, rel=2e-3)
    assert efficiency == pytest.approx(1000 * np.median(POWERS) / AREA, rel=2e-3)
    for text in map(as_text, views):
        assert "7 curves (4 light, 2 dark, 1 dead or unusable)" in text
        assert re.search(r"Light sweeps \(4\).*Dark sweeps \(2\).*Dead or unusable sweeps \(1\)", text)
        index = re.search(r"Hysteresis \(2 pairs\).* 2 3 ([\d.]+)", text)[1]
        assert float(index) == pytest.approx(100 * (1 - POWERS[2] / POWERS[3]), abs=0.1)


def test_the_table_has_a_labs_units_in_its_headings(pixels, tmp_path):
    fit([tmp_path / "pixels.nc"], table=tmp_path / "command.csv")
    Workbench("pixels.nc").export("panel.csv", lab_units=True)
    for table in map(pd.read_csv, ("command.csv", "panel.csv")):
        assert table["Curve"].tolist() == list(range(7))
        assert table["Kind"].tolist() == ["light"] * 4 + ["dark", "dark", "dead"]
        np.testing.assert_allclose(table["Pmp (mW/cm²)"][:4], 1000 * POWERS / AREA, rtol=2e-3)
        np.testing.assert_allclose(table["Series resistance (Ω·cm²)"][:4], 12 * AREA, rtol=0.02)
        expected = np.repeat(100 * (1 - POWERS[::2] / POWERS[1::2]), 2)
        np.testing.assert_allclose(table["Hysteresis index (%)"].dropna(), expected, atol=0.1)
    assert table["Label"][0] == "'=a_fw" and "“Two diodes” in Model" in table["Messages"][4]


def test_a_summary_in_pieces_is_that_of_the_whole(pixels):
    fits = pvlab.fit_curves(pixels).assign_coords(curve=range(7))
    whole, parts = Summary([fits]), Summary(fits.isel(curve=rows) for rows in ([0], [1, 2, 3, 4], [5, 6]))
    assert parts.outcome() == whole.outcome() and list(parts.closing()) == list(whole.closing())
    for one, other in zip(whole.groups.values(), parts.groups.values(), strict=True):
        assert one.statistics(one.columns("model")) == other.statistics(other.columns("model"))


@pytest.mark.parametrize(
    ("labels", "pairs"),
    [
        (
            ["f: a_Forward_Light", "f: b_Forward_Light", "f: b_Reverse_Light", "f: a_Reverse_Light"],
            [(0, 3), (1, 2)],
        ),
        (["px1_rev.jv.txt", "px1_for.jv.txt", "px2_for.jv.txt"], [(1, 0)]),
        ([f"f: sweep {k + 1} ({way})" for k, way in enumerate(["forward", "reverse"] * 2)], [(0, 1), (2, 3)]),
        (["cellFwd", "cellBwd"], [(0, 1)]),
        (["a fw", "a fw", "a rv"], []),
        (["perform", "perrevm", "format", "revmat"], []),
    ],
)
def test_sweeps_pair_by_the_word_for_their_direction(labels, pairs):
    fits = xr.Dataset({"label": ("curve", labels), "measured_p_mp": ("curve", np.ones(len(labels)))})
    assert [(x.curve_fw, x.curve_rv) for x in paired(directed_sweeps(fits)).itertuples()] == pairs


def test_a_finding_counts_once_whatever_its_words_and_gives_the_range_of_its_numbers():
    found = RowFindings(3)
    found.add_each([0, 1, 2], "spike", "{n:count point}; up to {size:.1f} %", n=np.array([1, 4, 2]), size=2.0)
    found.add([1], Finding("undetermined", "no {names}", names=["Rs"]))
    found.add([2], Finding("undetermined", "no {names}", names=["Rsh"]))
    fits = xr.Dataset(
        {name: ("curve", x) for name, x in (as_columns(warning=found) | {"ok": [True] * 3}).items()}
    )
    assert count_messages(fits).values.tolist()[1:] == [
        ["fitted, with a warning", "1 to 4 points; up to 2.0 %", 3],
        ["fitted, with a remark", "no Rs", 1],
        ["fitted, with a remark", "no Rsh", 1],
    ]


def test_a_parameter_that_pvlab_does_not_know_is_shown_with_its_unit(pixels, tmp_path):
    fits = pvlab.fit_curves(pixels := pixels.isel(curve=slice(4)))
    fits["leak"] = ("curve", [-3.0, -2.0, -1.0, 0.5], {"units": "A/V³"})
    fits["leak_stderr"] = ("curve", [1.0] * 4)
    write_report(pixels, fits, tmp_path / "page.html")
    text = as_text((tmp_path / "page.html").read_text())
    assert "leak A/V³" in text and re.search(r"circuit adds.* median -1.5 ", text)
    assert "Leak (A/V³) -3.00 ± 1.0 -4.96 to -1.04" in text
    Summary([fits]).write_table([fits], "table.csv", as_argument)
    assert pd.read_csv("table.csv")["Leak (A/V³)"].tolist() == [-3, -2, -1, 0.5]


def test_the_page_plots_the_worst_curves(tmp_path):
    noise = np.full(30, 1e-3)
    noise[[17, 4]] = 9e-3, 5e-3
    curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, curves=30, points=60, sigma_i=noise, seed=0)
    curves["current"][23, 20] = 0
    write_report(curves, pvlab.fit_curves(curves), tmp_path / "page.html")
    shown = re.findall(r"<h2>Curve (\d+)", (tmp_path / "page.html").read_text())
    assert shown[:3] == ["23", "17", "4"] and len(shown) == 7


def test_a_weak_curve_has_the_units_of_its_set():
    fits = pvlab.fit_curves(pvlab.simulate([5.0, 0.02], 5e-9, 0.3, 3e4, 1.05, sigma_i=1e-5))
    assert display.Units.of(fits, [1]).unit("i_sc") == "A"
    assert display.Units.of(fits.isel(curve=[1])).unit("i_sc") == "mA"


def test_values_stand_by_device_and_not_against_a_labs_drift_in_temperature(pixels):
    ax = plot_parameters(pvlab.fit_curves(pixels.isel(curve=slice(4))), names="p_mp")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["=a_fw", "=a_rv", "b_fw", "b_rv"]
