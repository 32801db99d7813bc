import io
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pvlib
import pytest
from report_samples import AWKWARD, light_and_dark, sample

import pvlab
from pvlab.quantities import PARAMETERS
from pvlab.report import reading
from pvlab.report.plots import (
    count_messages,
    plot_ideality,
    plot_iv,
    plot_methods,
    plot_parameters,
    plot_pv,
    save_overview,
)

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn_text(figure):
    """Every string as it is drawn: mathtext would be split into glyphs."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    return [node.text for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize("plot", [plot_iv, plot_pv])
def test_points_model_and_residuals_agree_with_pvlib(plot):
    curves, fits = sample()
    main, below = plot(curves, fits, 2)
    voltage, current = curves.voltage.values[2], curves.current.values[2]

    def expected(v):
        return pvlib.pvsystem.i_from_v(v, *(fits[name].values[2] for name in PARAMETERS))

    def scale(v):
        return v if plot is plot_pv else 1

    dots, model, peak = main.lines
    np.testing.assert_allclose(dots.get_ydata(), current * scale(voltage))
    grid = model.get_xdata()
    np.testing.assert_allclose(model.get_ydata(), expected(grid) * scale(grid), atol=1e-8)
    assert peak.get_ydata()[0] == pytest.approx(fits["p_mp" if plot is plot_pv else "i_mp"].values[2])
    residuals = (current - expected(voltage)) * scale(voltage)
    np.testing.assert_allclose(below.lines[0].get_ydata(), residuals, atol=1e-8)


def test_plots_return_the_axes_given_and_leave_the_settings_alone():
    curves, fits = sample()
    figure, axes = plt.subplots(5)
    with matplotlib.rc_context({"font.size": 17, "axes.grid": False}):
        before = dict(matplotlib.rcParams)
        assert plot_iv(curves, fits, ax=axes[0]) is axes[0]
        assert list(plot_pv(curves, fits, ax=axes[1:3])) == list(axes[1:3])
        assert plot_parameters(fits, names="p_mp", ax=axes[3]) is axes[3]
        assert plot_methods({"a": fits}, ax=axes[4]) is axes[4]
        assert plt.get_fignums() == [figure.number]
        assert plot_iv(curves).xaxis.label.get_fontsize() == 9
        assert dict(matplotlib.rcParams) == before


def test_a_set_per_area_is_labelled_so():
    curves, fits = sample(per_area=True)
    assert [ax.get_ylabel() for ax in plot_iv(curves, fits)] == [
        "Current density (A/cm²)",
        "Residual (A/cm²)",
    ]
    assert plot_pv(curves).get_ylabel() == "Power density (W/cm²)"
    assert plot_parameters(fits, names="resistance_series").get_ylabel() == "Series resistance (Ω·cm²)"
    with pytest.raises(ValueError, match="different units"):
        plot_methods({"a": fits, "b": sample()[1]})


def test_a_failed_fit_shows_its_points_and_its_reason():
    main, below = plot_iv(*sample(failed=[1]), 1)
    assert len(main.lines) == 1
    assert below.texts[0].get_text() == "No fit: the sweep is dark"


def marked(ax, marker):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("plot", [plot_iv, plot_pv])
def test_a_point_left_out_is_a_cross_and_does_not_scale_the_residuals(plot, pool, tmp_path):
    curves = pvlab.simulate(8.0, 1e-9, 0.3, 300.0, 1.0, curves=2, sigma_i=0.005)
    curves["current"][1, 40] = 0
    pvlab.save(pvlab.fit_curves(curves, pool=pool), tmp_path / "fits.csv")
    main, below = plot(curves, pvlab.load(tmp_path / "fits.csv"), 1)
    voltage = curves.voltage.values[1, 40]
    assert marked(main, "x").tolist() == [[voltage, 0]] and len(marked(main, "o")) == 199
    assert "Left out of the fit: 1 point" in main.get_legend_handles_labels()[1]
    assert np.abs(below.get_ylim()).max() < 0.1 * np.abs(marked(below, "x")[0, 1])
    assert len(marked(below, "v")) == 1


@pytest.mark.parametrize("fitted", [False, True])
def test_a_sweep_far_past_voc_leaves_the_power_quadrant_readable(fitted):
    truth, voltage = (0.02, 1e-12, 1.0, 1e4, 0.04), np.linspace(-2, 1.6, 181)
    curves = pvlab.make_curves(voltage, pvlab.current(voltage, *truth))
    main = np.ravel(plot_iv(curves, pvlab.fit_curves(curves) if fitted else None))[0]
    (left, right), (bottom, top) = main.get_xlim(), main.get_ylim()
    assert -0.4 < left < 0 and 0.95 < right < 1.1 and -0.012 < bottom < 0 and 0.02 < top < 0.025
    x, y = marked(main, "o").T
    outside = np.sum((x < left) | (x > right) | (y < bottom))
    assert len(x) == 181 and main.texts[0].get_text() == f"{outside} points outside the axes"


def test_a_labs_units_scale_the_points_and_the_model_alike():
    curves, fits = sample(1)
    fits["area"] = ("curve", [250.0])
    stored, lab = (plot_iv(curves, fits, lab_units=x) for x in (False, True))
    assert (stored[0].get_ylabel(), lab[0].get_ylabel()) == ("Current (A)", "Current density (mA/cm²)")
    for first, second in zip(stored, lab, strict=True):
        for a, b in zip(first.lines[:3], second.lines[:3], strict=True):
            np.testing.assert_allclose(b.get_ydata(), 4 * np.asarray(a.get_ydata()), atol=1e-12)


def test_a_failed_curve_of_unknown_area_is_still_drawn():
    curves, fits = sample(2, failed=[1])
    main = plot_iv(curves, fits.assign(area=("curve", [250.0, np.nan])), lab_units=True)[0]
    np.testing.assert_array_equal(marked(main, "o")[:, 1], curves.current.values.ravel())


def test_a_dark_sweep_has_a_log_axis_and_its_local_ideality_factor():
    voltage = np.linspace(0, 1.6, 81)
    current = -1e-12 * np.expm1(voltage / (1.5 * 2 * 0.0269853))
    curves = pvlab.make_curves(voltage, current, temperature=40, cells_in_series=2)
    main = plot_iv(curves)
    assert main.get_yscale() == "log"
    np.testing.assert_array_equal(marked(main, "o")[:, 1], -current)
    ax = plot_ideality(curves)
    np.testing.assert_allclose(marked(ax, "o")[40:-1, 1], 1.5, rtol=1e-3)
    assert ax.get_ylabel() == "Local ideality factor"
    assert "one cell and 25 °C where not stated" in plot_ideality(curves[["voltage", "current"]]).get_ylabel()


def test_points_in_a_dark_sweeps_noise_floor_do_not_scale_its_residuals():
    noise = dict(sigma_i=1e-9, sigma_i_relative=0.005, voltage_range=(0, 0.9))
    curves = pvlab.simulate(0, 1e-16, 1.0, np.inf, 0.026, points=100, **noise)
    fits = pvlab.fit_curves(curves, fixed={"photocurrent": 0})
    main, below = plot_iv(curves, fits)
    assert len(marked(main, "o")) > 95 and np.abs(below.get_ylim()).max() < 30
    assert np.nanmin(marked(plot_ideality(curves, fits), "o")[:, 1]) > 0.8


def test_two_diodes_are_drawn_in_the_light_and_in_the_dark():
    curves = light_and_dark()
    fits = pvlab.fit_curves(curves, model="double")
    light, dark = (plot_iv(curves, fits, index) for index in (0, 1))
    assert (light[0].get_yscale(), dark[0].get_yscale(), dark[1].get_ylabel()) == (
        "linear",
        "log",
        "Residual (%)",
    )
    assert marked(light[1], "o")[:, 1].std() == pytest.approx(2e-6, rel=0.3)
    assert marked(dark[1], "o")[:, 1].std() == pytest.approx(0.3, rel=0.3)
    assert plot_parameters(fits, names="nNsVth_2").get_title("right") == "1 with one diode"


def test_messages_count_faults_apart_from_remarks():
    curves = pvlab.simulate(8.0, 1e-9, 0.3, [300, 1e7, 300, 300], 1.0, sigma_i=0.005)
    curves["current"][2, [20, 50]] = curves["current"][0, 30] = 0
    curves["voltage"][1, 5] = curves["current"][1, 5] = np.nan
    curves["current"][3] = 1
    table = count_messages(pvlab.fit_curves(curves))
    assert table[["outcome", "curves"]].values.tolist() == [
        ["fitted", 3],
        ["fitted, with a warning", 2],
        ["fitted, with a remark", 1],
        ["not fitted", 1],
    ]
    assert "left out" in table.message[1] and "missing points" in table.message[2]


def test_a_large_set_shows_curves_that_have_a_fit():
    main = plot_iv(*sample(9, failed=[0, 1, 8], conditions=False))[0]
    assert main.get_legend_handles_labels()[1] == [f"Curve {index}" for index in range(2, 8)]


def test_a_pooled_fit_is_one_line_with_residuals_for_every_curve():
    curves, fits = sample(3)
    main, below = plot_iv(curves, fits.isel(curve=[0]))
    assert sum(line.get_linestyle() == "-" for line in main.lines) == 1
    assert sum(line.get_marker() == "o" for line in below.lines) == 3


def test_parameters_count_what_they_cannot_place():
    _, fits = sample(6, failed=[0], no_shunt=[1, 2])
    fits["irradiance"][3] = np.nan
    ax = plot_parameters(fits, "irradiance", "resistance_shunt")
    assert ax.get_title("right") == "1 not fitted, 1 unknown, 2 infinite (▲)"
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[360, 3e5 / 360], [200, 1500]])
    np.testing.assert_allclose(ax.lines[0].get_xdata(), [840, 680])


def test_parameters_fall_back_on_time_and_then_on_the_index():
    _, fits = sample(conditions=False)
    assert plot_parameters(fits, names="p_mp").get_xlabel() == "Curve"
    fits["time"] = ("curve", np.arange("2020-01", "2020-05", dtype="M8[M]").astype("M8[ns]"))
    assert "Time" in drawn_text(plot_parameters(fits, names="resistance_shunt").figure)


def test_methods_show_percentiles_intervals_and_failures():
    _, fits = sample(21)
    ax = plot_methods({"all": fits, "some": sample(21, failed=[0, 1])[1]}, "photocurrent")
    np.testing.assert_allclose([*ax.lines[0].get_ydata(), *ax.lines[2].get_ydata()], [1.92, 7.68, 4.8])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["all", "some\n19 of 21"]
    bar = plot_methods({"one": fits.isel(curve=0)}, "photocurrent").collections[0].get_segments()[0]
    np.testing.assert_allclose(bar[:, 1], [8 - 1.96 * 0.08, 8 + 1.96 * 0.08], rtol=1e-5)


def test_intervals_stay_physical():
    _, fits = sample(1)
    for name in ("saturation_current", "resistance_series", "resistance_shunt"):
        fits[f"{name}_stderr"] = fits[name]
    expected = {
        "saturation_current": [1e-9 / np.exp(1.96), 1e-9 * np.exp(1.96)],
        "resistance_series": [0, 0.3 * 2.96],
        "resistance_shunt": [300 / 2.96, np.inf],
    }
    for name, ends in expected.items():
        np.testing.assert_allclose(np.ravel(reading.interval(fits, name)), ends, rtol=1e-4)


def test_an_infinite_shunt_has_a_lower_limit_and_an_endless_bar_leaves_the_panel():
    _, fits = sample(3, no_shunt=[0])
    fits["conductance_shunt"] = 1 / fits.resistance_shunt
    fits["conductance_shunt_stderr"] = ("curve", [1e-3, 1e-5, 1e-3])
    low, high = reading.interval(fits, "resistance_shunt")
    assert (low[0], high[0], high[2]) == (pytest.approx(1 / 1.96e-3, rel=1e-4), np.inf, np.inf)
    ax = plot_parameters(fits, names="resistance_shunt")
    assert ax.collections[1].get_segments()[1][1, 1] == pytest.approx(ax.get_ylim()[1])


@pytest.mark.parametrize("label", [r"$\nosuch{$", r"a \$ b $x^2$", "_first", "<b>&amp;"])
def test_labels_are_drawn_as_they_stand(label):
    curves, fits = sample(1, label=label, conditions=False)
    ax = plot_iv(curves, fits, ax=plt.subplots()[1])
    ax.legend()  # The user's own legend must not parse them either.
    assert f"Curve 0: {label}" in drawn_text(ax.figure)
    assert label in drawn_text(plot_methods({label: fits}).figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c, f: plot_iv(c, f, 4), "from 0 to 3"),
        (lambda c, f: plot_iv(c, f, "first"), "from 0 to 3"),
        (lambda c, f: plot_iv(f, c), "no 'voltage' in curves"),
        (lambda c, f: plot_iv(c, f.isel(curve=[0, 1])), "4 curves and only 2 fits"),
        (lambda c, f: plot_iv(c.isel(curve=[])), "empty"),
        (lambda c, f: plot_parameters(f, "time"), "no 'time' in fits"),
        (lambda c, f: plot_parameters(f, names="reason"), "does not hold numbers"),
        (lambda c, f: plot_methods(f), "must map names to fits"),
        (lambda c, f: plot_methods({"a": f}, "reason"), "does not hold numbers"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(call, message):
    with pytest.raises(ValueError, match=message):
        call(*sample())
    assert not plt.get_fignums()


@pytest.mark.filterwarnings("error")
def test_overview_of_a_streamed_run_with_awkward_labels(tmp_path):
    curves, fits = sample(8, failed=[0], no_shunt=[1], label=AWKWARD)
    save_overview(curves.isel(curve=slice(3)), fits, tmp_path / "out.PNG")
    assert plt.imread(tmp_path / "out.PNG", "png").shape[:2] == pytest.approx((990, 1000), abs=1)
    with pytest.raises(ValueError, match="end it in .png"):
        save_overview(curves, fits, tmp_path / "out.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["out.PNG"]
    assert not plt.get_fignums()
