"""Module models from synthetic outdoor curves as they come: with a real sensor, the night, and shade."""

import warnings

import numpy as np
import pandas as pd
import pytest
from module_samples import HANSEN, PVSYST, USUAL, E, T, curves_of, five, matrix_of

import pvlab
from pvlab.findings import findings_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NOISE = dict(points=40, sigma_v=0.003, sigma_i=0.001)


def weather(count=120, seed=0):
    """Irradiances, and cell temperatures that follow them."""
    rng = np.random.default_rng(seed)
    light = rng.uniform(120, 1100, count)
    return light, 5 + 0.03 * light + rng.normal(0, 7, count)


def read(light, bias, noise=0.01, seed=1):
    """A sensor that is right at 1000 W/m², and off by `bias` at 200 W/m²."""
    return light * (
        1 + bias * (1000 - light) / 800 + np.random.default_rng(seed).normal(0, noise, len(light))
    )


def outdoors(bias, module=USUAL, conditions=None, **sensor):
    light, heat = conditions or weather()
    return curves_of(module, light, heat, **NOISE).assign(irradiance=("curve", read(light, bias, **sensor)))


def misses(model, module=USUAL):
    """The relative error of Rs, and the largest of Pmp at standard conditions, hot, and in weak light."""
    at = np.array([1000.0, 1000, 200]), np.array([25.0, 60, 25])
    power = model.predict(*at)["p_mp"] / pvlab.key_points(*five(module[0], *at))["p_mp"]
    return abs(model.parameters["R_s"] / module[0]["R_s"] - 1), np.abs(power - 1).max()


def from_i_sc(fit, *arguments, **options):
    with pytest.warns(UserWarning, match="taken from Isc"):
        return fit(*arguments, **options)


@pytest.mark.parametrize("bias", [0.15, -0.15, 0.05])
@pytest.mark.parametrize(("module", "kind"), [(USUAL, "desoto"), (PVSYST, "pvsyst")])
def test_a_sensor_that_is_off_in_weak_light_does_not_ruin_the_model(bias, module, kind):
    curves = outdoors(bias, module)
    model = from_i_sc(pvlab.fit_module, curves, kind)
    assert np.less(misses(model, module), [0.1, 0.01]).all()
    # The weak half of the range has its middle near 310 W/m².
    assert model.warnings[0].values["bias"] == pytest.approx(100 * bias * 690 / 800, abs=2)
    assert model.undetermined == ("alpha_sc",) and "cannot show alpha_sc" in model.warnings[0]
    np.testing.assert_array_equal(model.details["sensor_irradiance"], curves["irradiance"])
    np.testing.assert_allclose(model.details["irradiance"], weather()[0], rtol=0.012)


def test_a_believed_sensor_ruins_the_model_and_is_blamed_for_it():
    with warnings.catch_warnings(action="ignore"):
        model = pvlab.fit_module(outdoors(0.15), irradiance="sensor")
    assert misses(model)[0] > 0.5
    assert model.warnings[0].code == "sensor_disagrees" and "irradiance='auto'" in model.warnings[0]


def test_the_sandia_method_and_a_long_table_of_key_points_are_saved_too():
    assert np.less(misses(from_i_sc(pvlab.fit_module, outdoors(0.15), method="sandia")), [0.1, 0.01]).all()
    table = matrix_of(USUAL, *weather(), noise=2e-4).assign(irradiance=read(weather()[0], 0.15))
    assert np.less(misses(from_i_sc(pvlab.fit_matrix, table, model="desoto")), [0.1, 0.01]).all()


def test_a_laboratorys_matrix_keeps_its_irradiance_unless_told_otherwise():
    table = matrix_of(USUAL).assign(irradiance=read(E, 0.04, noise=0))
    with warnings.catch_warnings(action="ignore"):
        assert "sensor_irradiance" not in pvlab.fit_matrix(table, model="desoto").details
    assert misses(from_i_sc(pvlab.fit_matrix, table, model="desoto", irradiance="i_sc"))[0] < 0.1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("alpha", [0.0, 0.002, 0.0055])  # 0 to 0.09 %/K
def test_a_good_sensor_changes_nothing(alpha, seed):
    module = USUAL[0] | {"alpha_sc": alpha}, 72
    curves = outdoors(0, module, weather(60, seed), noise=0.005 * seed, seed=seed + 10)
    assert pvlab.fit_module(curves).parameters == pvlab.fit_module(curves, irradiance="sensor").parameters


def test_a_module_whose_isc_is_out_of_proportion_by_its_resistances_is_no_bad_sensor():
    curves = curves_of(HANSEN[3])
    assert pvlab.fit_module(curves).warnings == ()
    model = from_i_sc(pvlab.fit_module, curves, alpha_sc=0.0004, irradiance="i_sc")
    np.testing.assert_allclose(model.details["irradiance"], E, rtol=1e-3)


def test_a_given_alpha_is_used_and_one_in_other_units_is_still_refused():
    module = USUAL[0] | {"alpha_sc": 0.006}, 72
    curves = outdoors(0.15, module, (E, T), noise=0)
    given = from_i_sc(pvlab.fit_module, curves, alpha_sc=0.006)
    assert given.undetermined == () and misses(given, module)[1] < 0.002
    assert misses(from_i_sc(pvlab.fit_module, curves), module)[1] > 0.005
    with pytest.raises(ValueError, match="alpha_sc.*%/K"):
        pvlab.fit_module(curves, alpha_sc=0.1)


@pytest.mark.parametrize("bias", [0, 0.15])
def test_night_and_stepped_curves_are_left_out_and_counted(bias, tmp_path):
    curves, rng = outdoors(bias), np.random.default_rng(2)
    voltage, current = curves["voltage"].values, curves["current"].values
    night, stepped = np.arange(20), np.arange(20, 90)  # The sound curves are a minority.
    current[night], curves["irradiance"][night] = rng.normal(0, 1e-3, (20, 40)), rng.uniform(-2, 2, 20)
    current[stepped] *= np.where(voltage[stepped] > 0.4 * voltage[stepped, -1:], 0.7, 1)
    with warnings.catch_warnings(action="ignore"):
        pvlab.fit_module(curves).save(tmp_path / "model.nc")
    model = pvlab.load_model(tmp_path / "model.nc")
    codes = pd.Series([row[0].code if row else "" for row in findings_of(model.details, "reason")])
    assert set(codes[night]) <= {"no_light", "dark"} and (codes[90:] == "").mean() > 0.9
    assert (codes[stepped] == "not_one_diode").all() and "Left out 70: the curve has steps" in repr(model)
    assert misses(model)[0] < 0.1 and misses(model)[1] < 0.015


def test_twilight_is_left_out_when_isc_gives_the_irradiance():
    light, heat = weather()
    light[:3] = 30, 80, 120
    model = from_i_sc(pvlab.fit_module, outdoors(0.15, conditions=(light, heat)))
    assert model.details["used"].values[:3].tolist() == [False, False, True]


def test_a_sensor_that_only_scatters_widely_is_replaced():
    assert misses(from_i_sc(pvlab.fit_module, outdoors(0, noise=0.06)))[0] < 0.02


def test_an_unknown_source_is_refused():
    for fit, data in ((pvlab.fit_module, curves_of(USUAL)), (pvlab.fit_matrix, matrix_of(USUAL))):
        with pytest.raises(ValueError, match="irradiance must be one of auto, sensor, i_sc"):
            fit(data, irradiance="isc")
