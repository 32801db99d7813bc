import numpy as np
import pandas as pd
import pytest
from module_samples import USUAL, five
from pvlib.pvsystem import singlediode
from scipy.optimize import brentq

import pvlab
from pvlab.models.logger import LoggerModel, fit_logger, most_probable_temperature
from pvlab.models.tables import read_logger
from pvlab.quantities import KEY_POINTS

SHEET = {"i_sc": 3.8, "v_oc": 21.1, "beta_voc": -0.08}
LINES = {"temperature": (26.377, 0.023), "i_mp": (0.02, 0.0034), "v_mp": (16.5, -0.001)}


def logged(rows=400, noise=0.002):
    rng = np.random.default_rng(0)
    light = rng.uniform(100, 1100, rows)
    values = {name: (a + b * light) * rng.normal(1, noise, rows) for name, (a, b) in LINES.items()}
    return pd.DataFrame({"irradiance": light, **values})


def through(i_sc, v_oc, i_mp, v_mp):
    """A model whose key points at 1000 W/m² are these."""
    light = np.linspace(500, 1000, 11)
    table = {"irradiance": light, "temperature": 25.0, "i_mp": i_mp * light / 1000, "v_mp": v_mp}
    return fit_logger(table, i_sc=i_sc, v_oc=v_oc, beta_voc=-0.08)


def test_the_four_parameter_relations():
    found = through(3.8, 21.1, 3.5, 17.1).parameters(1000)
    k1, k2 = 1 / found["nNsVth"], np.log(found["saturation_current"])
    np.testing.assert_allclose([k1, k2, found["resistance_series"]], [0.696770, -13.366855, 0.101738], 5e-6)
    assert (found["photocurrent"], found["resistance_shunt"]) == (3.8, np.inf)
    points = pvlab.key_points(5.0, 5e-8, 0.3, np.inf, 1.15)
    found = through(*(points[name] for name in KEY_POINTS[:4])).parameters(1000)
    np.testing.assert_allclose([found["nNsVth"], found["resistance_series"]], [1.149999, 0.3000003], 1e-6)


def test_robust_lines_ignore_outliers_that_bend_ordinary_ones():
    table = logged()
    table.loc[::5, "i_mp"] *= 0.4
    robust = fit_logger(table, **SHEET)
    np.testing.assert_allclose(robust.coefficients, pd.DataFrame(LINES), rtol=0.03)
    assert robust.predict(800)["i_mp"] == pytest.approx(2.74, rel=1e-3)
    with pytest.warns(UserWarning, match="no one line"):
        ordinary = fit_logger(table, "ordinary", **SHEET)
    np.testing.assert_allclose(
        ordinary.coefficients["i_mp"], np.polyfit(table.irradiance, table.i_mp, 1)[::-1]
    )
    assert ordinary.predict(800)["i_mp"] < 2.5


def test_robust_lines_through_exact_rows():
    table = logged(noise=0)
    table.loc[::50, "v_mp"] = 3.0
    np.testing.assert_allclose(fit_logger(table).coefficients, pd.DataFrame(LINES), rtol=1e-8)


def test_the_curve_has_its_maximum_on_the_lines():
    model = fit_logger(logged(noise=0), **SHEET)
    predicted = model.predict([300, 700, 1000])
    assert predicted["i_sc"][1] == pytest.approx(2.66)
    assert predicted["v_oc"][1] == pytest.approx(21.1 - 0.08 * (1.377 + 16.1))
    points = pvlab.key_points(**model.parameters([300, 700, 1000]))
    for name in KEY_POINTS:
        np.testing.assert_allclose(points[name], predicted[name], rtol=1e-4)


def test_night_gives_no_power_and_weak_light_no_curve():
    model = fit_logger(logged(noise=0), **SHEET)
    np.testing.assert_array_equal(model.predict([-2, 0, np.nan])["p_mp"], [0, 0, np.nan])
    assert np.isnan(model.parameters([0, 20])["nNsVth"]).all()  # At 20 W/m² the line has Imp > Isc.
    assert np.isnan(fit_logger(logged()).parameters(800)["nNsVth"])


def test_bins_are_steps_and_an_empty_bin_takes_its_neighbour():
    table = logged().query("not 400 <= irradiance < 600")
    model = fit_logger(table, "binned", bin_width=100, **SHEET)
    means = table.groupby(table.irradiance // 100).i_mp.mean()
    predicted = model.predict([700, 799, 450, 550, 5000, np.nan])["i_mp"]
    np.testing.assert_allclose(predicted, [*means[[7, 7, 3, 6, 10]], np.nan])


def test_night_gaps_and_idle_rows_are_counted_and_change_nothing():
    clean = logged()
    extra = [[-3, 5, 0, 0], [0, np.nan, np.nan, 0], [500, -9999, 1.7, 16], [np.nan, 30, 1, 16]]
    extra += [[600, 40, "ERR", 16], [800, 40, 0, 20]]
    model = fit_logger(pd.concat([pd.DataFrame(extra, columns=clean.columns), clean]))
    assert model.rows == {"used": 400, "night": 2, "gap": 3, "idle": 1}
    pd.testing.assert_frame_equal(model.coefficients, fit_logger(clean).coefficients)


def test_datasheet_values_come_from_logged_isc_and_voc():
    table = logged(noise=0.05)
    kelvin = table.temperature + 273.15
    table["i_sc"] = 3.8 * table.irradiance / 1000
    table["v_oc"] = 21.1 - 0.08 * (table.temperature - 25) + kelvin / 290 * np.log(table.irradiance / 1000)
    model = fit_logger(table)
    np.testing.assert_allclose([model.i_sc, model.v_oc, model.beta_voc], list(SHEET.values()))


def test_the_most_probable_temperature_is_the_mode_and_not_the_mean():
    heat = [30.0, 30.5, 31.0, 10.0, 15.0, 20.0, 50.0, 50.4, 70.0]
    trend = most_probable_temperature([100] * 6 + [800] * 3, heat)
    np.testing.assert_allclose(trend, [[100, 30.5, 6], [800, 50.2, 3]])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"irradiance": 0.8}, {}, "looks like suns or kW/m²"),
        ({"irradiance": 20}, {}, "400 night"),
        ({"irradiance": 800}, {}, "no slope"),
        ({"temperature": 310}, {}, "kelvin"),
        ({}, {"method": "huber"}, "method must be"),
        ({}, {"beta_voc": 0.08}, "must be negative"),
        ({}, SHEET | {"beta_voc": -80}, "give it in V/K"),
        ({}, SHEET | {"i_sc": 3.0}, "i_sc"),
    ],
)
def test_bad_input(change, options, words):
    with pytest.raises(ValueError, match=words):
        fit_logger(logged().assign(**change), **options)


def test_a_logger_file_with_its_own_headings_and_units(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "Time,POA (kW/m²),Tamb,Tmod (°C),Impp (mA),U1\n"
        "2024-06-01 04:00,0,9,8,0,0\n2024-06-01 12:00,0.8,20,45,2700,16\n2024-06-01 12:05,0.7,20,,-9999,16\n",
        encoding="utf-8",
    )
    with pytest.raises(ValueError, match="no column for v_mp"):
        read_logger(path)
    table = read_logger(path, columns={"v_mp": "U1"})[["irradiance", "temperature", "i_mp", "v_mp"]]
    np.testing.assert_allclose(table, [[0, 8, 0, 0], [800, 45, 2.7, 16], [700, np.nan, np.nan, 16]])
    path.write_text("G,T (degF),Imp,Vmp\n800,113,2.7,16\n")
    assert read_logger(path)["temperature"].item() == pytest.approx(45)
    path.write_text("G,T,Imp (V),Vmp\n800,45,2.7,16\n")
    with pytest.raises(ValueError, match="must be in A"):
        read_logger(path)


def test_units_in_cells_and_unusual_brackets(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "G,T,Imp （mA）,Vmp (V) (V)\n800,45,2700,16.0 V\n700,40,2400,15500 mV\n600,38,2100,15\n",
        encoding="utf-8",
    )
    np.testing.assert_allclose(read_logger(path)[["i_mp", "v_mp"]], [[2.7, 16], [2.4, 15.5], [2.1, 15]])


def outdoors(rows=300, noise=0.005, seed=0):
    """A log of a known module, its five parameters, and its true power at 1000 W/m²."""
    rng = np.random.default_rng(seed)
    light = np.append(rng.uniform(80, 1050, rows), 1000)
    heat = 10 + 0.03 * light + np.append(rng.normal(0, 3, rows), 0)
    parameters = np.array(five(USUAL[0], light, heat)).T
    points = singlediode(*parameters.T)
    table = points[["i_mp", "v_mp"]].assign(irradiance=light, temperature=heat)[:-1]
    table["irradiance"] *= rng.normal(1, noise, rows)
    return table, parameters[:-1], points["p_mp"].iloc[-1]


@pytest.mark.parametrize(("power", "current"), [(150, np.inf), (90, np.inf), (np.inf, 4.0)])
def test_clipped_rows_are_counted_and_left_out(power, current):
    table, parameters, truth = outdoors()
    held = np.flatnonzero((table.i_mp * table.v_mp > power) | (table.i_mp > current))
    for k in held:
        limit = lambda v, k=k: pvlab.current(v, *parameters[k]) - min(power / v, current)  # noqa: E731
        table.loc[k, "v_mp"] = brentq(limit, table.v_mp[k], 60)
    table.loc[held, "i_mp"] = np.minimum(power / table.v_mp[held], current)
    with pytest.warns(UserWarning, match="clipped"):
        model = fit_logger(table, i_sc=6.0)
    assert model.rows["clipped"] == pytest.approx(len(held), abs=3)
    assert model.rows["used"] + model.rows["clipped"] == len(table)
    assert model.predict(1000)["p_mp"] == pytest.approx(truth, rel=0.025)
    assert fit_logger(table, screen=False).predict(1000)["p_mp"] < 0.93 * truth


@pytest.mark.parametrize("cover", [(0.45, 0.45), (0.1, 0.85)])
def test_snow_on_most_rows_leaves_the_clean_line(cover):
    table, _, truth = outdoors()
    table.loc[90:, "i_mp"] *= np.random.default_rng(1).uniform(*cover, 210)
    with pytest.warns(UserWarning, match="no one line"):
        model = fit_logger(table, i_sc=6.0)
    assert model.rows["off_line"] == 210 and model.errors["p_mp"] < 0.02
    assert model.predict(1000)["p_mp"] == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("given", [{}, {"i_sc": 6.0}])
@pytest.mark.filterwarnings("ignore:the rows lie on no one line")
def test_a_covered_sensor_is_not_taken_for_the_clean_array(given):
    table, _, _ = outdoors()
    table.loc[:50, "irradiance"] *= 0.6
    assert fit_logger(table, **given).predict(1000)["i_mp"] == pytest.approx(5.6, rel=0.02)


def test_a_log_that_is_covered_throughout_contradicts_isc():
    table, _, _ = outdoors()
    with pytest.warns(UserWarning, match="contradict i_sc = 6 A"):
        fit_logger(table.assign(i_mp=0.7 * table.i_mp), i_sc=6.0)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("rows", "noise"), [(15, 0.01), (60, 0.03), (2000, 0.03)])
def test_screening_leaves_a_sound_log_alone(rows, noise):
    for seed in range(5):
        table = outdoors(rows, noise, seed)[0]
        model = fit_logger(table, i_sc=6.0)
        pd.testing.assert_frame_equal(model.coefficients, fit_logger(table, screen=False).coefficients)
        assert model.rows["clipped"] == 0 and model.errors["i_mp"] == pytest.approx(noise, rel=0.7)


@pytest.mark.parametrize("method", ["robust", "binned"])
def test_a_saved_model_comes_back_whole(method, tmp_path):
    table, _, _ = outdoors()
    table.loc[150:, "i_mp"] *= 0.5
    with pytest.warns(UserWarning):
        model = fit_logger(table, method, i_sc=6.0)
    model.save(tmp_path / "model.nc")
    again = LoggerModel.load(tmp_path / "model.nc")
    assert (repr(again), again.rows, again.errors) == (repr(model), model.rows, model.errors)
    np.testing.assert_equal(again.predict([0, 300, 900]), model.predict([0, 300, 900]))


def test_an_inverter_s_log_of_power_and_voltage(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("POA,Tmod,DC power (kW),Udc (V),AC power (kW)\n0,8,0,0,0\n800,45,4.2,600,4.1\n")
    np.testing.assert_allclose(read_logger(path)[["i_mp", "v_mp"]], [[0, 0], [7, 600]])


@pytest.mark.filterwarnings("ignore:the rows lie on no one line")
def test_clear_noons_under_a_noisy_sensor_are_not_clipped():
    light = np.tile(1050 * np.sin(np.linspace(0.1, np.pi - 0.1, 70)), 4)
    heat = 10 + 0.03 * light
    table = singlediode(*five(USUAL[0], light, heat))[["i_mp", "v_mp"]].assign(temperature=heat)
    for seed in range(60):
        read = light * np.random.default_rng(seed).normal(1, 0.05, len(light))
        assert fit_logger(table.assign(irradiance=read), "ordinary").rows["clipped"] == 0
