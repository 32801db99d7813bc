"""The models decide by the codes of their findings, never by the words, and old files keep their effect."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from module_samples import USUAL, errors, matrix_of

import pvlab
from pvlab.findings import as_finding, findings_of, words
from pvlab.models._messages import WORDINGS
from pvlab.models.comparison import ideality_from_coefficients
from pvlab.models.datasheet import to_model
from pvlab.models.logger import fit_logger, most_probable_temperature
from pvlab.models.translation import check_rating

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHEET = dict(v_mp=41.96, i_mp=13.11, v_oc=49.9, i_sc=14.0, alpha_sc=0.0073, beta_voc=-0.128, model="pvsyst")
# As release 5027b53 worded them
STORED_WORDS = (
    "gamma_pmp is not given, and assumed to be -0.346 %/K, as is typical of crystalline silicon",
    "cells_in_series is not given, and assumed to be 72, which changes no prediction",
)


def hot_curve(model, **known):
    return pvlab.simulate(**model.parameters_at(1000, 70), irradiance=1000, temperature=70, **known)


def uncertainty(model):
    return check_rating(hot_curve(model), model)["uncertainty_translation"].item()


def effects(model):
    """The uncertainty, which an assumed gamma_pmp widens, and the reason, which an assumed count spares."""
    return uncertainty(model), pvlab.translate(hot_curve(model, cells_in_series=66), model)["reason"].item()


@pytest.fixture
def reworded(monkeypatch):
    def reword():
        for code in WORDINGS:
            monkeypatch.setitem(WORDINGS, code, "other words; in two parts")

    return reword


def test_rewording_changes_no_uncertainty_and_no_assumed_count(reworded):
    before = effects(to_model(pvlab.fit_datasheet(**SHEET)))
    reworded()
    model = to_model(pvlab.fit_datasheet(**SHEET))
    assert model.warnings == ("other words; in two parts",) * 2
    assert effects(model) == before and before[1] == ""
    # A quarter of the correction for temperature, against a tenth where gamma_pmp was given
    given = to_model(pvlab.fit_datasheet(**SHEET, gamma_pmp=-0.346))
    correction = 100 * (1 - given.predict(1000, 70)["p_mp"] / given.predict(1000, 25)["p_mp"])
    assert (before[0], uncertainty(given)) == pytest.approx((correction / 4, correction / 10), abs=0.01)


def test_the_words_alone_decide_nothing():
    model = to_model(pvlab.fit_datasheet(**SHEET, gamma_pmp=-0.346, cells_in_series=72))
    assert uncertainty(replace(model, warnings=STORED_WORDS)) == uncertainty(model)


def test_a_contradicted_beta_voc_is_dropped_under_any_wording(reworded):
    reworded()
    model = pvlab.fit_matrix(matrix_of(USUAL, noise=1e-3), model="desoto", beta_voc=-0.12)
    assert [found.code for found in model.warnings] == ["coefficient_contradicted"]
    assert model.parameters == pvlab.fit_matrix(matrix_of(USUAL, noise=1e-3), model="desoto").parameters
    assert abs(errors(model, USUAL)["EgRef"]) < 0.02


@pytest.mark.parametrize("name", ["fit.nc", "fit.csv", "model.nc"])
@pytest.mark.parametrize("as_released", [False, True])
def test_a_stored_datasheet_keeps_its_effects(name, as_released, tmp_path):
    sheet = pvlab.fit_datasheet(**SHEET)
    model, path = to_model(sheet), tmp_path / name
    if name == "model.nc":
        model.save(path)
        stored = pvlab.load(path)
        if as_released:
            del stored.attrs["warnings_findings"]
            stored.attrs["warnings"] = "\n".join(STORED_WORDS)
    else:
        old = sheet.drop_vars("findings").assign(warning=("curve", ["; ".join(STORED_WORDS)]))
        stored = old if as_released else sheet
    pvlab.save(stored, path)
    loaded = pvlab.load_model(path)
    assert [found.code for found in loaded.warnings] == ["gamma_pmp_assumed", "cells_in_series_assumed"]
    assert effects(loaded) == (pytest.approx(uncertainty(model)), "")


def test_a_warning_that_holds_a_semicolon_is_one_finding_with_its_option():
    model = to_model(pvlab.fit_datasheet(**SHEET, gamma_pmp=-0.346))
    curve = hot_curve(model)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = pvlab.translate(curve.assign(voltage=3 * curve["voltage"]), model)
    (found,) = findings_of(result)[0]
    assert (found.code, found.values["count"]) == ("modules_counted", 3)
    (shown,) = [as_finding(item.message) for item in caught]
    assert shown.code == found.code
    assert "; give <modules_in_series> to be sure" in words(shown, lambda name, value: f"<{name}>")


def test_each_row_of_a_batch_has_its_own_findings():
    sheets = pvlab.fit_datasheet(**SHEET | {"v_mp": [41.96, 60, np.nan]}, cells_in_series=72)
    codes = [
        [found.code for found in row] for name in ("warning", "reason") for row in findings_of(sheets, name)
    ]
    assert codes == [["gamma_pmp_assumed"], [], [], [], ["peak_misplaced"], ["missing"]]


@pytest.mark.parametrize("kind", ["desoto", "cec", "pvsyst"])
def test_an_ideality_near_a_half_gets_the_advice_to_count_half_cut_cells_once(kind):
    sheets = pvlab.fit_datasheet(**SHEET | {"model": kind}, cells_in_series=[144, 72], gamma_pmp=-0.34)
    advice = [[found for found in row if found.code == "half_cut"] for row in findings_of(sheets)]
    assert 0.4 < sheets["n"][0] < 0.6 and advice[1] == []
    assert advice[0][0].endswith("count them once, with cells_in_series=72")


@pytest.mark.parametrize(
    ("within", "beyond", "name", "code"),
    [
        ({"dEgdT": -0.0018}, {"dEgdT": -0.0022}, "reason", "out_of_range"),
        ({"rated_power": 600}, {"rated_power": 612}, "warning", "extra_out_of_range"),
        ({"low_light_efficiency": 0.97}, {"low_light_efficiency": 0.55}, "warning", "low_light_missed"),
    ],
)
def test_a_datasheets_value_that_cannot_be_right_is_named(within, beyond, name, code):
    found = [findings_of(pvlab.fit_datasheet(**SHEET, **values), name)[0] for values in (within, beyond)]
    assert [code in [x.code for x in row] for row in found] == [False, True]


def test_an_irradiance_that_no_sun_gives_is_warned_of():
    table = matrix_of(USUAL)
    model = pvlab.fit_matrix(table.assign(irradiance=3 * table["irradiance"]), model="desoto")
    assert model.warnings[0].code == "irradiance_high"


def test_a_temperature_below_absolute_zero_is_refused_everywhere():
    model, table = to_model(pvlab.fit_datasheet(**SHEET)), matrix_of(USUAL)
    curves = hot_curve(model, cells_in_series=72).assign(temperature=-300)
    one_row = table.assign(temperature=np.where(table.index == 3, -300, table["temperature"]))
    calls = [
        lambda: model.predict(1000, -300),
        lambda: model.current(10, 1000, [25, -300]),
        lambda: model.conditions(curves),
        lambda: pvlab.translate(curves, model),
        lambda: pvlab.translate(hot_curve(model), model, temperature=-300),
        lambda: check_rating(curves, model),
        lambda: pvlab.fit_module(curves),
        lambda: pvlab.fit_matrix(one_row),
        lambda: fit_logger(table.assign(temperature=-300)),
        lambda: most_probable_temperature(table["irradiance"], np.full(len(table), -300)),
        lambda: ideality_from_coefficients(3.8, 21.1, 0.0032, -0.08, temperature=-300),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="-300 °C.* below absolute zero"):
            call()


def test_a_loggers_mark_for_a_missing_temperature_costs_only_its_row():
    table = matrix_of(USUAL)
    table.loc[3, "temperature"] = -9999
    details = pvlab.fit_matrix(table, model="desoto").details
    assert np.flatnonzero(~details["used"]).tolist() == [3]
    assert findings_of(details, "reason")[3][0].code == "condition_missing"
