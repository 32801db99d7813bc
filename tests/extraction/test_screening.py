"""Screening, voltage_range, measured key points and flags in the result of fit_curves."""

import numpy as np
import pytest
import xarray as xr
from pvlib.pvsystem import i_from_v, singlediode

import pvlab
from pvlab.extraction import FLAGS, estimate_noise, has_fault, has_flag, is_remark, left_out, screened
from pvlab.extraction._reasons import Why
from pvlab.extraction._screen import Residuals, off_model

MODULE = (5.0, 5e-9, 0.3, 300.0, 1.05)
DEVICES = {"cell": (1e-3, 2e-12, 40.0, 1e5, 0.035), "module": MODULE, "string": (12.0, 1e-10, 9.0, 2e4, 58.0)}
TRUE = singlediode(*MODULE)
POINT = np.arange(100)


def sweeps(device=MODULE, low=0.0, high=1.0, count=1, points=100):
    """Voltages and currents with noise of 0.03 %, from and to a share of Voc."""
    v_oc = singlediode(*device)["v_oc"]
    v, noise = np.linspace(low, high, points) * v_oc, np.random.default_rng(1).normal(size=(2, count, points))
    return v + 3e-4 * v_oc * noise[0], i_from_v(v, *device) + 3e-4 * device[0] * noise[1]


def fit(v, i, **options):
    return pvlab.fit_curves(pvlab.make_curves(v, i), **options)


def at(*positions):
    return np.isin(POINT, positions)


# The sweep's ends, the fault of a current in units of Isc, and the code of its points.
FAULTS = {
    "dropouts": (0, 1, lambda v, i: np.where(at(0, 20, 50, 83, 92), 0, i), "dropout"),
    "burst at the knee": (0, 1, lambda v, i: np.where(at(*range(80, 85)), 0, i), "dropout"),
    "burst at the end": (0, 1, lambda v, i: np.where(at(*range(95, 100)), 0, i), "dropout"),
    "spikes": (0, 1, lambda v, i: i + 0.2 * at(9, 60, 90) - 0.1 * at(30, 86), "spike"),
    "small spikes": (0, 1, lambda v, i: i + 0.006 * at(9, 30, 45, 60, 70), "spike"),
    "shifted burst": (0, 1, lambda v, i: i - 0.08 * at(*range(84, 89)), "spike"),
    "overflow": (0, 1, lambda v, i: np.where(at(40), 9.9e37, i), "spike"),
    "transient": (0, 1, lambda v, i: i + 0.1 * np.exp(-POINT) * (POINT < 5), "transient"),
    "zero past Voc": (0, 1.15, lambda v, i: np.maximum(i, 0), "clamped"),
    "compliance": (0, 1.15, lambda v, i: np.maximum(i, -0.4), "clamped"),
    "breakdown": (-0.5, 1, lambda v, i: i + 8 * np.minimum(v, 0) ** 4, "reverse_bias"),
    "forward": (0, 1.2, lambda v, i: i - 0.5 * np.minimum(i, 0) ** 2, "past_v_oc"),
}


@pytest.mark.parametrize("device", DEVICES.values(), ids=DEVICES)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_costs_little_more_than_its_points(fault, device):
    low, high, spoil, code = FAULTS[fault]
    v, i = sweeps(device, low, high, count=30)
    wrong = spoil(v / singlediode(*device)["v_oc"], i / device[0]) * device[0]
    curves, off = pvlab.make_curves(v, wrong), np.abs(wrong - i) / device[0]
    fits, known = pvlab.fit_curves(curves), fit(*np.where(off > 1e-12, np.nan, [v, i]), screen=False)
    why = left_out(curves, fits).values
    assert fits.ok.all() and has_flag(fits, code).all() and (why[off > 0.005] == code).mean() > 0.98
    assert (why[off < 1e-12] != "").mean() < 0.01
    assert (fits.points_left_out == (why != "").sum(1)).all() and (
        fits.points + fits.points_left_out == 100
    ).all()
    ours, best = (np.sqrt(((x.resistance_series - device[2]) ** 2).mean()) for x in (fits, known))
    assert ours < 1.25 * best
    np.testing.assert_allclose(fits.measured_p_mp, singlediode(*device)["p_mp"], rtol=3e-3)


@pytest.mark.parametrize(
    "order", [POINT[::-1], np.random.default_rng(0).permutation(100)], ids=["falling", "mixed"]
)
def test_positions_are_those_of_the_measured_order(order):
    v, i = sweeps()
    i[0, 70] = 0
    assert fit(v[:, order], i[:, order]).left_out.item() == f"dropout {list(order).index(70)}"


@pytest.mark.parametrize("points, low, high", [(20, 0, 1), (100, 0, 1), (100, -0.5, 1.3), (1000, 0, 1.05)])
def test_clean_curves_keep_their_points_also_beyond_the_power_quadrant(points, low, high):
    v, i = sweeps(MODULE, low, high, 300, points)
    fits = fit(v, i)
    assert (fits.points_left_out > 0).mean() <= 0.02 and has_fault(fits).mean() <= 0.02
    whole = fits.points_left_out.values == 0
    np.testing.assert_array_equal(fits.nNsVth[whole], fit(v, i, screen=False).nNsVth[whole])


def shaded(light, lit):
    """A module with bypass diodes, of which the share `lit` is in full light."""
    grid = np.linspace(5, 0, 5000)
    full, dim = (np.fmax(pvlab.voltage(grid, x, *MODULE[1:]), -1) for x in (5, 5 * light))
    fine = lit * full + (1 - lit) * dim
    v = np.linspace(0, fine[-1], 150)
    return v, np.interp(v, fine, grid)


@pytest.mark.parametrize("noise", [0, 2e-3])
@pytest.mark.parametrize("lit", [1 / 6, 1 / 3, 2 / 3])
@pytest.mark.parametrize("light", [0.1, 0.5, 0.9])
def test_a_step_from_shading_is_kept_and_flagged(light, lit, noise):
    v, i = shaded(light, lit)
    fits = fit(v, i + noise * np.random.default_rng(0).normal(size=len(i)))
    assert fits.points_left_out == 0 and has_flag(fits, "steps") and has_fault(fits)
    assert fits.measured_p_mp.item() == pytest.approx((v * i).max(), rel=5e-3)


def test_a_single_cell_is_not_partially_shaded():
    v, i = shaded(0.7, 2 / 3)
    for curves in pvlab.make_curves(v / 30, i), pvlab.make_curves(v / 5, i, cells_in_series=1):
        fits = pvlab.fit_curves(curves)
        assert has_flag(fits, "kink") and "shading" not in fits.warning.item()


def test_smooth_misfit_near_open_circuit_is_no_spike():
    v = np.linspace(0, 21.9, 80)
    assert fit(v, 5 - 1e-10 * np.expm1(v / 0.92) - 2e-5 * np.expm1(v / 1.85) - v / 500).points_left_out == 0


@pytest.mark.parametrize("points", [20, 60, 184])
@pytest.mark.parametrize("corner", [0.9, 0.93, 0.97])
def test_a_steep_leg_after_a_corner_is_no_fault(corner, points):
    """A leaky cell makes the current slope down, until the other cells end the curve abruptly."""
    v = np.linspace(0, 36, points)
    i = np.minimum(0.4 - 0.007 * np.maximum(v - 18, 0), 0.3 * (36 - v) / (36 * (1 - corner)))
    fits = fit(v, i + 3e-4 * np.random.default_rng(0).normal(size=points))
    assert fits.points_left_out == 0
    assert fits.measured_v_oc.item() == pytest.approx(36, rel=3e-3)
    assert fits.measured_p_mp.item() == pytest.approx((v * i).max(), rel=0.02 if points > 20 else 0.05)


@pytest.mark.parametrize("held", [0.999, 0.99, 0.9])
def test_a_plateau_that_repeats_its_largest_current_is_kept(held):
    v = np.linspace(TRUE["v_oc"], 0, 64)
    i = np.minimum(i_from_v(v, *MODULE), held * TRUE["i_sc"]).round(3)
    fits = fit(v, i)
    assert fits.points_left_out == 0 and not has_flag(fits, "extrapolated_i_sc")
    assert fits.measured_i_sc.item() == pytest.approx(i.max(), abs=5e-4) and fits.fill_factor.notnull()


@pytest.mark.parametrize("points", [60, 184, 400])
@pytest.mark.parametrize("size", [0.03, -0.03, 0.3])
def test_three_bad_first_readings_take_no_others_with_them(size, points):
    v, i = sweeps(points=points, count=10)
    i[:, :3] *= 1 + size
    fits = fit(v, i)
    assert (fits.left_out == "transient 0-2").all()
    np.testing.assert_allclose(fits.measured_i_sc, TRUE["i_sc"], rtol=1e-3)


def test_an_unsettled_first_point_is_told_from_a_smooth_departure_past_v_oc():
    v, i = (x[:, ::-1] for x in sweeps(high=1.15, count=10))
    i = i - 0.1 * np.minimum(i, 0) ** 2
    i[:, 0] *= 0.85
    curves = pvlab.make_curves(v, i)
    why = left_out(curves).values
    assert (why[:, 0] == "transient").all() and (why[:, 1:12] == "past_v_oc").all()


@pytest.mark.parametrize("order", [POINT, POINT[::-1]], ids=["last", "first"])
@pytest.mark.parametrize("gain", [0.98, 0.99, 1.0, 1.01, 1.02])
def test_a_separately_measured_v_oc_stays_in_sight(gain, order):
    v, i = sweeps(count=10)
    v = gain * v
    v[:, -1], i[:, -1] = TRUE["v_oc"], 0.0
    fits = fit(v[:, order], i[:, order])
    assert (has_flag(fits, "separate_v_oc") == (gain != 1)).all() and not has_flag(fits, "dropout").any()
    np.testing.assert_allclose(fits.measured_v_oc, TRUE["v_oc"], rtol=5e-4)
    np.testing.assert_allclose(fits.v_oc, gain * TRUE["v_oc"], rtol=1e-3)
    assert (abs(fits.measured_v_oc - fits.v_oc) < 3 * fits.measured_v_oc_stderr).all()


@pytest.mark.parametrize("points", [11, 12])
def test_a_dropout_anywhere_in_a_short_sweep_leaves_a_lit_curve(points):
    v, i = sweeps(points=points, count=points - 2)
    np.fill_diagonal(i, 0)
    fits = fit(v, i)
    assert fits.ok.all() and has_flag(fits, "dropout").all()
    np.testing.assert_allclose(fits.measured_i_sc, TRUE["i_sc"], rtol=2e-3)


def test_rounded_readings_are_not_taken_for_a_drift():
    device = (np.random.default_rng(0).uniform(2.4, 2.8, (40, 1)), 1e-10, 0.9, 900.0, 0.76)
    v = pvlab.voltage(0, *device) * np.tanh(np.linspace(0, 4, 500))
    fits = fit(v.round(2), pvlab.current(v, *device).round(2))
    assert not has_fault(fits).any()
    for name, true in ("photocurrent", device[0][:, 0]), ("resistance_series", 0.9):
        miss, error = abs(fits[name] - true), fits[f"{name}_stderr"]
        assert (miss < 2 * error).mean() > 0.9 and error.median() < 4 * np.sqrt((miss**2).mean())


def test_a_voltage_held_at_a_limit_is_clamped():
    v, i = sweeps()
    fits = fit(np.minimum(v, v[0, 95]), i)
    assert fits.left_out.item() == "clamped 95-99" and has_flag(fits, "extrapolated_v_oc")


@pytest.mark.parametrize("points, share", [(100, 0.2), (5000, 0.05)])
def test_many_dropouts_and_a_long_burst(points, share):
    v, i = sweeps(points=points, count=5)
    lost = np.random.default_rng(0).random(v.shape) < share
    lost[:, points // 2 : points // 2 + points // 20] = True
    fits = fit(v, np.where(lost, 0, i))
    np.testing.assert_allclose(fits.resistance_series, MODULE[2], rtol=0.05)
    np.testing.assert_allclose(fits.measured_p_mp, TRUE["p_mp"], rtol=2e-3)


def test_measured_values_do_not_depend_on_the_fit():
    v, i = sweeps(high=1.15, count=5)
    i = np.maximum(i + 0.3 * np.exp(-POINT) - 0.2 * at(78, 79), 0)
    names = ["measured_i_sc", "measured_v_oc", "measured_p_mp", "fill_factor"]
    default = fit(v, i)[names]
    assert default.to_array().notnull().all()
    for options in {"screen": False}, {"method": "spr"}, {"fixed": {"nNsVth": 50.0}}:
        xr.testing.assert_equal(fit(v, i, **options)[names], default)


def test_a_small_lone_miss_of_an_otherwise_exact_model_is_left_out_under_that_name():
    v, i = sweeps(count=10)
    i[:, 40] += 0.0028 * MODULE[0]  # Nine times the noise, but too little for a fault of the tracer.
    assert (fit(v, i).left_out == "off_model 40").all()


@pytest.mark.parametrize("true_v_oc, left", [(1.0, Why.PAST_V_OC), (1.04, Why.KEPT)])
def test_any_model_can_be_screened_against_unless_it_then_misses_the_measured_v_oc(true_v_oc, left):
    v = np.linspace(0, 1.2, 60)
    i = 1 - v**2 + 3 * np.maximum(v - 1, 0) ** 2 * 5 + 1e-3 * np.random.default_rng(0).normal(size=60)
    i = np.minimum(i, np.where(v > 1.01, -0.02, 2))
    basis = np.vander(v, 3)

    def parabola(rows, chosen):
        coefficients, squares, *_ = np.linalg.lstsq(basis[chosen[0]], i[chosen[0]])
        noise = np.sqrt(squares / (chosen.sum() - 3))
        z, v_oc = (i - basis @ coefficients) / noise, np.roots(coefficients).max(keepdims=True)
        return Residuals(z[None], -basis[None] / noise, coefficients[-1:], v_oc)

    why = off_model(v[None], i[None], parabola, np.array([np.nan]), np.array([true_v_oc]))[0]
    assert (why[v < 1] == Why.KEPT).all() and (why[v > 1.01] == left).all()


@pytest.fixture
def faulty():
    v, i = sweeps(count=4)
    i[1, 30] = i[3, 50:53] = 0
    return pvlab.make_curves(v, i)


@pytest.mark.parametrize(
    "options, screens",
    [
        ({"method": "ramp"}, True),
        ({"start": "spr"}, True),
        ({"fixed": {"resistance_series": 0.3}}, True),
        ({"sigma_v": 6.5e-3, "sigma_i": 1.5e-3}, True),
        ({"method": "cd", "screen": True}, True),
        ({"screen": False}, False),
        *(({"method": method}, False) for method in ("cd", "ed", "lse")),
    ],
)
def test_which_fits_screen(faulty, options, screens):
    fits = pvlab.fit_curves(faulty, **options)
    assert fits.left_out.values.tolist() == (["", "dropout 30", "", "dropout 50-52"] if screens else [""] * 4)
    if screens:
        np.testing.assert_allclose(fits.p_mp, TRUE["p_mp"], rtol=1e-3)


def test_pooled_lazy_and_stored_fits_name_the_same_points(faulty, tmp_path):
    fits, pooled = pvlab.fit_curves(faulty), pvlab.fit_curves(faulty, pool=True)
    xr.testing.assert_identical(fits, xr.Dataset(fits.data_vars, attrs=fits.attrs))
    xr.testing.assert_equal(pvlab.fit_curves(faulty.chunk(curve=3)).compute(), fits)
    assert pooled.points_left_out == 4 and pooled.points == 396 and has_flag(pooled, "dropout")
    assert abs(pooled.measured_p_mp - TRUE["p_mp"]) < 4 * pooled.measured_p_mp_stderr
    for name in "fits.nc", "fits.csv":
        pvlab.save(fits, tmp_path / name)
        for source in pvlab.load(tmp_path / name), pooled, None:
            assert (screened(faulty, source).voltage.isnull() == (faulty.current == 0)).all()
    assert left_out(faulty.isel(curve=1), fits.isel(curve=1))[30] == "dropout"
    with pytest.raises(ValueError, match="of 4 curves, and the set holds 2"):
        left_out(faulty.isel(curve=[0, 1]), fits)
    np.testing.assert_allclose(estimate_noise(faulty).sigma_i, 1.5e-3, rtol=0.3)


def test_a_voltage_range_chooses_the_model_s_points_alone(faulty):
    fits, whole = pvlab.fit_curves(faulty, voltage_range=(5, None)), pvlab.fit_curves(faulty)
    assert fits.left_out[1] == "dropout 30, out_of_range 0-22" and fits.points[0] == 77
    assert has_flag(fits, "extrapolated_i_sc").all()
    np.testing.assert_allclose(fits.measured_i_sc, whole.measured_i_sc)
    few = pvlab.fit_curves(faulty, voltage_range=(18, 18.8))
    assert not few.ok.any() and "voltage_range 18 to 18.8 V leaves" in few.reason[0].item()
    np.testing.assert_allclose(few.measured_p_mp, TRUE["p_mp"], rtol=2e-3)


@pytest.mark.parametrize("limits", [5, (1, 2, 3), (2, 1), (0, np.nan), "05", ("a", 1)])
def test_a_bad_range_is_refused(faulty, limits):
    with pytest.raises(ValueError, match="voltage_range must"):
        pvlab.fit_curves(faulty, voltage_range=limits)


@pytest.mark.parametrize(
    "low, high, beyond",
    [(0, 1, ""), (0, 0.9, "v_oc"), (0, 0.75, "v_oc p_mp"), (0.3, 1, "i_sc"), (0.87, 1.1, "i_sc p_mp")],
)
def test_each_key_point_beyond_the_sweep_is_flagged_and_not_measured(low, high, beyond):
    fits = fit(*sweeps(MODULE, low, high))
    for name in "i_sc", "v_oc", "p_mp":
        assert has_flag(fits, f"extrapolated_{name}") == fits[f"measured_{name}"].isnull() == (name in beyond)


def test_fill_factor_and_efficiency():
    v, i = sweeps()
    in_amperes = pvlab.make_curves(v, i, irradiance=800).assign(area=("curve", [6000.0]))
    for curves in in_amperes, pvlab.make_curves(v, i / 6000, irradiance=800, per_area=True):
        fits = pvlab.fit_curves(curves)
        assert fits.efficiency.item() == pytest.approx(TRUE["p_mp"] / 480, rel=1e-3)
        assert fits.fill_factor.item() == pytest.approx(TRUE["p_mp"] / TRUE["i_sc"] / TRUE["v_oc"], rel=1e-3)
    assert (
        fits.measured_p_mp.units == "W/cm²"
        and pvlab.fit_curves(in_amperes.drop_vars("area")).efficiency.isnull()
    )


def test_the_model_is_flagged_where_it_misses_a_measured_key_point():
    low, high, spoil, _ = FAULTS["zero past Voc"]
    v, i = sweeps(MODULE, low, high)
    assert has_flag(fit(v, spoil(v, i), screen=False), "key_points_disagree")
    assert not has_fault(fit(v, spoil(v, i)))


def test_words_and_codes_agree_on_what_is_a_remark(faulty):
    v, i = sweeps(high=1.15)
    v[0, 5] = i[0, 5] = np.nan
    results = [
        pvlab.fit_curves(faulty.assign(doubts=("curve", ["", "", "20 A is unlikely", ""]))),
        pvlab.fit_curves(faulty, sigma_v=1e-4, sigma_i=1e-4, start=[np.nan] * 5, voltage_range=(1, None)),
        fit(v**1.01, np.maximum(i, 0), method="ramp"),
        fit(*sweeps((5.0, 5e-9, 0.3, 1e7, 1.05), count=5)),
    ]
    assert results[0]["flags"][2] == "doubtful_reading" and results[0].warning[2] == "20 A is unlikely"
    assert has_flag(results[1], "out_of_range").all() and not has_fault(results[-1]).any()
    for fits in results:
        assert (has_fault(fits) == has_fault(fits.drop_vars("flags"))).all()
    assert is_remark("the data do not determine nNsVth") and not is_remark("poor fit")
    assert not any(code in other for code in FLAGS for other in FLAGS if other != code)
    with pytest.raises(ValueError, match="unknown flag 'shaded'"):
        has_flag(results[0], "shaded")


@pytest.mark.parametrize("lights", [(1, 0.96, 0.9), (1, 0.7, 0.4), (1, 1, 0.8, 0.75, 0.5, 0.2)])
def test_a_shelf_between_two_knees_is_no_burst(lights):
    """A capacitive load crosses the steps with few points."""
    grid = np.linspace(5, 0, 5000)
    fine = np.mean([np.fmax(pvlab.voltage(grid, 5 * x, *MODULE[1:]), -1) for x in lights], axis=0)
    v = fine[-1] * np.tanh(np.linspace(0, np.linspace(3, 5, 40), 60).T)
    fits = fit(v, np.interp(v, fine, grid) + 1e-3 * np.random.default_rng(0).normal(size=v.shape))
    assert not has_flag(fits, "spike", "dropout", "transient").any()


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("first, size", [("i_sc", 0.03), ("i_sc", -0.03), ("v_oc", 0.3), ("v_oc", -0.3)])
def test_bad_first_readings_go_together_and_cost_no_key_point(first, size, count):
    v, i = (x[:, :: 1 if first == "i_sc" else -1] for x in sweeps(points=60 if first == "i_sc" else 200))
    i[:, :count] += size * MODULE[0]
    fits = fit(v, i)
    assert fits.left_out == f"transient 0-{count - 1}".removesuffix("-0")
    assert not has_flag(fits, f"extrapolated_{first}")
    assert (
        abs(fits[f"measured_{first}"] - TRUE[first])
        < 3 * fits[f"measured_{first}_stderr"]
        < 0.02 * TRUE[first]
    )


@pytest.mark.parametrize("gain", [0.99, 1.01])
def test_a_separate_v_oc_is_found_after_a_sweep_that_creeps_up_to_0_a(gain):
    v = TRUE["v_oc"] * np.tanh(np.linspace(0, 5, 120))
    i = i_from_v(v, *MODULE) + 1e-3 * np.random.default_rng(0).normal(size=120)
    fits = fit(np.r_[gain * v, TRUE["v_oc"]], np.r_[i, 0])
    assert fits.left_out == "separate_v_oc 120"
    assert fits.measured_v_oc.item() == pytest.approx(TRUE["v_oc"])
