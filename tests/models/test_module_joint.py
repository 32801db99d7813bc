"""The joint module fit, the model that it returns, and what they refuse."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from module_samples import HANSEN, PVSYST, STRING, TINY_CELL, USUAL, E, T, curves_of, errors, five, matrix_of
from pvlib.pvsystem import singlediode

import pvlab
from pvlab.models import _unknowns as unknowns
from pvlab.models.module._measure import measure

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def z_scores(model, module):
    return [(model.parameters[name] - module[0][name]) / error for name, error in model.stderr.items()]


@pytest.mark.parametrize("module", [*HANSEN, TINY_CELL, STRING, PVSYST])
def test_exact_curves_and_matrices_give_back_the_module(module):
    kind = "desoto" if "a_ref" in module[0] else "pvsyst"
    assert errors(pvlab.fit_module(curves_of(module), kind), module).abs().max() < 1e-6
    assert errors(pvlab.fit_matrix(matrix_of(module), model=kind), module).abs().max() < 1e-6


def test_alpha_is_held_and_a_rounded_beta_yields_to_exact_data():
    model = pvlab.fit_module(curves_of(HANSEN[2]), alpha_sc=0.0004, beta_voc=-0.245)
    assert model.parameters["alpha_sc"] == 0.0004 and "alpha_sc" not in model.stderr
    assert errors(model, HANSEN[2]).abs().max() < 1e-6


@pytest.mark.parametrize("kind", ["desoto", "pvsyst"])
def test_jacobian_matches_differences(kind):
    scaling, conditions = unknowns.Scaling(kind, 60, 8.0, 38.0), np.array([E, T])
    x = np.array([unknowns.UNKNOWNS[name].typical for name in scaling.names])
    moved = [
        [unknowns.log_landmarks(scaling, x + s * h, conditions) for h in 1e-7 * np.eye(len(x))]
        for s in (1, -1)
    ]
    expected = np.moveaxis(np.subtract(*moved), 0, -1) / 2e-7
    np.testing.assert_allclose(unknowns.jacobian(scaling, x, conditions), expected, rtol=1e-5, atol=1e-7)


def test_ragged_set_with_bad_curves():
    rng = np.random.default_rng(1)
    irradiance, temperature = rng.uniform(100, 1100, 80), rng.uniform(10, 65, 80)
    full = curves_of(USUAL, irradiance, temperature, sigma_v=0.005, sigma_i=0.001)
    kept = [rng.permutation(100)[: rng.integers(50, 100)] for _ in range(80)]
    voltage, current = (
        [row[k] for row, k in zip(full[x].values, kept, strict=True)] for x in ("voltage", "current")
    )
    current[0] = current[0] * np.nan
    current[1] = np.where(voltage[1] > 20, 0.6, 1) * current[1]
    irradiance[2:14] *= 1.2
    temperature[14] += 15
    temperature[15] = np.nan
    with pytest.warns(UserWarning, match="temperature is missing in 1 of 80"):
        model = pvlab.fit_module(pvlab.make_curves(voltage, current, irradiance, temperature, 72))
    used = model.details["used"].values
    assert not used[:16].any() and used[16:].mean() > 0.95
    assert ((model.details["reason"] == "") == used).all()
    assert np.abs(z_scores(model, USUAL)).max() < 4 and abs(errors(model, USUAL)["a_ref"]) < 1e-3


def test_many_outliers_on_one_side_do_not_hide_each_other():
    rng = np.random.default_rng(2)
    table = matrix_of(USUAL, rng.uniform(100, 1100, 300), rng.uniform(10, 65, 300), noise=1e-3)
    table.loc[:89, "irradiance"] *= rng.uniform(1.1, 1.6, 90)
    assert abs(errors(pvlab.fit_matrix(table, model="desoto"), USUAL)["I_L_ref"]) < 3e-3


def test_landmarks_follow_a_curve_that_no_single_diode_fits():
    def two_diodes(v):
        return 5 - 1e-10 * np.expm1(v / 0.92) - 2e-5 * np.expm1(v / 1.85) - v / 500

    fine, voltage = np.linspace(0, 23, 230_001), np.linspace(0, 22.3, 80)
    power = fine * two_diodes(fine)
    i_sc, v_oc, i_mp, v_mp = measure(pvlab.make_curves(voltage, two_diodes(voltage)))[0][0, :4]
    expected = 5, fine[np.abs(two_diodes(fine)).argmin()], power.max()
    assert (i_sc, v_oc, i_mp * v_mp) == pytest.approx(expected, rel=3e-4)


def test_own_key_points_are_used_unless_stale():
    curves = curves_of(USUAL).assign(
        {k: ("curve", x.values) for k, x in matrix_of(USUAL).filter(regex="^._").items()}
    )
    for factor, expected in ((1.01, 1.01), (1000, 1.0)):
        found = measure(curves.assign(i_sc=curves["i_sc"] * factor))[0][:, 0]
        np.testing.assert_allclose(found, curves["i_sc"] * expected, rtol=1e-9)


@pytest.mark.parametrize("source", ["matrix", "curves"])
def test_standard_errors_match_the_scatter(source):
    def fit(seed):
        if source == "matrix":
            return pvlab.fit_matrix(matrix_of(USUAL, noise=1e-3, seed=seed), model="desoto")
        return pvlab.fit_module(curves_of(USUAL, sigma_v=0.005, sigma_i=0.001, seed=seed))

    assert 0.7 < np.sqrt(np.mean(np.square([z_scores(fit(seed), USUAL) for seed in range(25)]))) < 1.25


def test_standard_errors_do_not_shrink_with_more_curves_under_misfit():
    def stderr(count):
        rng = np.random.default_rng(3)
        table = matrix_of(PVSYST, rng.uniform(100, 1100, count), rng.uniform(10, 65, count), noise=1e-6)
        return pvlab.fit_matrix(table, model="desoto").stderr["a_ref"]

    assert 0.5 < stderr(1600) / stderr(100) < 2  # Noise alone would give a quarter.


def test_standard_errors_cover_the_bias_from_noisy_sensors():
    rng = np.random.default_rng(4)
    irradiance = rng.uniform(100, 1100, 3000)
    table = matrix_of(USUAL, irradiance, 15 + 0.025 * irradiance + rng.uniform(0, 20, 3000), noise=2e-3)
    assert np.abs(z_scores(pvlab.fit_matrix(table, model="desoto"), USUAL)).max() < 3


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    ("irradiance", "temperature", "kind", "names"),
    [
        (E, 0 * T + 25, "desoto", {"alpha_sc", "EgRef"}),
        (E, 0 * T + 50, "pvsyst", {"alpha_sc", "EgRef", "mu_gamma"}),
        (0 * E + 1000, 0 * T + 25, "desoto", {"alpha_sc", "EgRef", "a_ref", "I_o_ref"}),
        (0 * E + 1000, T, "pvsyst", {"R_sh_0"}),
        (E[5:6], T[5:6], "desoto", {"alpha_sc", "EgRef", "a_ref"}),
    ],
)
def test_narrow_conditions_are_reported(irradiance, temperature, kind, names, noise):
    with pytest.warns(UserWarning, match="undetermined.*too narrow"):
        model = pvlab.fit_matrix(matrix_of(USUAL, irradiance, temperature, noise), model=kind)
    assert names <= set(model.undetermined) and "I_L_ref" not in model.undetermined
    assert all(np.isinf(model.stderr[name]) for name in names)
    expected = pvlab.key_points(*five(USUAL[0], irradiance, temperature))["p_mp"]
    np.testing.assert_allclose(model.predict(irradiance, temperature)["p_mp"], expected, rtol=0.01)


def test_given_coefficients_stand_in_for_a_range_of_temperature():
    model = pvlab.fit_module(curves_of(HANSEN[0], E[:7], 0 * T[:7] + 25), alpha_sc=0.002, beta_voc=-0.18)
    assert abs(errors(model, HANSEN[0])["EgRef"]) < 0.01
    assert 0.005 < model.stderr["EgRef"] < 0.03


@pytest.mark.parametrize("kind", ["desoto", "pvsyst"])
def test_pvlib_agrees_and_files_keep_everything(kind, tmp_path):
    model = pvlab.fit_matrix(matrix_of(USUAL, noise=2e-4), model=kind)
    theirs = singlediode(*five(model.to_pvlib()), method="newton")
    for name, values in model.predict(E, T).items():
        np.testing.assert_allclose(values, theirs[name], rtol=1e-7)
    model.save(tmp_path / "model.nc")
    again = pvlab.load_model(tmp_path / "model.nc")
    assert (again.to_pvlib(), again.stderr, repr(again)) == (model.to_pvlib(), model.stderr, repr(model))
    xr.testing.assert_equal(again.details, model.details)
    assert pvlab.load(tmp_path / "model.nc").attrs["pvlab_format"] == 1


def test_a_module_without_a_shunt_still_works_in_pvlib():
    module = (USUAL[0] | {"R_sh_ref": np.inf, "R_s": 0.0}, 72)
    with pytest.warns(UserWarning, match="R_sh_ref"):
        model = pvlab.fit_matrix(matrix_of(module, noise=1e-5), model="desoto")
    np.testing.assert_allclose(
        singlediode(*five(model.to_pvlib()))["v_oc"], model.predict(E, T)["v_oc"], rtol=1e-6
    )


def test_predict_takes_what_pvlib_users_have(tmp_path):
    model = pvlab.fit_matrix(matrix_of(PVSYST))
    power = model.predict(pd.Series([0, 800, np.nan], index=list("abc")), 40)["p_mp"]
    assert power["a"] == 0 and power["b"] == model.predict(800, 40)["p_mp"] and np.isnan(power["c"])
    assert model.predict([[200], [800]], [10, 20, 30])["v_oc"].shape == (2, 3)
    grid = model.predict(xr.DataArray([200, 800], dims="e"), xr.DataArray([10, 20, 30], dims="t"))
    assert grid["i_sc"].sizes == {"e": 2, "t": 3}
    for arguments, word in (((1000, 298.15), "kelvin"), ((-5, 25), "irradiance")):
        with pytest.raises(ValueError, match=word):
            model.predict(*arguments)
    with pytest.raises(ValueError, match=r"\.nc"):
        model.save(tmp_path / "model.csv")
    pvlab.save(curves_of(USUAL), tmp_path / "curves.nc")
    with pytest.raises(ValueError, match="no module model"):
        pvlab.load_model(tmp_path / "curves.nc")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="temperature"), {}, "lacks temperature"),
        (lambda t: t.drop(columns="cells_in_series"), {}, "cells_in_series is missing"),
        (lambda t: t.assign(irradiance=np.nan), {}, "irradiance is missing"),
        (lambda t: t.assign(irradiance=E / 1000), {}, "suns"),
        (lambda t: t.assign(temperature=T + 273.15), {}, "kelvin"),
        (lambda t: t.assign(module=["a", "b"] * 14), {}, "2 modules"),
        (lambda t: t.assign(v_oc="high"), {}, "v_oc must be one column of numbers"),
        (lambda t: t.assign(i_mp=t["i_sc"], i_sc=t["i_mp"]), {}, "i_mp is not below i_sc"),
        (lambda t: t[:0], {"cells_in_series": 72}, "no measurements"),
        (lambda t: t, {"cells_in_series": 1}, "V a cell"),
        (lambda t: t, {"cells_in_series": 36.5}, "whole number"),
        (lambda t: t, {"model": "cec"}, "model must be"),
        (lambda t: t, {"alpha_sc": 0.033}, "alpha_sc.*%/K"),
        (lambda t: t, {"beta_voc": -0.41}, "beta_voc.*%/K"),
        (lambda t: t, {"beta_voc": -0.0041}, "beta_voc.*V/K"),
        (lambda t: t, {"beta_voc": 0.18}, "negative"),
        (lambda t: matrix_of(HANSEN[3]), {"beta_voc": -0.343}, "beta_voc.*%/K"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        pvlab.fit_matrix(change(matrix_of(USUAL)), **options)


@pytest.mark.parametrize("name", ["irradiance", "temperature", "cells_in_series"])
def test_curves_without_a_condition_are_refused(name):
    with pytest.raises(ValueError, match=name):
        pvlab.fit_module(curves_of(USUAL).drop_vars(name))


def test_a_coefficient_that_the_data_contradict_is_warned_of():
    with pytest.warns(UserWarning, match="beta_voc is given as -0.12 V/K, but the data show"):
        model = pvlab.fit_matrix(matrix_of(USUAL), model="desoto", beta_voc=-0.12)
    assert errors(model, USUAL).abs().max() < 1e-6


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"beta_voc": -0.28}, r"units of beta_voc.*in %/K, give beta_voc=-0\.12"),
        ({"alpha_sc": 0.0004}, r"units of alpha_sc.*in 1/K, give alpha_sc=0\.0024"),
    ],
)
def test_other_units_are_warned_of_where_one_temperature_cannot_show_them(given, message):
    table = matrix_of(USUAL, E[T == 25], T[T == 25])
    with pytest.warns(UserWarning, match=message):
        pvlab.fit_matrix(table, model="desoto", **{"alpha_sc": 0.002, "beta_voc": -0.18} | given)


def test_irradiance_in_milliwatts_per_square_centimetre_is_warned_of():
    with pytest.warns(UserWarning, match="at most 110; check that it is in W/m², not mW/cm²"):
        pvlab.fit_matrix(matrix_of(USUAL).assign(irradiance=E / 10), model="desoto")


def test_fahrenheit_is_warned_of():
    with pytest.warns(UserWarning, match="check that it is in °C"):
        pvlab.fit_matrix(matrix_of(USUAL).assign(temperature=32 + 1.8 * T), model="desoto")


@pytest.mark.parametrize("module", HANSEN)
def test_true_coefficients_draw_no_warning(module):
    beta = np.diff(pvlab.voltage(0, *five(module[0], 1000, np.array([20, 30]))))[0] / 10
    model = pvlab.fit_matrix(matrix_of(module), model="desoto", alpha_sc=module[0]["alpha_sc"], beta_voc=beta)
    assert model.warnings == ()


@pytest.mark.parametrize(("module", "kind"), [(USUAL, "desoto"), (PVSYST, "pvsyst")])
def test_predictions_lie_within_their_standard_errors(module, kind):
    at = np.array([200.0, 1000, 1000]), np.array([25.0, 25, 65])
    true, scores = pvlab.key_points(*five(module[0], *at)), []
    for seed in range(20):
        found = pvlab.fit_matrix(matrix_of(module, noise=1e-3, seed=seed), model=kind).predict(
            *at, stderr=True
        )
        scores += [(found[name] - true[name]) / found[f"{name}_stderr"] for name in true]
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.15


def test_rows_that_contradict_the_rest_are_named_and_left_out():
    kept = (T > 15) | (E <= 200)
    table = matrix_of(PVSYST, E[kept], T[kept], noise=2e-4)
    table.loc[:1, ["v_oc", "v_mp"]] *= 0.87
    with pytest.warns(UserWarning, match=r"rows 1 \(.*\), 2 \(.*\) contradict the rest"):
        details = pvlab.fit_matrix(table).details
    assert np.flatnonzero(~details["used"]).tolist() == [0, 1]
    np.testing.assert_allclose(details["p_mp_error"][:2], 1 / 0.87 - 1, atol=0.005)
    assert details.attrs["p_mp_rms"] < 0.002


def test_a_half_cut_cell_count_is_warned_of():
    with pytest.warns(UserWarning, match="half-cut module of 120 cells has 60 in series"):
        pvlab.fit_matrix(matrix_of(PVSYST), 120)


def test_an_unseen_shunt_is_not_blamed_on_the_conditions():
    with pytest.warns(UserWarning, match="shunt is too large to see"):
        model = pvlab.fit_matrix(matrix_of((USUAL[0] | {"R_sh_ref": 1e9}, 72), noise=3e-4), model="desoto")
    assert not any("narrow" in note for note in model.warnings)


def test_more_weight_on_power_trades_the_other_key_points_for_it():
    table = matrix_of(PVSYST)
    with pytest.warns(UserWarning, match="undetermined"):
        usual, favoured = (pvlab.fit_matrix(table, model="desoto", power_weight=w) for w in (3, 30))
    assert favoured.details.attrs["p_mp_rms"] < 0.9 * usual.details.attrs["p_mp_rms"]


def test_a_dropout_in_every_curve_is_screened_out():
    curves = curves_of(USUAL, sigma_v=0.002, sigma_i=0.0005)
    curves["current"][:, 70] = 0.0
    model = pvlab.fit_module(curves)
    assert model.details["used"].all() and errors(model, USUAL)[["R_s", "a_ref"]].abs().max() < 0.01
    with warnings.catch_warnings(action="ignore"):
        assert not pvlab.fit_module(curves, screen=False).details["used"].all()
