"""Translation, inferred conditions and the check against a rating, on modules whose truth pvlib gives."""

from dataclasses import replace

import numpy as np
import pytest
import shading
from module_samples import PVSYST, USUAL, five, matrix_of

import pvlab
from pvlab.extraction import has_flag
from pvlab.findings import as_finding, findings_of
from pvlab.models import translate
from pvlab.models.datasheet import to_model
from pvlab.models.translation import METHODS, check_rating
from pvlab.quantities import PARAMETERS

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

LIGHT, HEAT = np.array([400.0, 600, 800, 1100]), np.array([20.0, 55, 45, 65])
STC = np.array([1000.0]), np.array([25.0])
DEFECTS = {
    "none": lambda iph, i0, rs, rsh, a: (iph, i0, rs, rsh, a),
    "doubled Rs": lambda iph, i0, rs, rsh, a: (iph, i0, 2 * rs, rsh, a),
    "tenfold Rs": lambda iph, i0, rs, rsh, a: (iph, i0, 10 * rs, rsh, a),
    "soiled": lambda iph, i0, rs, rsh, a: (0.9 * iph, i0, rs, rsh, a),
    "shunted": lambda iph, i0, rs, rsh, a: (iph, i0, rs, 1 / (1 / rsh + 1 / 40), a),
    "lower Voc": lambda iph, i0, rs, rsh, a: (iph, 3 * i0, rs, rsh, a),
}


@pytest.fixture(scope="module")
def model():
    return pvlab.fit_matrix(matrix_of(PVSYST))


def measured(defect="none", light=LIGHT, heat=HEAT, module=PVSYST, **noise):
    parameters = DEFECTS[defect](*five(module[0], light, heat))
    return pvlab.simulate(*parameters, points=200, irradiance=light, temperature=heat, **noise)


def true_power(defect="none", at=STC, module=PVSYST):
    return pvlab.key_points(*DEFECTS[defect](*five(module[0], *at)))["p_mp"][0]


def power(curves):
    return (curves["voltage"] * curves["current"]).max("point").values


def string_of(curves, series, parallel=1):
    return curves.assign(voltage=curves["voltage"] * series, current=curves["current"] * parallel)


def shaded(light, heat, share):
    """Three substrings behind bypass diodes, of which one gets only `share` of the light."""
    iph, i0, rs, rsh, a = (x[:, None] for x in five(PVSYST[0], light, heat))
    grid = iph * np.linspace(1, 0, 20_000)
    lit, dim = (np.maximum(pvlab.voltage(grid, k * iph, i0, rs, rsh, a) / 3, -0.4) for k in (1, share))
    fine = 2 * lit + dim
    voltage = fine[:, -1:] * np.linspace(0, 1, 200)
    current = [np.interp(*rows) for rows in zip(voltage, fine, grid, strict=True)]
    return pvlab.make_curves(voltage, current, light, heat)


@pytest.mark.parametrize("defect", DEFECTS)
def test_a_translated_curve_is_the_defective_module_s_own(defect, model):
    found = translate(measured(defect), model)
    expected = pvlab.current(found["voltage"].values, *DEFECTS[defect](*five(PVSYST[0], *STC)))
    np.testing.assert_allclose(found["current"], expected, atol=0.02)
    np.testing.assert_allclose(power(found), true_power(defect), rtol=2e-3)
    assert (found["irradiance"] == 1000).all() and (found["source_temperature"] == HEAT).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("defect", ["none", "doubled Rs", "soiled"])
def test_every_method_keeps_a_loss_of_power_in_noise(method, defect, model):
    found = translate(measured(defect, sigma_v=0.005, sigma_i=0.002), model, 1000, 50, method)
    np.testing.assert_allclose(power(found), true_power(defect, (STC[0], np.array([50.0]))), rtol=0.01)


def test_a_model_s_known_misfit_is_not_carried_along():
    def excess(heat):
        """Of the model's power over the module's."""
        return 0.004 * ((heat - 25) / 25) ** 2

    rng = np.random.default_rng(0)
    unaware = pvlab.fit_matrix(matrix_of(PVSYST, rng.uniform(300, 1100, 300), rng.uniform(10, 70, 300)))
    aware = replace(
        unaware, details=unaware.details.assign(p_mp_error=excess(unaware.details["temperature"]))
    )
    curves = string_of(measured(), 1, 1 / (1 + excess(HEAT))[:, None])
    known, unknown = (np.abs(power(translate(curves, x)) / true_power() - 1).max() for x in (aware, unaware))
    assert known < 0.001 and unknown > 0.009


def test_the_procedures_follow_their_equations(model):
    curves = measured(light=LIGHT[1:2], heat=HEAT[1:2])
    v, i = pvlab.curves.points(curves)
    found = translate(curves, model, method="iec60891_1")
    c, (v2, i2) = found.attrs, pvlab.curves.points(found)
    np.testing.assert_allclose(i2, i + i[0] * (1000 / 600 - 1) - 30 * c["alpha"], rtol=1e-5)
    np.testing.assert_allclose(v2, v - c["R_s"] * (i2 - i) + 30 * c["kappa"] * i2 - 30 * c["beta"], atol=5e-3)
    assert c["alpha"] == pytest.approx(0.004, rel=0.01)
    found = translate(curves, model, method="iec60891_2")
    v2, i2 = pvlab.curves.points(found)
    np.testing.assert_allclose(i2, i / 0.6 / (1 + 30 * found.attrs["alpha"]), atol=1e-9)
    assert v2[-1] == pytest.approx(model.predict(1000, 25)["v_oc"], rel=3e-3)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.8])
def test_a_step_stays_a_step(share, model):
    with pytest.warns(UserWarning, match="stepped"):
        found = check_rating(shaded(LIGHT, HEAT, share), model)
    error = 100 * np.abs(found["p_mp"] / power(shaded(*STC, share)) - 1)
    assert (error < 2).all() and (error < found["uncertainty_translation"]).all()
    assert (found["verdict"] == "below").all()


@pytest.mark.parametrize(
    ("losses", "light", "heat", "defect"),
    [((0, 1, 1), 500, 25, "none"), ((0, 0, 1), 500, 50, "none"), ((0, 0.5, 1), 700, 40, "doubled Rs")],
)
def test_no_step_is_too_small_or_too_large_for_the_check(losses, light, heat, defect, model):
    shares = 1 - np.outer([0, 0.005, 0.01, 0.015, 0.02, 0.03, 0.08, 0.2], losses)

    def sweeps(light, heat, points):
        values = DEFECTS[defect](*five(PVSYST[0], np.array([light]), np.array([heat])))
        module = dict(zip(PARAMETERS, np.ravel(values), strict=True))
        return np.stack([shading.shaded(each, module, points) for each in shares], axis=1)

    readings = sweeps(light, heat, 100)
    readings += np.random.default_rng(0).standard_normal(readings.shape) * [[[0.01]], [[0.002]]]
    curves = pvlab.make_curves(*readings, light, heat)
    with pytest.warns(UserWarning, match="stepped"):
        found = check_rating(curves, model, irradiance_error=0, temperature_error=0, tracer_error=0)
    error = 100 * (found["p_mp"].values / sweeps(1000, 25, 600).prod(0).max(1) - 1)
    assert (np.abs(error) < np.minimum(found["uncertainty"], 1.2)).all()
    # The check and the fit have one test of steps, and the power does not leap at its threshold.
    assert np.array_equal(found["warning"] != "", has_flag(pvlab.fit_curves(curves), "steps"))
    assert np.abs(np.diff(error)).max() < 1.5


def test_a_bypassed_substring_keeps_two_thirds_of_the_power(model):
    with pytest.warns(UserWarning, match="cells are bypassed"):
        found = translate(string_of(measured(), 2 / 3), model)
    np.testing.assert_allclose(power(found), 2 / 3 * true_power(), rtol=2e-3)


def test_a_dead_module_costs_its_share_of_a_string(model):
    found = check_rating(string_of(measured(), 17), model, modules_in_series=18)
    np.testing.assert_allclose(found["deviation"], -100 / 18, atol=0.1)


def test_conditions_come_from_isc_and_voc(model):
    found = model.conditions(measured().drop_vars(["irradiance", "temperature"]))
    np.testing.assert_allclose(found["irradiance"], LIGHT, rtol=1e-4)
    np.testing.assert_allclose(found["temperature"], HEAT, atol=0.02)


def test_inferred_irradiance_hides_a_loss_of_current_and_says_so(model):
    with pytest.warns(UserWarning, match="a loss of current cannot be seen"):
        found = check_rating(measured("soiled").drop_vars("irradiance"), model)
    assert (found["verdict"] == "no loss seen").all() and np.abs(found["deviation"]).max() < 0.5


@pytest.mark.parametrize("told", ["arguments", "cells", "nothing"])
def test_strings(told, model):
    curves, counts = string_of(measured("doubled Rs"), 12, 2), {"strings_in_parallel": 2}
    if told == "nothing":
        with pytest.warns(UserWarning, match="taken as (12 modules|2 strings)"):
            found = check_rating(curves, model)
    elif told == "cells":
        found = check_rating(curves.assign(cells_in_series=720), model, **counts)
    else:
        found = check_rating(curves, model, modules_in_series=12, **counts)
    np.testing.assert_allclose(found["p_mp"], 24 * true_power("doubled Rs"), rtol=2e-3)
    np.testing.assert_allclose(found["rated_power"], 24 * true_power(), rtol=1e-6)


def test_verdicts(model):
    def verdict(factor, **options):
        return set(check_rating(measured(), model, rating=factor * true_power(), **options)["verdict"].values)

    assert [verdict(x) for x in (0.95, 1.02, 1.05)] == [{"meets"}, {"within uncertainty"}, {"below"}]
    assert verdict(1.05, tolerance=10) == {"meets"}
    assert verdict(1.02, irradiance_error=0.5, temperature_error=0.5, tracer_error=0.5) == {"below"}


def test_a_power_too_high_to_believe_does_not_pass(model):
    with pytest.warns(UserWarning, match="over 15 % above"):
        assert (check_rating(string_of(measured(), 1, 1.3), model)["verdict"] == "no verdict").all()


def test_the_uncertainty_covers_misreading_sensors():
    rng = np.random.default_rng(0)
    model = pvlab.fit_matrix(matrix_of(USUAL, noise=5e-4), model="desoto")
    light, heat = rng.uniform(500, 1100, 600), rng.uniform(20, 65, 600)
    curves = measured("doubled Rs", light, heat, USUAL, sigma_v=0.005, sigma_i=0.002)
    read = {"irradiance": light * rng.normal(1, 0.02, 600), "temperature": heat + rng.normal(0, 2, 600)}
    curves = curves.assign({name: ("curve", values) for name, values in read.items()})
    found = check_rating(curves, model, irradiance_error=3.92, temperature_error=3.92, tracer_error=0)
    error = 100 * np.abs(found["p_mp"] / true_power("doubled Rs", module=USUAL) - 1)
    assert 0.93 < (error < found["uncertainty"]).mean() < 0.98


@pytest.mark.parametrize("fault", ["dropout", "spike", "zeros past Voc"])
def test_a_tracer_s_fault_spoils_nothing(fault, model):
    parameters = [x[:, None] for x in five(PVSYST[0], LIGHT, HEAT)]
    voltage = pvlab.voltage(0, *parameters) * np.linspace(0, 1.1, 110)
    current = pvlab.current(voltage, *parameters) + np.random.default_rng(0).normal(0, 1e-3, voltage.shape)
    if fault == "zeros past Voc":
        current = np.maximum(current, 0)
    else:
        current[:, [20, 82]] *= 0 if fault == "dropout" else 1.3
    curves = pvlab.make_curves(voltage, current, LIGHT, HEAT)
    found = check_rating(curves, model)
    np.testing.assert_allclose(found["p_mp"], true_power(), rtol=3e-3)
    np.testing.assert_allclose(power(found), true_power(), rtol=3e-3)
    assert (found["points_left_out"] >= 2).all()
    np.testing.assert_allclose(found["deviation_v_oc"], 0, atol=0.2)
    np.testing.assert_allclose(model.conditions(curves)["temperature"], HEAT, atol=0.3)


def test_one_bad_curve_has_a_reason_and_leaves_the_rest(model):
    curves = measured()
    curves["current"][0] = 0.0
    curves["voltage"][1] *= 1.2
    with pytest.warns(UserWarning, match="1 of 4 curves: left out"):
        found = check_rating(curves, model)
    assert "dark" in found["reason"].values[0] and "another module" in found["reason"].values[1]
    assert found["current"][:2].isnull().all() and (found["verdict"][:2] == "no verdict").all()
    np.testing.assert_allclose(found["p_mp"][2:], true_power(), rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (
            lambda c: c.assign(cells_in_series=72),
            {},
            "72 cells in series, and the model's module has 60",
        ),
        (lambda c: string_of(c, 1.2), {}, "model is of another module"),
        (lambda c: string_of(c, 10).drop_vars("temperature"), {}, "give modules_in_series"),
        (lambda c: c.assign(irradiance=c["irradiance"] / 1000), {}, "suns"),
        (lambda c: c.assign(temperature=c["temperature"] + 273.15), {}, "kelvin"),
        (lambda c: c.assign(irradiance=c["irradiance"] / 10), {}, "a unit is wrong"),
        (lambda c: c, {"temperature": 298.15}, "kelvin"),
        (lambda c: c.assign(current=c["current"] / 1000), {}, "a unit of current is wrong"),
        (lambda c: c, {"irradiance": 1}, "W/m²"),
        (lambda c: c, {"irradiance": [800, 1000]}, "2 values for 4 curves"),
        (lambda c: c, {"temperature": [25, 25, np.nan, 25]}, "finite"),
        (lambda c: c, {"method": "iec"}, "method must be"),
        (lambda c: c, {"modules_in_series": 1.5}, "whole number"),
    ],
)
def test_bad_input_is_named(change, options, words, model):
    with pytest.raises(ValueError, match=words):
        translate(change(measured()), model, **options)


@pytest.mark.parametrize(("cells", "words"), [(66, "7 % above"), (54, "7 % below")])
def test_a_model_of_a_few_more_or_fewer_cells_is_warned_of(cells, words, model):
    with pytest.warns(UserWarning, match=words):
        translate(string_of(measured(), cells / 60), model)


def test_a_far_translation_is_warned_of(model):
    with pytest.warns(UserWarning, match="translated far"):
        translate(measured(light=np.array([150.0]), heat=np.array([25.0])), model)
    with pytest.warns(UserWarning, match="far beyond the conditions that the model was fitted to"):
        translate(measured(light=LIGHT[3:], heat=HEAT[3:]), model, temperature=100)


@pytest.mark.parametrize("method", METHODS)
def test_each_curve_may_have_its_own_target(method, model):
    curves, light, heat = measured(), np.array([700.0, 700, 1000, 900]), np.array([30.0, 30, 60, 25])
    found = translate(curves, model, light, heat, method)
    np.testing.assert_allclose(
        power(found), pvlab.key_points(*five(PVSYST[0], light, heat))["p_mp"], rtol=0.01
    )
    np.testing.assert_array_equal(found["temperature"], heat)
    alone = translate(curves.isel(curve=[2]), model, found["irradiance"][2], 60, method)
    np.testing.assert_allclose(power(alone), power(found)[2], rtol=1e-5)
    assert "R_s" not in found.attrs and ("R_s" in alone.attrs) == (method != "model")


def from_datasheet(cells):
    cool, hot = (pvlab.key_points(*five(PVSYST[0], STC[0], np.array([t]))) for t in (25.0, 65.0))
    slope = {name: (hot[name] - cool[name]) / 40 for name in cool}
    points = (cool[name] for name in ("v_mp", "i_mp", "v_oc", "i_sc"))
    gamma = 100 * slope["p_mp"] / cool["p_mp"]
    sheet = pvlab.fit_datasheet(*points, slope["i_sc"], slope["v_oc"], cells, gamma_pmp=gamma, model="pvsyst")
    return to_model(sheet)


@pytest.mark.parametrize("cells", [None, 120])
def test_an_assumed_or_half_cut_count_in_a_datasheet_refuses_no_curve(cells, tmp_path):
    from_datasheet(cells).save(tmp_path / "model.nc")
    found = translate(measured().assign(cells_in_series=60), pvlab.load_model(tmp_path / "model.nc"))
    np.testing.assert_allclose(power(found), true_power(), rtol=0.02)


def test_a_soft_curve_keeps_a_doubled_resistance_in_weak_light():
    model = to_model(pvlab.fit_datasheet(68.5, 1.1, 88, 1.22, 0.0005, -0.25, 116))
    iph, i0, rs, rsh, a = model.parameters_at(np.array([300.0, 1000]), 25).values()
    curve = pvlab.simulate(iph[0], i0[0], 2 * rs[0], rsh[0], a[0], points=200, irradiance=300, temperature=25)
    true = pvlab.key_points(iph, i0, 2 * rs, rsh, a)["p_mp"][1]
    with pytest.warns(UserWarning, match="thin film|translated far"):
        assert power(translate(curve, model)) == pytest.approx(true, rel=0.002)


def test_a_string_longer_than_stated_is_warned_of(model):
    with pytest.warns(UserWarning, match="suits a longer string"):
        check_rating(string_of(measured(), 20), model, modules_in_series=19)


def test_an_iec_procedure_does_not_claim_to_keep_a_step(model):
    with pytest.warns(UserWarning, match="IEC procedure can miss"):
        translate(shaded(LIGHT[1:2], HEAT[1:2], 0.7), model, method="iec60891_1")


def codes(result, name="warning"):
    return {found.code for row in findings_of(result, name) for found in row}


def at_temperature(celsius):
    return measured(light=LIGHT[2:3], heat=np.array([float(celsius)])).drop_vars("temperature")


@pytest.mark.parametrize(
    ("within", "beyond", "code"),
    [
        (lambda: at_temperature(-40), lambda: at_temperature(-50), "impossible_temperature"),
        (lambda: at_temperature(105), lambda: at_temperature(115), "impossible_temperature"),
        (
            lambda: string_of(measured(), 1, 1.6).drop_vars("irradiance").isel(curve=[3]),
            lambda: string_of(measured(), 1, 1.7).drop_vars("irradiance").isel(curve=[3]),
            "impossible_irradiance",
        ),
        (lambda: string_of(measured(), 0.3), lambda: string_of(measured(), 0.2), "v_oc_far_too_low"),
        # Twice the model's Isc is two strings, and 1.6 times is no count of strings.
        (lambda: string_of(measured(), 1, 1.8), lambda: string_of(measured(), 1, 1.6), "i_sc_far_too_high"),
    ],
)
def test_a_curve_that_cannot_be_of_this_module_is_refused(within, beyond, code, model):
    with pytest.warns(UserWarning):
        assert codes(translate(within(), model), "reason") == set()
    with pytest.raises(ValueError) as error:
        translate(beyond(), model)
    assert as_finding(error.value).code == code


def test_a_string_that_states_the_cells_of_one_module_is_counted_by_its_voltage(model):
    with pytest.warns(UserWarning, match="taken as 2 modules"):
        found = check_rating(string_of(measured(), 2).assign(cells_in_series=60), model)
    np.testing.assert_allclose(found["p_mp"], 2 * true_power(), rtol=2e-3)


def test_a_rating_far_from_the_model_is_warned_of(model):
    assert codes(check_rating(measured(), model, rating=1.17 * true_power())) == set()
    with pytest.warns(UserWarning, match="give one module's"):
        check_rating(measured(), model, rating=1.23 * true_power())


def test_the_models_own_warnings_reach_the_check(tmp_path):
    model = to_model(pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, 0.004, -0.12, 60, model="pvsyst"))
    curves = pvlab.simulate(**model.parameters_at(LIGHT, HEAT), irradiance=LIGHT, temperature=HEAT)
    with pytest.warns(UserWarning, match="the model: gamma_pmp is not given"):
        pvlab.save(check_rating(curves, model), tmp_path / "check.nc")
    for (found,) in findings_of(pvlab.load(tmp_path / "check.nc")):
        assert (found.code, found.values["found"].code) == ("of_model", "gamma_pmp_assumed")
