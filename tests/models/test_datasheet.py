import numpy as np
import pandas as pd
import pvlib
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import pvlab
from pvlab.cli.datasheet import datasheet
from pvlab.extraction import spr
from pvlab.models.datasheet import to_pvlib
from pvlab.models.tables import read_datasheets
from pvlab.quantities import KEY_POINTS, PARAMETERS

NAMES = ("v_mp", "i_mp", "v_oc", "i_sc", "alpha_sc", "beta_voc", "cells_in_series")
MSX60 = dict(zip(NAMES, (17.1, 3.5, 21.1, 3.8, 0.0032, -0.08, 36), strict=True))
LARGE = dict(zip(NAMES, (41.65, 12.965, 49.5, 13.847, 0.005262, -0.13959, 72), strict=True))
CDTE = dict(zip(NAMES, (179.4, 2.37, 215.0, 2.63, 0.0004 * 2.63, -0.0028 * 215, 216), strict=True))
SQUARE = MSX60 | {"i_mp": 3.7}  # Too square for its beta_voc.


def by_pvlib(arguments, temperature=25.0):
    return pvlib.pvsystem.singlediode(*pvlib.pvsystem.calcparams_desoto(1000.0, temperature, **arguments))


def beta_by_pvlib(arguments):
    return (by_pvlib(arguments, 25.05)["v_oc"] - by_pvlib(arguments, 24.95)["v_oc"]) / 0.1


def parameters(sheets):
    return np.array([sheets[name].values for name in PARAMETERS]).squeeze()


def test_the_datasheet_on_which_pvlib_raises():
    fit = pvlab.fit_datasheet(**LARGE)
    np.testing.assert_allclose(parameters(fit), [13.86, 2.18e-11, 0.164, 140, 1.823], rtol=0.01)


@pytest.mark.parametrize("gap", [{}, {"EgRef": 1.475, "dEgdT": -0.0003}])
@pytest.mark.parametrize("sheet", [MSX60, LARGE, CDTE])
def test_pvlib_gives_back_the_key_points_and_beta(sheet, gap):
    fit = pvlab.fit_datasheet(**sheet, **gap)
    arguments = to_pvlib(fit)
    for name in KEY_POINTS[:4]:
        assert by_pvlib(arguments)[name] == pytest.approx(sheet[name], rel=1e-6)
    assert beta_by_pvlib(arguments) == pytest.approx(sheet["beta_voc"], rel=1e-5)
    assert "beta_voc" not in fit.warning.item()


@pytest.mark.parametrize(
    ("sheet", "name", "bound"),
    [(SQUARE, "resistance_shunt", np.inf), (MSX60 | {"v_mp": 18.3, "i_mp": 3.3}, "resistance_series", 0.0)],
)
def test_an_unreachable_beta_stops_at_a_bound_and_says_so(sheet, name, bound):
    fit = pvlab.fit_datasheet(**sheet)
    arguments = to_pvlib(fit)
    assert fit[name].item() == bound
    assert "beta_voc is not met" in fit.warning.item() and "-0.08 V/K" in fit.warning.item()
    for point in KEY_POINTS[:4]:
        assert by_pvlib(arguments)[point] == pytest.approx(sheet[point], rel=1e-6)
    assert fit.beta_voc.item() == pytest.approx(beta_by_pvlib(arguments), abs=1e-6)  # pvlib rounds Voc.
    # Nothing physical comes nearer: the SPR method has the largest nNsVth that the key points allow.
    largest = spr.from_key_points(*(sheet[point] for point in KEY_POINTS[:4])).nNsVth
    assert fit.nNsVth.item() == pytest.approx(largest, rel=1e-4)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-3, 3), st.floats(-0.3, 3.2), st.floats(14, 40), st.floats(0.001, 0.2), st.floats(0.7, 3))
def test_known_parameters_come_back_at_any_scale(log_amps, log_volts, sharpness, series, log_shunt):
    amps, volts = 10**log_amps, 10**log_volts
    true = [amps, amps * np.exp(-sharpness), series * volts / amps, 10**log_shunt * volts / amps]
    true.append(volts / sharpness)
    arguments = dict(zip(("I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref"), true, strict=True))
    arguments["alpha_sc"] = 5e-4 * amps
    points = pvlab.key_points(*true)
    fit = pvlab.fit_datasheet(*(points[name] for name in NAMES[:4]), 5e-4 * amps, beta_by_pvlib(arguments))
    np.testing.assert_allclose(parameters(fit), true, rtol=1e-3)


def test_every_concave_datasheet_gets_a_physical_answer_or_a_reason():
    i_mp, v_mp = (x.ravel() for x in np.meshgrid(*[np.linspace(0.501, 0.999, 60)] * 2))
    fits = pvlab.fit_datasheet(40 * v_mp, 9 * i_mp, 40.0, 9.0, 0.004, -0.12)
    ok = fits.ok.values
    assert ok[(np.minimum(i_mp, v_mp) > 0.55) & (np.maximum(i_mp, v_mp) < 0.97)].all()
    assert all("knee" in reason for reason in fits.reason.values[~ok])
    assert (parameters(fits)[:, ok] >= 0).all()
    for name, wanted in (("i_mp", 9 * i_mp[ok]), ("v_mp", 40 * v_mp[ok]), ("i_sc", 9), ("v_oc", 40)):
        np.testing.assert_allclose(fits[name].values[ok], wanted, rtol=1e-6)


def test_the_cec_list_checked_by_pvlib():
    cec = pvlib.pvsystem.retrieve_sam("CECMod").T
    theirs = ("V_mp_ref", "I_mp_ref", "V_oc_ref", "I_sc_ref", "alpha_sc", "beta_oc", "N_s")
    sheet = {name: cec[column].to_numpy(float) for name, column in zip(NAMES, theirs, strict=True)}
    fits = pvlab.fit_datasheet(**sheet)
    ok = fits.ok.values
    assert ok.mean() >= 0.995
    assert all("%/K" in reason for reason in fits.reason.values[~ok])
    arguments = to_pvlib(fits.isel(curve=ok))
    at = [pvlib.pvsystem.calcparams_desoto(np.full(ok.sum(), 1000.0), t, **arguments) for t in (25, 24, 26)]
    points = pvlib.pvsystem.singlediode(*at[0])
    for name in KEY_POINTS[:4]:
        np.testing.assert_allclose(points[name], sheet[name][ok], rtol=1e-5)
    beta = (pvlib.pvsystem.v_from_i(0.0, *at[2]) - pvlib.pvsystem.v_from_i(0.0, *at[1])) / 2
    warned = np.char.find(fits.warning.values[ok], "beta_voc is not met") >= 0
    np.testing.assert_allclose(beta[~warned], sheet["beta_voc"][ok][~warned], rtol=1e-4)
    assert (beta[warned] > sheet["beta_voc"][ok][warned] * (1 + 1e-4)).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"i_mp": 3.9}, "i_mp (3.9 A) must be below i_sc (3.8 A)"),
        ({"i_mp": 3.8}, "i_mp (3.8 A) must be below"),
        ({"v_mp": 21.1}, "v_mp (21.1 V) must be below v_oc"),
        ({"v_mp": 9.0}, "v_mp (9 V) must be above half"),
        ({"v_mp": 21.09}, "knee"),
        ({"beta_voc": 0.08}, "beta_voc must be negative, not 0.08"),
        ({"beta_voc": -0.38}, "beta_voc -0.38 V/K"),
        ({"beta_voc": -80.0}, "mV/K"),
        ({"beta_voc": -0.0038}, "1/K"),
        ({"alpha_sc": 0.065}, "alpha_sc 0.065 A/K"),
        ({"alpha_sc": 3.2}, "mA/K"),
        (LARGE | {"beta_voc": -0.35}, "beta_voc -0.35 V/K"),
        (LARGE | {"alpha_sc": 0.038}, "alpha_sc 0.038 A/K"),
        (CDTE | {"alpha_sc": 0.04, "beta_voc": -0.28}, "%/K"),
        (dict(zip(NAMES, (0.45, 5.25, 0.55, 5.5, 0.003, 0.00275, 1), strict=True)), "must be negative"),
        ({"i_sc": np.nan}, "i_sc is missing"),
        ({"i_sc": None}, "i_sc is missing"),
        ({"v_oc": np.inf}, "v_oc must be finite"),
        ({"i_sc": -3.8}, "i_sc must be positive"),
        ({"cells_in_series": 0}, "cells_in_series"),
        ({"cells_in_series": 36.5}, "36.5"),
        ({"v_oc": "21,1"}, "'21,1'"),
        ({"v_oc": "21.1 A"}, "'21.1 A'"),
        ({"beta_voc": "-0.2 %/°F"}, "°F"),
    ],
)
def test_a_bad_row_fails_alone_and_names_its_value(change, words):
    bad = MSX60 | change
    fits = pvlab.fit_datasheet(**{name: [MSX60[name], bad[name], LARGE[name]] for name in NAMES})
    assert fits.ok.values.tolist() == [True, False, True]
    assert words in fits.reason.values[1] and fits.warning.values[1] == ""
    assert np.isnan(parameters(fits)[:, 1]).all()
    np.testing.assert_array_equal(parameters(fits)[:, 2], parameters(pvlab.fit_datasheet(**LARGE)))
    with pytest.raises(ValueError, match="has no fit"):
        to_pvlib(fits.isel(curve=1))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cells_in_series": 72}, "ideality factor 0.48"),
        (CDTE | {"beta_voc": -0.28}, "not in %/K"),
        (LARGE | {"beta_voc": -0.282}, "-0.282 V/K"),
    ],
)
def test_doubtful_input_gets_a_warning(change, words):
    fit = pvlab.fit_datasheet(**MSX60 | change)
    assert fit.ok.item() and words in fit.warning.item()


@pytest.mark.parametrize(
    "change",
    [
        {"alpha_sc": "0.04 %/K", "beta_voc": "−0.28%/°C"},
        {"alpha_sc": "1.052mA/K", "beta_voc": "-602 mV/K", "i_sc": "2630 mA"},
        {"alpha_sc": "400 ppm/K", "beta_voc": "-0.0028 1/K"},
        {"beta_voc": "-0.0028/K"},
    ],
)
def test_values_may_carry_units(change):
    fit = pvlab.fit_datasheet(**CDTE | change)
    np.testing.assert_allclose(parameters(fit), parameters(pvlab.fit_datasheet(**CDTE)), rtol=1e-9)


def test_the_result_is_a_fit():
    fit = pvlab.fit_datasheet(**MSX60, label="MSX60")
    assert dict(fit.sizes) == {"curve": 1}
    assert all("units" in variable.attrs for variable in fit.values())
    assert (fit.reason.item(), fit.warning.item(), fit.temperature.item()) == ("", "", 25.0)
    assert fit.n.item() == pytest.approx(fit.nNsVth.item() / (36 * 0.0256926), rel=1e-5)
    assert np.isnan(fit.p_mp_stderr.item()) and fit.rmse.item() < 1e-9
    assert pvlab.fit_datasheet(*[[]] * 7).sizes["curve"] == 0


def test_arguments_that_do_not_line_up_are_refused():
    with pytest.raises(ValueError, match="v_mp has 2, i_mp has 3"):
        pvlab.fit_datasheet(**MSX60 | {"v_mp": [17.1] * 2, "i_mp": [3.5] * 3})
    with pytest.raises(ValueError, match="different indexes"):
        pvlab.fit_datasheet(**MSX60 | {"v_mp": pd.Series([17, 18]), "i_mp": pd.Series([3.5, 3.4], [1, 0])})


def command(*arguments):
    app = typer.Typer()
    app.command()(datasheet)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


FLAGS = [part for name, value in LARGE.items() for part in ("--" + name.replace("_", "-"), value)]
TABLE = """Name,Vmpp (V),Impp (mA),Voc,Isc [A],alpha (%/K),beta (%/°C),Cells
CdTe,179.4,2370,215,2.63,0.04,-0.28,216
swapped,215,2370,179.4,2.63,0.04,-0.28,216
"""


def test_the_command_fits_one_datasheet(tmp_path):
    assert "1.823" in command(*FLAGS, "-o", tmp_path / "fit.nc")
    assert to_pvlib(pvlab.load(tmp_path / "fit.nc")) == to_pvlib(pvlab.fit_datasheet(**LARGE))
    with pytest.raises(ValueError, match="must be negative"):
        command(*FLAGS, "--beta-voc", "0.1")
    with pytest.raises(ValueError, match="give --v-mp"):
        command(*FLAGS[2:])


def test_the_command_fits_a_table_with_units_in_its_headings(tmp_path):
    table = tmp_path / "list.csv"
    table.write_text(TABLE, encoding="utf-8")
    assert "row 2 failed: v_mp (215 V)" in command(table, "-o", tmp_path / "fits.csv")
    fits = pvlab.load(tmp_path / "fits.csv")
    assert fits.label.values.tolist() == ["CdTe", "swapped"]
    assert to_pvlib(fits.isel(curve=0)) == pytest.approx(to_pvlib(pvlab.fit_datasheet(**CDTE)))
    with pytest.raises(ValueError, match="would overwrite an input"):
        command(table, "-o", table)
    with pytest.raises(ValueError, match="has a column for v_oc"):
        command(table, "--voc", 3)
    assert table.read_text(encoding="utf-8") == TABLE


def test_two_columns_for_one_value_are_refused(tmp_path):
    table = tmp_path / "list.csv"
    table.write_text("Vmpp,Umpp,Imp\n17,18,3.5\n")
    with pytest.raises(ValueError, match="could each be v_mp"):
        read_datasheets(table)
    assert read_datasheets(table, columns={"v_mp": "Umpp"})["v_mp"].tolist() == [18]
