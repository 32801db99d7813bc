import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from report_samples import AWKWARD, sample

import pvlab
from pvlab.findings import Finding, RowFindings, as_columns
from pvlab.report import display, reading
from pvlab.report.page import markup, write_report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setitem(markup._TEMPLATES.filters, "as_png", lambda picture: "")


@pytest.mark.filterwarnings("error")
def test_the_page_is_self_contained_and_users_text_stays_text(tmp_path):
    curves, fits = sample(2, failed=[1], label=AWKWARD)
    curves.attrs["inferred"] = f"column {AWKWARD} is the voltage\nsecond line"
    fits["notes"] = ("curve", [f"note {AWKWARD}", ""])
    fits["warning"][0] = f"warned {AWKWARD}"
    write_report(curves, fits, tmp_path / "out.html")
    page = Page(tmp_path / "out.html")
    assert not page.tags & {"script", "i", "link", "a"}
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 4
    assert {
        f"I-V fits: {AWKWARD}",
        "2 curves: 1 fitted (1 with a warning), 1 not fitted.",
        "Curve 0: 1000 W/m², 55 °C",
        f"warning: warned {AWKWARD}",
        f"column {AWKWARD} is the voltage",
        "second line",
        f"note: note {AWKWARD}",
        "not fitted: the sweep is dark",
        "7.843 to 8.157",
    } <= set(page.texts)


def test_a_large_streamed_run_is_summarised_and_keeps_its_rare_failure(tmp_path, no_pictures):
    curves, fits = sample(100_000, failed=[77_777], no_shunt=range(40_000), points=2)
    found = RowFindings(100_000)
    found.add_each([0, 1], "steps", "a step at {at:g} V; look at it", at=np.array([3.1, 12]))
    found.add([1, 2], Finding("poor_fit", "a poor fit"))
    fits = fits.assign({name: ("curve", x) for name, x in as_columns(warning=found).items()})
    write_report(curves.isel(curve=slice(50)), fits, tmp_path / "out.html")
    assert (tmp_path / "out.html").stat().st_size < 150_000
    text = "|".join(Page(tmp_path / "out.html").texts)
    assert "100,000 curves: 99,999 fitted (3 with a warning), 1 not fitted." in text
    assert "the sweep is dark (curve 77777)" in text
    assert (
        "a step at 3.1 to 12 V; look at it (2 curves: 0–1)" in text and "a poor fit (2 curves: 1–2)" in text
    )
    assert re.search(r"\|77777!(\|–)+\|not fitted: the sweep is dark", text)
    assert re.search(r"\|75 %(\|[^|]+){3}\|∞", text) and re.search(r"\|median(\|[^|]+){3}\|[\d.]+\|", text)
    assert "The worst curves of the first 50" in text


def test_a_sample_says_so_and_keeps_the_numbers_of_its_curves(tmp_path, no_pictures):
    curves, fits = (one.assign_coords(curve=[0, 50]) for one in sample(2, failed=[1], conditions=False))
    curves["label"] = ("curve", ["a.csv: 1", "a.csv: 51"])
    write_report(curves, fits.assign_attrs(sample_of=100), tmp_path / "out.html")
    text = "|".join(Page(tmp_path / "out.html").texts)
    assert "a sample of the run's 100 curves" in text
    assert "fits: a.csv|" in text and "|Curve 50|" in text and "the sweep is dark (curve 50)" in text


def test_pooled_and_failed_sets(tmp_path, no_pictures):
    curves, fits = sample(3, per_area=True)
    write_report(curves, fits.isel(curve=[0]), tmp_path / "pooled.html")
    texts = Page(tmp_path / "pooled.html").texts
    assert {"3 curves pooled in one fit, which is ok.", "Series resistance (Ω·cm²)"} <= set(texts)
    write_report(*sample(3, failed=[0, 1, 2]), tmp_path / "failed.html")
    assert "3 curves: 0 fitted, 3 not fitted." in Page(tmp_path / "failed.html").texts


def test_the_page_leads_with_what_was_measured_even_without_a_fit(tmp_path, no_pictures):
    cell = (0.0175, 1e-11, 1.2, 4000, 0.033)
    curves = pvlab.simulate(*cell, sigma_i=2e-6, irradiance=1000).assign(area=("curve", [0.5]))
    write_report(curves, pvlab.fit_curves(curves, voltage_range=(0, 0.01)), tmp_path / "out.html")
    text = "|".join(Page(tmp_path / "out.html").texts)
    found = re.search(r"Jsc \(mA/cm²\)\|([\d.]+)\|± .*Efficiency \(%\)\|([\d.]+)\|± .*not fitted", text)
    true = pvlab.key_points(*cell)
    assert list(map(float, found.groups())) == pytest.approx([2000 * true["i_sc"], 2000 * true["p_mp"]], 1e-3)
    whole = float(re.search(r"Area 0.5 cm², Isc ([\d.]+) mA", text)[1])
    assert whole == pytest.approx(1000 * true["i_sc"], abs=0.006)  # 17.4948 may round either way.


@pytest.mark.parametrize(
    ("scale", "area", "current", "shown"),
    [
        (1, np.nan, "A", 8),
        (1e-3, np.nan, "mA", 8),
        (1e-6, np.nan, "µA", 8),
        (1, 200, "mA/cm²", 40),
        (1, 2e4, "A", 8),
    ],
)
def test_units_suit_the_device(scale, area, current, shown):
    _, fits = sample(1)
    fits = fits.assign(photocurrent=scale * fits.photocurrent, area=("curve", [area]))
    fits = display.Units.of(fits).convert(fits)
    assert (fits.photocurrent.units, fits.photocurrent.item()) == (current, pytest.approx(shown))
    series, saturation = (60, 5e-12) if area == 200 else (0.3, 1e-9)
    np.testing.assert_allclose([fits.resistance_series, fits.saturation_current], [[series], [saturation]])


def test_a_value_has_the_digits_that_its_error_warrants():
    assert reading.with_error(9.1234567, 0.01) == ("9.123", "± 0.010")
    assert reading.with_error(9.1234567, 1.2e-9) == ("9.12346", "± 1e-09")
    assert reading.with_error(1.2345e-11, 3.21e-12) == ("1.23e-11", "± 3.2e-12")
    assert reading.with_error(62881.0, 15320.0) == ("62900", "± 15000")
    assert reading.with_error(np.inf, np.inf) == ("∞", "")


def test_a_failure_leaves_the_old_page(tmp_path):
    curves, fits = sample()
    (tmp_path / "out.html").write_text("old")
    with pytest.raises(ValueError, match="only 2 fits"):
        write_report(curves, fits.isel(curve=[0, 1]), tmp_path / "out.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_narrow_interval_gets_the_digits_that_show_it(tmp_path, no_pictures):
    curves, fits = sample(1)
    fits["photocurrent_stderr"][0] = 1e-5
    write_report(curves, fits, tmp_path / "out.html")
    assert "7.99998 to 8.00002" in Page(tmp_path / "out.html").texts


def test_numbers_and_text_for_reading():
    values = [12345.6, 0.00012344, 1.23456e-9, 0.0, np.inf, np.nan]
    assert list(map(reading.number, values)) == ["12350", "0.0001234", "1.235e-09", "0", "∞", "–"]
    assert reading.printable("a\nb\x00\u202e\udcff") == "a b\ufffd\ufffd\ufffd"
    assert reading.printable("start" + "x" * 99 + "end", 9) == "star…xend"


def test_a_plain_install_is_enough():
    code = "import sys, pvlab.report.page, pvlab.report.plots; print(*sys.modules)"
    root = Path(__file__).parents[2]
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=root, capture_output=True, text=True, check=True
    )
    assert not {"IPython", "ipywidgets", "nbconvert", "matplotlib.pyplot"} & set(loaded.stdout.split())
