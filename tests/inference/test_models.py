"""The posterior of two diodes and of a user's own circuit."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import signal, special, stats

import pvlab
from pvlab.extraction import cramer_rao
from pvlab.findings import findings_of
from pvlab.inference import summary, to_arviz
from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report.chain_plots import cloning_plot, corner

MODULE = (5.0, 5e-8, 0.3, 250.0, 1.15)
NOISE = {"sigma_v": 2e-3, "sigma_i": 4e-4}
CELL = dict(zip(PARAMETERS, (0.76, 5e-11, 0.03, 500.0, 0.0257), strict=True))
CELL |= {"saturation_current_2": 1e-6, "nNsVth_2": 0.0514}
QUICK = {"thin": 3, "progress": False}


def diode(x, photocurrent, saturation_current, resistance_shunt, nNsVth):
    return photocurrent - saturation_current * np.expm1(x / nNsVth) - x / resistance_shunt


def leaky(x, photocurrent, saturation_current, resistance_shunt, nNsVth, leak):
    return diode(x, photocurrent, saturation_current, resistance_shunt, nNsVth) - leak * x**3


DIODE = pvlab.CurveModel(diode)
LEAKY = pvlab.CurveModel(
    leaky, {"leak": 1e-6}, {"leak": (0, None)}, derived={"loss": lambda leak: 8e3 * leak}
)


def codes(result, name):
    return [x.code for x in findings_of(result.sel(quantity=name), "reason")[0]]


def drifting():
    clean = pvlab.simulate(*MODULE, points=60)
    errors = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(0).standard_normal((2, 120)))[:, 60:]
    return pvlab.make_curves(clean.voltage.values + 2e-3 * errors[0], clean.current.values + 4e-4 * errors[1])


@pytest.mark.parametrize(
    ("curves", "options"),
    [
        (pvlab.simulate(*MODULE, points=120, **NOISE), {}),
        (pvlab.simulate(*MODULE, points=20, sigma_v=0.02, sigma_i=0.01), {"sigma_v": 0.02, "sigma_i": 0.01}),
        (pvlab.simulate(5.0, 5e-8, 0.0, np.inf, 1.15, points=40, **NOISE), NOISE),
        (drifting(), {}),
        (pvlab.simulate(*MODULE, points=40, **NOISE), NOISE | {"prior": {"nNsVth": (1, 2, 1.152, 5e-4)}}),
        (pvlab.simulate(*MODULE, points=40, **NOISE), NOISE | {"prior": {"resistance_shunt": (251, 400)}}),
        (
            pvlab.simulate(*MODULE, points=40, **NOISE),
            NOISE | {"prior": {"log_saturation_current": (-16.81, -9)}},
        ),
    ],
    ids=[
        "noise unknown",
        "noisy",
        "on two bounds",
        "drift",
        "normal prior",
        "prior on Rsh",
        "prior on ln I0",
    ],
)
def test_the_single_diode_written_out_gives_the_compiled_posterior(curves, options):
    plain, compiled = (pvlab.posterior(curves, model=x, **options, progress=False) for x in (DIODE, "single"))
    assert (plain.attrs["widening"] > 1) == (compiled.attrs["widening"] > 1)
    assert (plain["verdict"] == "converged").all()
    spreads = [
        np.log(x["saturation_current"].values).std() for x in (plain, compiled)
    ]  # I0 itself has a long tail.
    assert spreads[0] == pytest.approx(spreads[1], rel=0.12)
    names = ["photocurrent", "resistance_series", "conductance_shunt", "nNsVth", *KEY_POINTS]
    plain, compiled = summary(plain).loc[names], summary(compiled).loc[names]
    np.testing.assert_allclose(plain["stderr"], compiled["stderr"], rtol=0.12)
    assert ((plain["estimate"] - compiled["estimate"]).abs() < 0.2 * compiled["stderr"]).all()


@pytest.mark.parametrize(
    ("model", "true", "noise", "span"),
    [
        ("double", CELL, {"sigma_v": 3e-5, "sigma_i": 1e-5}, (0, 0.598)),
        (
            "double",
            CELL | {"photocurrent": 0},
            {"sigma_v": 0, "sigma_i": 1e-7, "sigma_i_relative": 5e-3},
            (0, 0.65),
        ),
        (LEAKY, dict(zip(PARAMETERS, MODULE, strict=True), leak=2e-5), NOISE, (0, 21.1)),
    ],
    ids=["light", "dark", "leaky"],
)
def test_known_parameters_come_back_with_the_errors_of_the_bound(model, true, noise, span):
    own = {} if model == "double" else {"model": model}
    curves = pvlab.simulate(**true, **noise, **own, points=80, voltage_range=span)
    report = pvlab.estimability(curves, model=model, clones=[10], **noise, **QUICK)
    bound, found = cramer_rao(np.linspace(*span, 80), true, **noise, **own), summary(report)
    assert (found["verdict"] == "estimable").all() and ("p_mp" in found.index) == (true["photocurrent"] > 0)
    np.testing.assert_allclose(10 * report["variance"].sel(clones=10), report["fisher_variance"], rtol=0.2)
    for name in (name for name in true if true[name]):
        assert abs(found["estimate"][name] - true[name]) < 3.5 * bound[name]
        assert found["stderr"][name] == pytest.approx(bound[name], rel=0.25)


def test_a_bent_posterior_against_quadrature():
    """The decay is hardly determined, so the amplitude follows it along a curve."""

    def decay(v, amplitude, rate):
        return amplitude * np.exp(-rate * v) - v**4

    model = pvlab.CurveModel(decay, {"amplitude": 1, "rate": 1}, at="terminals")
    voltage, prior = np.linspace(0.3, 0.9, 12), {"amplitude": (0.5, 4), "rate": (0, 5)}
    current = decay(voltage, 1.5, 1.0)
    found = pvlab.posterior(
        pvlab.make_curves(voltage, current), model=model, prior=prior, sigma_v=0, sigma_i=0.3, screen=False
    )
    amplitude, rate = np.meshgrid(np.linspace(0.5, 4, 400), np.linspace(0, 5, 400))
    squares = ((decay(voltage, amplitude[..., None], rate[..., None]) - current) ** 2).sum(-1)
    weight = special.softmax(-squares / (2 * 0.3**2))
    for name, grid in (("amplitude", amplitude), ("rate", rate)):
        mean = (weight * grid).sum()
        spread = np.sqrt((weight * (grid - mean) ** 2).sum())
        assert found[name].mean() == pytest.approx(mean, abs=0.08 * spread)
        assert found[name].std() == pytest.approx(spread, rel=0.06)


def test_an_absent_second_diode_is_not_estimable():
    report = pvlab.estimability(pvlab.simulate(*MODULE, points=40, **NOISE), model="double", clones=[10])
    assert (report["nNsVth"] < report["nNsVth_2"]).all()
    for name in ("saturation_current_2", "nNsVth_2"):
        assert report["verdict"].sel(quantity=name) == "not estimable" and codes(report, name) == [
            "one_diode"
        ]
    assert report["verdict"].sel(quantity="p_mp") == "estimable"


def added(x, photocurrent, saturation_current, nNsVth, a, b):
    return diode(x, photocurrent, saturation_current, 1 / (a + b), nNsVth)


def multiplied(x, photocurrent, saturation_current, resistance_shunt, a, b):
    return diode(x, photocurrent, saturation_current, resistance_shunt, a * b)


def test_an_inseparable_pair_is_not_estimable_but_its_sum_is():
    limits = dict.fromkeys("ab", (1e-3, 4e-3))
    model = pvlab.CurveModel(added, dict.fromkeys("ab", 2e-3), limits, derived={"sum": lambda a, b: a + b})
    found = summary(pvlab.estimability(pvlab.simulate(*MODULE, points=40, **NOISE), model=model, clones=[10]))
    assert found["verdict"][["a", "b"]].tolist() == ["not estimable"] * 2
    assert found["verdict"][["sum", "resistance_series", "p_mp"]].tolist() == ["estimable"] * 3


def test_an_inseparable_pair_is_named_even_if_the_chains_cannot_follow_it():
    model, curves = (
        pvlab.CurveModel(multiplied, {"a": 1.1, "b": 1.1}),
        pvlab.simulate(*MODULE, points=40, **NOISE),
    )
    report = pvlab.estimability(curves, model=model, clones=[10], draws=20)
    assert codes(report, "a") == codes(report, "b") == ["inseparable"]
    assert summary(report)["verdict"][["a", "p_mp"]].tolist() == ["not estimable", "undecided"]


def test_an_absent_term_gets_an_upper_limit_and_a_spike_is_left_out():
    curves = pvlab.simulate(*MODULE, points=60)
    curves["current"][0, 20] *= 0.8
    report = pvlab.estimability(curves, model=LEAKY, clones=[10], **NOISE, **QUICK)
    leak = summary(report).loc["leak"]
    assert report.attrs["points_left_out"] == 1 and codes(report, "leak") == ["upper_limit_only"]
    true = dict(zip(PARAMETERS, MODULE, strict=True), leak=0.0)
    bound = cramer_rao(curves.voltage[0], true, **NOISE, model=LEAKY)["leak"]
    assert leak["lower"] == 0 and leak["upper"] == pytest.approx(stats.halfnorm.isf(0.05) * bound, rel=0.1)


def test_a_dark_sweep_of_either_sign_and_a_held_parameter():
    true = dict(zip(PARAMETERS, (0.0, 1e-9, 0.03, 500.0, 0.035), strict=True))
    curves = pvlab.simulate(**true, points=50, voltage_range=(0, 0.7), sigma_i=1e-7, sigma_i_relative=5e-3)
    model = pvlab.CurveModel(diode, bounds={"resistance_series": (0.03, 0.03)})
    found, flipped = (
        summary(pvlab.posterior(curves.assign(current=sign * curves.current), model=model, **QUICK))
        for sign in (1, -1)
    )
    assert found.equals(flipped) and "resistance_series" not in found.index
    assert (found["verdict"] == "converged").all()
    assert abs(found["estimate"]["nNsVth"] - 0.035) < 3.5 * found["stderr"]["nNsVth"]
    bound = cramer_rao(curves.voltage[0], true, 0, 1e-7, sigma_i_relative=5e-3, fixed=["resistance_series"])
    assert found["stderr"]["nNsVth"] == pytest.approx(bound["nNsVth"], rel=0.3)


def test_results_are_stored_and_drawn(tmp_path):
    curves = pvlab.simulate(
        *MODULE, model=LEAKY, leak=2e-5, points=40, cells_in_series=36, temperature=25, **NOISE
    )
    one, three = (pvlab.estimability(curves, model=LEAKY, draws=50, warmup=500, workers=n) for n in (1, 3))
    xr.testing.assert_identical(one, three)
    np.testing.assert_allclose(one["loss"], 8e3 * one["leak"])
    np.testing.assert_allclose(one["n"], one["nNsVth"] / (36 * 0.025693), rtol=1e-4)
    pvlab.save(one, tmp_path / "report.nc")
    loaded = pvlab.load(tmp_path / "report.nc")
    assert summary(loaded).equals(summary(one))
    assert len(corner(loaded).axes) == 36 and len(cloning_plot(loaded).lines) == 1 + 6 + 2
    plt.close("all")
    pytest.importorskip("arviz")
    assert to_arviz(loaded).posterior["leak"].shape == (4, 50)


@pytest.mark.parametrize("sampler", ["mh", "emcee"])
def test_the_other_samplers_take_a_model(sampler):
    curves = pvlab.simulate(*MODULE, points=20, **NOISE)
    found = pvlab.posterior(curves, model=DIODE, sampler=sampler, draws=100, thin=2, **NOISE, progress=False)
    fit = pvlab.fit_curves(curves, **NOISE)
    assert found["p_mp"].std() == pytest.approx(fit["p_mp_stderr"].item(), rel=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "triple"}, "unknown model"),
        ({"model": diode}, "unknown model"),
        ({"likelihood": "irradiance"}, "single diode only"),
        ({"model": "single", "sigma_i_relative": 0.01}, "dark sweeps"),
        ({"sigma_i_relative": 0.01}, "dark sweeps"),
        ({"prior": {"i_sc": (1, 9)}}, "leak, log_saturation_current, conductance_shunt, not on 'i_sc'"),
        ({"prior": {"leak": (-2, -1)}}, "outside the model's bounds"),
        ({"model": pvlab.CurveModel(lambda x, a: 1 / 0, {"a": 1})}, "ZeroDivisionError"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        pvlab.posterior(pvlab.simulate(*MODULE, points=30, **NOISE), **{"model": LEAKY} | options)
