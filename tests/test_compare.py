"""`pvlab.compare`, against arithmetic that is done here."""

import inspect
import time

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from pvlib.ivtools.sde import fit_sandia_simple
from pvlib.pvsystem import i_from_v, singlediode

import pvlab
from pvlab.extraction import cramer_rao
from pvlab.quantities import PARAMETERS
from pvlab.report.plots import comparison_table, plot_comparison

TRUE = (5.0, 5e-9, 0.3, 300.0, 1.05)
NOISE = {"sigma_v": 2e-3, "sigma_i": 3e-4}
RS = {"quantity": "resistance_series"}


@pytest.fixture(scope="module")
def curves():
    return pvlab.simulate(*TRUE, curves=120, points=60, **NOISE)


def oracle(voltage, current):
    return TRUE


def test_scores_are_those_of_direct_calls(curves):
    result = pvlab.compare(fit_sandia_simple, curves).sel({"method": "fit_sandia_simple", "case": "curves"})
    voltage, current = curves.voltage.values, curves.current.values
    found = np.array([fit_sandia_simple(*sweep) for sweep in zip(voltage, current, strict=True)])
    errors = np.column_stack([found - TRUE, singlediode(*found.T)["p_mp"] - singlediode(*TRUE)["p_mp"]])
    bound = cramer_rao(np.linspace(0, pvlab.voltage(0, *TRUE), 60), TRUE, **NOISE)
    rms = np.sqrt((errors**2).mean(0))
    assert result.quantity.values.tolist() == [*PARAMETERS, "p_mp"] and result.failed == 0
    np.testing.assert_allclose(result.rms_error, rms, rtol=1e-5)
    np.testing.assert_allclose(result.bias, errors.mean(0), rtol=1e-5)
    np.testing.assert_allclose(result.bias_stderr, errors.std(0, ddof=1) / np.sqrt(120), rtol=1e-5)
    np.testing.assert_allclose(
        result.error_over_bound, rms / [bound[x] for x in result.quantity.values], 1e-3
    )
    residual = i_from_v(voltage, *found.T[:, :, None]) - current
    assert result.rmse == pytest.approx(np.median(np.sqrt((residual**2).mean(1))))


def test_the_monte_carlo_error_is_the_scatter_of_repeated_comparisons(curves):
    rng = np.random.default_rng(0)

    def guess(voltage, current):
        return np.array(TRUE) * (1 + 0.01 * rng.standard_normal(5))

    result = pvlab.compare([guess] * 12, curves)
    scatter = (result.rms_error.std("method", ddof=1) / result.rms_error_stderr.mean("method")).mean()
    assert scatter == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("options", [{}, {"method": "cd"}, {"method": "spr"}, {"start": "spr"}])
def test_estimates_are_those_of_fit_curves(curves, options):
    result, fits = pvlab.compare(options or "nsed", curves).squeeze(), pvlab.fit_curves(curves, **options)
    for name in result.quantity.values:
        np.testing.assert_allclose(result.estimate.sel(quantity=name), fits[name], rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (lambda v, i: 1 / 0, "ZeroDivisionError"),
        (lambda v, i: [np.nan] * 5, "not physical"),
        (lambda v, i: (5, 1e-9, -0.1, 300, 1), "not physical"),
        (lambda v, i: (5, 1e-9, 0.1, 0, 1), "not physical"),
        (lambda v, i: TRUE[:4], "its result"),
        (lambda v, i: np.ones((5, 2)), "its result"),
        (lambda v, i: None, "its result"),
        (lambda v, i: dict(zip(PARAMETERS, TRUE, strict=True), saturation_current_2=1e-6), "second diode"),
        ({"start": lambda v, i: None}, "its start failed"),
        ({"voltage_range": (2, 1)}, "lower voltage"),
    ],
)
def test_a_method_that_always_fails_stays_in_view(curves, method, reason):
    result = pvlab.compare({"bad": method, "good": oracle}, curves.isel(curve=slice(3))).squeeze("case")
    assert result.failed.values.tolist() == [3, 0] and reason in result.reason.values[0, 0]
    assert result.rms_error[0].isnull().all() and (result.common_rms_error[1] == 0).all()


def test_failing_on_the_hard_curves_shows():
    curves = pvlab.simulate(*TRUE, points=60, sigma_v=0, sigma_i=np.tile([1e-4, 3e-3], 15))

    def picky(voltage, current):
        if np.diff(current[:30], 2).std() > 2e-3:
            raise RuntimeError("too noisy")
        return fit_sandia_simple(voltage, current)

    result = pvlab.compare([picky, fit_sandia_simple, lambda v, i: None], curves)
    own, common = (result[name].sel(RS).values.ravel() for name in ("rms_error", "common_rms_error"))
    assert own[0] < own[1] and common[0] == common[1] == own[0]
    assert result.common.values.ravel().tolist() == [True, False] * 15
    assert comparison_table(result)[["fitted", "failed", "common"]].values.tolist()[0] == [15, 15, 15]
    (ax,) = plot_comparison(result)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["picky (failed on 15)", "fit_sandia_simple", "<lambda> (failed on 30)"]
    assert ax.get_title() == "curves: 30 synthetic curves"
    plt.close("all")


def test_a_method_cannot_spoil_the_curves_or_its_earlier_results(curves):
    seen, out = [], np.array(TRUE)

    def careless(voltage, current):
        seen.append(current.copy())
        out[0], current[:] = current[0], 0
        return out

    result = pvlab.compare([careless, careless], curves.isel(curve=slice(4)))
    assert result.method.values.tolist() == ["careless 1", "careless 2"] and np.all(np.array(seen)[:, 0] > 4)
    np.testing.assert_array_equal(result.estimate[1, 0, :, 0], curves.current[:4, 0])


@pytest.mark.parametrize(("sort", "expected"), [(True, [0, 1, 2, 3]), (False, [0, 2, 1, 3])])
def test_the_order_of_the_points(sort, expected):
    seen = []
    sweep = pvlab.make_curves([3, 1, np.nan, 2, 0], [0, 2, np.nan, 1, 3])
    pvlab.compare(lambda v, i: seen.append(v.tolist()), sweep, sort=sort)
    assert seen[-1] == expected


def test_the_time_is_that_of_the_calls_alone(curves, monkeypatch):
    now = [0.0]
    for clock in ("perf_counter", "process_time"):
        monkeypatch.setattr(time, clock, lambda: now[0])

    def compiled(voltage, current):
        now[0] += 0.5 if now[0] else 100
        return TRUE

    def slow_fit(*arguments, **options):
        now[0] += 120
        return pvlab.fit_curves(*arguments, **options)

    slow_fit.__signature__ = inspect.signature(pvlab.fit_curves)
    monkeypatch.setattr("pvlab.comparison._running.fit_curves", slow_fit)
    result = pvlab.compare([compiled, "spr", "nsed", {"start": compiled}], curves)
    assert result.seconds.values.ravel().tolist() == [0.5, 0, 1, 1.5]


def test_threads_give_no_advantage_and_waiting_counts(curves, monkeypatch):
    clocks = {"perf_counter": 0.0, "process_time": 0.0}
    for name in clocks:
        monkeypatch.setattr(time, name, lambda name=name: clocks[name])

    def taking(clock, processors):
        def method(voltage, current):
            clocks["perf_counter"] += clock
            clocks["process_time"] += processors
            return TRUE

        return method

    result = pvlab.compare({"threads": taking(1, 4), "waits": taking(3, 1)}, curves).squeeze("case")
    assert result.seconds.values.tolist() == [4, 3] and result.cpu_seconds.values.tolist() == [4, 1]


def test_a_cluster_gives_the_same_scores(curves):
    distributed = pytest.importorskip("distributed")
    methods, times = {"own": lambda v, i: fit_sandia_simple(v, i), "default": {}}, ["seconds", "cpu_seconds"]
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        remote = pvlab.compare(methods, curves, scheduler=cluster.scheduler_address)
    xr.testing.assert_allclose(remote.drop_vars(times), pvlab.compare(methods, curves).drop_vars(times))


def test_each_curve_has_its_own_bound():
    parts = [
        pvlab.simulate(*TRUE, points=40, span=(0, end), sigma_i_relative=1e-3, **NOISE) for end in (1, 0.9)
    ]
    result = pvlab.compare(oracle, xr.concat(parts, "curve"))
    ramps = [np.linspace(0, end * pvlab.voltage(0, *TRUE), 40) for end in (1, 0.9)]
    bounds = [cramer_rao(ramp, TRUE, **NOISE, sigma_i_relative=1e-3)[RS["quantity"]] for ramp in ramps]
    np.testing.assert_allclose(result.bound.sel(RS)[0], bounds, rtol=0.01)


def test_a_circuit_of_ones_own_is_scored_against_its_own_truth():
    def leaky(x, photocurrent, saturation_current, resistance_shunt, nNsVth, leak):
        return photocurrent - saturation_current * np.expm1(x / nNsVth) - x / resistance_shunt - leak * x**3

    model = pvlab.CurveModel(leaky, start={"leak": 1e-6})
    curves = pvlab.simulate(*TRUE, model=model, leak=2e-5, curves=60, points=60, **NOISE)
    ratio = pvlab.compare([model, "nsed"], curves).error_over_bound.squeeze("case")
    assert ratio.method[0] == "leaky" and ((ratio[0] > 0.7) & (ratio[0] < 1.4)).all()
    assert ratio[1].sel(quantity="leak").isnull() and ratio[1].sel(quantity="resistance_shunt") > 5
    curves.encoding.clear()  # As after storage: the circuit is unknown, and no diode's bound may stand in.
    assert pvlab.compare(oracle, curves).bound.isnull().all()


def test_an_infinite_shunt_resistance_can_be_right():
    ideal = (5.0, 5e-9, 0.3, np.inf, 1.05)
    result = pvlab.compare(lambda v, i: ideal, pvlab.simulate(*ideal, curves=2))
    assert (result.rms_error == 0).all() and result.error_over_bound.isnull().all()


def test_an_infinite_error_is_named_in_the_figure(curves):
    few = curves.assign(true_current=curves.current).isel(curve=slice(3))
    result = pvlab.compare({"no shunt": lambda v, i: (5.0, 5e-9, 0.3, np.inf, 1.05)}, few)
    (ax,) = plot_comparison(result.sel(case="curves"), "resistance_shunt")
    ax.figure.canvas.draw()
    assert ax.get_legend().get_texts()[0].get_text() == "no shunt (infinite error)"
    plt.close("all")


def test_unlike_cases_are_stored_and_shown_together(curves, tmp_path):
    cases = {"mine": curves.isel(curve=slice(5)), "cell": "rtc_france"}
    result = pvlab.compare(["cd", "spr"], cases, keep=["iterations", "flags"])
    assert result.data.values.tolist() == ["synthetic", "measured"] and result.curves.values.tolist() == [
        5,
        1,
    ]
    assert result.rmse.loc["cd", "cell"] == pytest.approx(7.7301e-4, rel=1e-4)  # The known optimum.
    assert result.iterations.loc["cd", "mine"].min() > 0 and not result.failed.any()
    pvlab.save(result, tmp_path / "result.nc")
    stored = pvlab.load(tmp_path / "result.nc")
    xr.testing.assert_equal(stored, result)
    assert comparison_table(stored).score.unique().tolist() == [
        "rms error of Rs over its bound",
        "median rmse (A)",
    ]


@pytest.mark.parametrize(
    ("methods", "cases", "message"),
    [
        ("sprr", "rtc_france", "not 'sprr'"),
        ([{"strat": "spr"}], "rtc_france", "not 'strat'"),
        ([{"pool": True}], "rtc_france", "no pool"),
        ([], "rtc_france", "at least one method"),
        ("spr", "rtc", "rtc_france.*not 'rtc'"),
        ("spr", np.ones(3), "must be a curve set"),
    ],
)
def test_a_mistake_is_named(methods, cases, message):
    with pytest.raises(ValueError, match=message):
        pvlab.compare(methods, cases)
