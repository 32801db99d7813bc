"""The CEC and PVsyst models of a datasheet, judged by pvlib."""

import numpy as np
import pvlib
import pytest

import pvlab
from pvlab.models.datasheet import to_model, to_pvlib
from pvlab.quantities import KEY_POINTS

NAMES = ("v_mp", "i_mp", "v_oc", "i_sc", "alpha_sc", "beta_voc", "cells_in_series", "gamma_pmp")
MONO = dict(zip(NAMES, (41.65, 12.965, 49.5, 13.847, 0.005262, -0.13959, 72, -0.36), strict=True))
CDTE = dict(zip(NAMES, (179.4, 2.37, 215.0, 2.63, 0.00105, -0.602, 264, -0.32), strict=True))
SQUARE = dict(zip(NAMES, (31.0, 8.6, 38.2, 8.98, 0.004, -0.13, 60, -0.45), strict=True))
MODELS = ("desoto", "cec", "pvsyst")


def by_pvlib(fit, irradiance, temperature, method="lambertw"):
    calcparams = getattr(pvlib.pvsystem, f"calcparams_{fit.attrs['model']}")
    return pvlib.pvsystem.singlediode(*calcparams(irradiance, temperature, **to_pvlib(fit)), method=method)


def hot_power(sheet):
    return sheet["v_mp"] * sheet["i_mp"] * (1 + 0.4 * sheet["gamma_pmp"])


@pytest.mark.parametrize("sheet", [MONO, CDTE, SQUARE])
def test_pvsyst_meets_the_key_points_and_both_lines(sheet):
    fit = pvlab.fit_datasheet(**sheet, model="pvsyst")
    standard, hot = by_pvlib(fit, 1000.0, 25.0), by_pvlib(fit, 1000.0, 65.0)
    for name in KEY_POINTS[:4]:
        assert standard[name] == pytest.approx(sheet[name], rel=1e-4)
    assert hot["p_mp"] == pytest.approx(hot_power(sheet), rel=1e-6)
    assert hot["v_oc"] == pytest.approx(sheet["v_oc"] + 40 * sheet["beta_voc"], rel=1e-6)
    assert "not met" not in fit.warning.item()


@pytest.mark.parametrize("sheet", [MONO, CDTE, SQUARE])
def test_cec_meets_gamma_and_its_adjusted_beta_and_reports_a_raised_isc(sheet):
    fit = pvlab.fit_datasheet(**sheet, model="cec")
    assert by_pvlib(fit, 1000.0, 65.0)["p_mp"] == pytest.approx(hot_power(sheet), rel=1e-6)
    beta = by_pvlib(fit, 1000.0, 25.5)["v_oc"] - by_pvlib(fit, 1000.0, 24.5)["v_oc"]
    assert beta == pytest.approx(sheet["beta_voc"] * (1 + fit.Adjust.item() / 100), rel=1e-4)
    raised = by_pvlib(fit, 1000.0, 25.0)["i_sc"] / sheet["i_sc"] - 1
    assert (raised > 1e-6) == (sheet is SQUARE) == ("i_sc is raised" in fit.warning.item())
    assert fit.i_sc.item() == pytest.approx(fit.i_sc_datasheet.item() * (1 + raised))


def test_known_cec_parameters_come_back():
    true = {"a_ref": 2.6373, "I_L_ref": 5.114, "I_o_ref": 8.196e-10, "R_sh_ref": 381.68, "R_s": 1.065}
    true |= {"alpha_sc": 0.004539, "Adjust": 8.7}
    temperatures = np.array([25, 24.9, 25.1, 65])
    at = pvlib.pvsystem.singlediode(*pvlib.pvsystem.calcparams_cec(1000.0, temperatures, **true))
    beta, gamma = (at.v_oc[2] - at.v_oc[1]) / 0.2 / 1.087, 2.5 * (at.p_mp[3] / at.p_mp[0] - 1)
    fit = pvlab.fit_datasheet(*at.loc[0, list(NAMES[:4])], 0.004539, beta, gamma_pmp=gamma, model="cec")
    assert {name: to_pvlib(fit)[name] for name in true} == pytest.approx(true, rel=1e-3)


def test_desoto_shows_its_own_gamma_and_names_the_model_that_meets_the_given_one():
    plain = pvlab.fit_datasheet(**MONO | {"gamma_pmp": None})
    own = 2.5 * (by_pvlib(plain, 1000.0, 65.0)["p_mp"] / (41.65 * 12.965) - 1)
    assert plain.gamma_pmp.item() == pytest.approx(own, rel=1e-5) and plain.warning.item() == ""
    assert pvlab.fit_datasheet(**MONO | {"gamma_pmp": own}).warning.item() == ""
    missed = pvlab.fit_datasheet(**MONO | {"gamma_pmp": "-0.4 %/°C"})
    assert "gamma_pmp is not met" in missed.warning.item() and "pvsyst" in missed.warning.item()
    assert to_pvlib(missed) == to_pvlib(plain)


@pytest.mark.parametrize(("model", "limit", "share"), [("pvsyst", 0.005, 0.995), ("cec", 0.015, 0.98)])
def test_the_cec_list_when_hot(model, limit, share):
    listed = pvlib.pvsystem.retrieve_sam("CECMod").T.iloc[::7]
    theirs = ("V_mp_ref", "I_mp_ref", "V_oc_ref", "I_sc_ref", "alpha_sc", "beta_oc", "N_s", "gamma_r")
    sheet = {name: listed[column].to_numpy(float) for name, column in zip(NAMES, theirs, strict=True)}
    hot = by_pvlib(pvlab.fit_datasheet(**sheet, model=model), np.full(len(listed), 1000.0), 65.0)
    assert np.mean(abs(hot["p_mp"] / hot_power(sheet) - 1) < limit) >= share


@pytest.mark.parametrize(
    ("sheet", "given", "moved"), [(MONO, 0.97, False), (CDTE, "92 %", False), (SQUARE, 96, True)]
)
def test_pvsyst_meets_a_low_light_efficiency(sheet, given, moved):
    fit = pvlab.fit_datasheet(**sheet, model="pvsyst", low_light_efficiency=given)
    power = by_pvlib(fit, np.array([1000.0, 200.0, 1000.0]), np.array([25.0, 25.0, 65.0]))["p_mp"]
    wanted = {0.97: 0.97, "92 %": 0.92, 96: 0.96}[given]
    rated = sheet["v_mp"] * sheet["i_mp"]
    np.testing.assert_allclose(power, [rated, 0.2 * wanted * rated, hot_power(sheet)], rtol=1e-5)
    assert ("v_mp is moved" in fit.warning.item()) == moved


def test_a_module_with_a_high_fill_factor_is_assumed_to_do_well_in_low_light():
    fit = pvlab.fit_datasheet(41.9, 13.15, 49.9, 14.0, 0.007, -0.13, 72, gamma_pmp=-0.34, model="pvsyst")
    assert by_pvlib(fit, 200.0, 25.0)["p_mp"] == pytest.approx(0.2 * 0.97 * 41.9 * 13.15)
    assert fit.v_mp.item() == pytest.approx(41.9) and fit.warning.item() == ""


@pytest.mark.parametrize("method", ["lambertw", "newton", "brentq", "chandrupatla"])
@pytest.mark.parametrize("model", MODELS)
def test_a_module_without_a_shunt_works_in_every_method_of_pvlib(model, method):
    fit = pvlab.fit_datasheet(**SQUARE, model=model)
    irradiance, temperature = (x.ravel() for x in np.meshgrid([1.0, 50, 200, 600, 1000, 1200], [-10, 25, 75]))
    ours = to_model(fit.isel(curve=0)).predict(irradiance, temperature)
    theirs = by_pvlib(fit, irradiance, temperature, method)
    for name in ("i_sc", "v_oc", "p_mp"):
        np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-5)


@pytest.mark.parametrize(("model", "assumed"), [("desoto", 2), ("cec", 3), ("pvsyst", 4)])
def test_what_is_missing_is_assumed_and_said_to_be(model, assumed):
    fit = pvlab.fit_datasheet(34.24, 9.49, 40.6, 10.16, model=model)
    assert fit.warning.item().count("assumed") == assumed and np.isnan(fit.beta_voc_datasheet.item())
    assert by_pvlib(fit, 1000.0, 25.0)["p_mp"] == pytest.approx(34.24 * 9.49)
    assert -0.45 < fit.gamma_pmp.item() < -0.3


def test_the_cell_count_changes_no_prediction():
    fits = pvlab.fit_datasheet(**MONO | {"cells_in_series": [72, 144, np.nan]}, model="pvsyst")
    power = by_pvlib(fits, np.full(3, 300.0), 50.0)["p_mp"]
    np.testing.assert_allclose(power, power[0], rtol=1e-7)


@pytest.mark.parametrize("gamma", [0.36, -0.0036, -1.9, "-0.36 V/K", "steep"])
def test_a_wrong_gamma_fails_only_the_row_and_the_model_that_need_it(gamma):
    sheets = MONO | {"gamma_pmp": [-0.36, gamma]}
    fits = pvlab.fit_datasheet(**sheets, model="pvsyst")
    assert fits.ok.values.tolist() == [True, False] and "gamma_pmp" in fits.reason.values[1]
    assert np.isnan(fits.mu_gamma.values[1])
    assert "left out" in pvlab.fit_datasheet(**sheets).warning.values[1]


@pytest.mark.parametrize("model", MODELS[1:])
def test_every_concave_datasheet_gets_a_curve_or_a_reason(model):
    i_mp, v_mp = (x.ravel() for x in np.meshgrid(*[np.linspace(0.501, 0.999, 25)] * 2))
    fits = pvlab.fit_datasheet(40 * v_mp, 9 * i_mp, 40.0, 9.0, 0.004, -0.12, gamma_pmp=-0.4, model=model)
    ok = fits.ok.values
    assert ok.mean() > 0.8 and (fits.reason.values[~ok] != "").all()
    np.testing.assert_allclose(fits.p_mp.values[ok], 360 * (i_mp * v_mp)[ok], rtol=1e-5)
    missed = abs(fits.gamma_pmp.values + 0.4) > 0.012
    assert all("gamma_pmp is not met" in text for text in fits.warning.values[missed])
    assert pvlab.fit_datasheet(*[[]] * 4, model=model).sizes["curve"] == 0


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
@pytest.mark.parametrize("model", MODELS)
def test_saved_fits_give_the_same_model(model, suffix, tmp_path):
    sheets = {name: [MONO[name], CDTE[name]] for name in NAMES}
    fits = pvlab.fit_datasheet(**sheets, model=model, label=["mono", "thin"], rated_power=[540, "425 Wp"])
    pvlab.save(fits, path := tmp_path / f"fits{suffix}")
    loaded = pvlab.load_model(path, label="thin")
    assert (loaded.model, loaded.rated_power, loaded.cells_in_series) == (model, 425, 264)
    assert loaded.to_pvlib() == pytest.approx(to_pvlib(fits.isel(curve=1)))
    with pytest.raises(ValueError, match=r"holds 2 modules; choose one by its label \(mono, thin\)"):
        pvlab.load_model(path)


def test_mistaken_calls_are_refused():
    with pytest.raises(ValueError, match="desoto, cec, pvsyst"):
        pvlab.fit_datasheet(**MONO, model="sapm")
    with pytest.raises(ValueError, match="these are 2"):
        to_model(pvlab.fit_datasheet(**MONO, label=None, EgRef=[1.1, 1.2]))
