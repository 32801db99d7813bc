"""The ready circuits, on curves that pvlib simulates."""

import numpy as np
import pytest
from pvlib.singlediode import bishop88
from shading import MODULE, shaded

import pvlab
from pvlab import circuits
from pvlab.extraction import cramer_rao, has_fault, has_flag, left_out
from pvlab.findings import findings_of, words
from pvlab.quantities import PARAMETERS

AMORPHOUS = dict(zip(PARAMETERS, (1.2, 1e-9, 4.0, 3000.0, 4.2), strict=True)) | {"d2mutau": 1.3}
CELL = dict(zip(PARAMETERS, (8.0, 1e-9, 0.005, 50.0, 0.028), strict=True))
CELL |= {"breakdown_factor": 0.1, "breakdown_voltage": -15.0, "breakdown_exp": 3.0}
CELL_SWEEP = np.r_[np.linspace(-12.5, -0.1, 100), np.linspace(0, 0.64, 100)]  # V, at the junction


def by_pvlib(junction, true, **more):
    current, voltage, _ = bishop88(junction, **true, **more)
    return voltage, current


def noisy(voltage, current, sigma_v, sigma_i, count, **conditions):
    noise = np.random.default_rng(0).standard_normal((2, count, len(voltage)))
    return pvlab.make_curves(voltage + sigma_v * noise[0], current + sigma_i * noise[1], **conditions)


def assert_efficient_and_covered(fits, true, bound):
    errors = np.array([fits[name] - true[name] for name in true])
    stated = np.array([fits[f"{name}_stderr"] for name in true])
    assert not has_fault(fits).any()
    # Three standard errors of an rms, and of a share of 95 %, over this many curves.
    count = fits.sizes["curve"]
    assert (
        np.sqrt(np.mean(errors**2, 1)) / [bound[name] for name in true] < 1 + 3 / np.sqrt(2 * count)
    ).all()
    assert np.mean(np.abs(errors) < 1.96 * stated, 1) == pytest.approx(0.95, abs=3 * np.sqrt(0.0475 / count))


def test_currents_are_those_of_bishop88():
    voltage, current = by_pvlib(np.linspace(-5, 100, 50), AMORPHOUS, NsVbi=58 * 1.8)
    assert circuits.thin_film(1.8).current(voltage, **AMORPHOUS, cells_in_series=58) == pytest.approx(current)
    voltage, current = by_pvlib(CELL_SWEEP, CELL)
    assert circuits.breakdown().current(voltage, **CELL) == pytest.approx(current)


def test_thin_film_is_efficient():
    voltage, current = by_pvlib(np.linspace(5, 87, 200), AMORPHOUS, NsVbi=116 * 0.9)
    fits = pvlab.fit_curves(noisy(voltage, current, 0.01, 2e-4, 200, cells_in_series=116), model="thin_film")
    bound = cramer_rao(voltage, AMORPHOUS | {"cells_in_series": 116}, 0.01, 2e-4, model=circuits.thin_film())
    names = ("photocurrent", "resistance_series", "nNsVth", "d2mutau")
    assert_efficient_and_covered(fits, {name: AMORPHOUS[name] for name in names}, bound)


def test_thin_film_asks_for_the_cells_of_a_module():
    curves = noisy(*by_pvlib(np.linspace(5, 87, 50), AMORPHOUS, NsVbi=116 * 0.9), 0.01, 2e-4, 1)
    fits = pvlab.fit_curves(curves, model="thin_film")
    assert not fits.ok.item() and np.isnan(fits.d2mutau.item())
    assert "check --cells_in_series" in words(findings_of(fits, "reason")[0][0], lambda name, _: f"--{name}")


def test_thin_film_takes_a_sweep_past_its_built_in_voltage():
    """The series resistance keeps the junction below it, though a noisy reading may not be."""
    true = dict(zip(PARAMETERS, (0.02, 1e-9, 8.0, 2e3, 0.05), strict=True)) | {"d2mutau": 0.02}
    voltage, current = by_pvlib(np.r_[np.linspace(0.2, 0.88, 60), 0.89, 0.895, 0.898], true, NsVbi=0.9)
    fit = pvlab.fit_curves(noisy(voltage, current, 2e-3, 2e-5, 10), model="thin_film")
    assert (abs(fit.d2mutau - 0.02) < 3.5 * fit.d2mutau_stderr).all() and (fit.d2mutau_stderr < 0.005).all()


@pytest.mark.parametrize("model", ["thin_film", "substrings"])
def test_a_dark_sweep_has_no_photocurrent_to_lose(model):
    curves = pvlab.simulate(0, 1e-9, 1, 1e4, 0.04, voltage_range=(-0.5, 0.8), sigma_i=1e-7)
    assert "describes lit curves" in pvlab.fit_curves(curves, model=model).reason.item()


def test_breakdown_fits_the_points_that_one_diode_leaves_out():
    voltage, current = by_pvlib(CELL_SWEEP, CELL)
    curves = noisy(voltage, current, 2e-4, 2e-3, 200)
    assert has_flag(pvlab.fit_curves(curves), "reverse_bias").all()
    fits = pvlab.fit_curves(curves, model="breakdown")
    assert not has_flag(fits, "reverse_bias").any()
    bound = cramer_rao(voltage, CELL, 2e-4, 2e-3, model=circuits.breakdown())
    assert_efficient_and_covered(fits, {name: CELL[name] for name in list(CELL)[2:]}, bound)


def test_breakdown_keeps_reverse_bias_while_a_misfit_past_v_oc_goes():
    voltage, current = by_pvlib(np.r_[CELL_SWEEP, np.linspace(0.643, 0.67, 15)], CELL)
    voltage = voltage + 2e-4 * np.minimum(current, 0) ** 2  # A contact that limits forward currents
    curves = noisy(voltage, current, 2e-4, 2e-3, 3)
    fits = pvlab.fit_curves(curves, model="breakdown")
    assert list(fits["flags"].values) == ["past_v_oc"] * 3
    assert not left_out(curves, fits).values[:, voltage < 0].any()
    assert fits.breakdown_voltage.values == pytest.approx(-15, abs=0.2)


@pytest.mark.parametrize("shares", [(1,), (1, 0.4), (1, 1, 1), (1, 0.7, 0.7), (1, 0.98, 0.5, 0.02)])
@pytest.mark.parametrize("shunt", [400, 1e5])
def test_substrings_add_their_voltages(shares, shunt):
    voltage, current = shaded(shares, MODULE | {"resistance_shunt": shunt}, points=2000)
    ratios = {f"ratio_{k + 1}": shares[k] / shares[k - 1] for k in range(1, len(shares))}
    true = MODULE | ratios | {"resistance_shunt": shunt, "bypass_drop": 0.5}
    model = circuits.substrings(len(shares))
    assert model.current(voltage, **true) == pytest.approx(current, abs=2e-4)
    assert model.key_points(**true)["p_mp"] == pytest.approx(np.max(voltage * current), rel=2e-5)


@pytest.mark.parametrize("like_a_real_module", [False, True])
def test_shares_of_the_light_are_right_to_one_point(like_a_real_module):
    rng = np.random.default_rng(0)
    special = [(1, 1, 1), (1, 1, 0.5), (1, 0.5, 0.5), (1, 0.975, 0.975), (1, 1, 0.98), (1, 0.05, 0.02)]
    shares = np.array([*special, *([1, *-np.sort(-rng.uniform(0.05, 1, 2))] for _ in range(6))])
    voltage, current = np.stack([shaded(each, real=like_a_real_module) for each in shares], axis=1)
    noise = rng.standard_normal((2, *voltage.shape))
    curves = pvlab.make_curves(voltage + 0.01 * noise[0], current + 5e-3 * noise[1])
    fits = pvlab.fit_curves(curves, model="substrings")
    light = np.column_stack([fits[f"photocurrent_{k}"] for k in (1, 2, 3)])
    assert (np.diff(light) <= 0).all()
    assert light / light[:, :1] == pytest.approx(shares, abs=0.01)
    assert fits.p_mp.values == pytest.approx(np.max(voltage * current, 1), rel=5e-3)
    # A step's foot is where the curve bends upwards most.
    foot = voltage[1, 1 + np.diff(current[1], 2).argmax()]
    assert fits.step_voltage_3.values[1] == pytest.approx(foot, abs=0.3)


def test_substrings_are_efficient():
    voltage, current = shaded((1, 0.7, 0.35), points=80)
    true = MODULE | {"ratio_2": 0.7, "ratio_3": 0.5, "bypass_drop": 0.5}
    fits = pvlab.fit_curves(noisy(voltage, current, 0.01, 5e-3, 100), model="substrings")
    bound = cramer_rao(voltage, true, 0.01, 5e-3, model=circuits.substrings())
    wanted = {"photocurrent_1": 9.0, "photocurrent_2": 6.3, "photocurrent_3": 3.15, "bypass_drop": 0.5}
    assert_efficient_and_covered(fits, wanted, bound)


def test_steps_advise_the_circuit_that_describes_them():
    curves = noisy(*shaded((1, 1, 0.6)), 0.01, 5e-3, 1)
    (steps,) = (found for found in findings_of(pvlab.fit_curves(curves))[0] if found.code == "steps")
    assert "model='substrings'" in steps
    assert not has_fault(pvlab.fit_curves(curves, model=steps.values["model"])).item()


@pytest.mark.parametrize("text", ["thin_film", "thin_film(1.8)", "breakdown", "substrings(2)"])
def test_a_circuit_is_found_by_its_name(text):
    assert circuits.named(text).name == text


@pytest.mark.parametrize(
    "text", ["", "triple", "substrings(2.5)", "substrings(0)", "thin_film(0)", "breakdown(1)"]
)
def test_other_names_are_refused(text):
    with pytest.raises(ValueError, match="unknown model|must be"):
        circuits.named(text)


@pytest.mark.parametrize("shares", [(1, 1, 0.6), (1, 0.7, 0.7)])
def test_equal_substrings_get_errors_of_the_size_of_their_misses(shares):
    voltage, current = shaded(shares, points=100)
    noise = 3e-3 * np.random.default_rng(0).standard_normal((6, 100))
    fits = pvlab.fit_curves(pvlab.make_curves(np.tile(voltage, (6, 1)), current + noise), model="substrings")
    for k, share in enumerate(shares, start=1):
        miss, error = abs(fits[f"photocurrent_{k}"] - 9 * share), fits[f"photocurrent_{k}_stderr"]
        # The curve changes with the square of their difference, so a miss counts twice in first-order errors.
        assert (error < 0.02).all() and (miss < 2 * 4 * error).all()
