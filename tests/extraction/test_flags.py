"""What a fit says of the measurement and of the model, on simulated curves whose truth is known."""

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v

import pvlab
from pvlab.extraction import FLAGS, has_fault, has_flag
from pvlab.findings import findings_of
from pvlab.report.display import kinds
from pvlab.report.many_fits import Summary

V = np.linspace(-0.2, 1.2, 71)
DIODE = (1e-12, 10.0, 2e4, 0.05)
MODULE = {"saturation_current": 1e-10, "resistance_series": 0.265, "resistance_shunt": 3e3, "nNsVth": 1.54}
NOISE = {"sigma_v": 2e-3, "sigma_i": 1e-3}


def one_diode(junction, photocurrent, saturation_current, resistance_shunt, nNsVth):
    return photocurrent - saturation_current * np.expm1(junction / nNsVth) - junction / resistance_shunt


MODELS = {"single": "single", "double": "double", "own": pvlab.CurveModel(one_diode)}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def noisy(current, sigma=2e-7):
    return current + sigma * np.random.default_rng(0).normal(size=np.shape(current))


LIT, DARK = (noisy(i_from_v(V, light, *DIODE)) for light in (3e-3, 0.0))
WEAK = noisy(i_from_v(V, 3e-5, 1e-12, 10.0, 1e6, 0.05))  # Under 0.5 % of the forward current.
DEAD = {
    "short": noisy(-V / 35, 1e-5),
    "short with the other sign": noisy(V / 35, 1e-5),
    "short with a photocurrent": noisy(2e-3 - V / 35, 1e-5),
    "short whose resistance wanders": noisy(-2e-3 - V / 40 + 1.2e-3 * np.sin(7 * V), 1e-5),
    "short at the compliance": noisy(np.clip(-V / 2, -0.1, 0.1), 1e-5),
    "lit resistor": noisy(3e-3 - V / 300, 1e-6),
    "open": noisy(0 * V, 1e-9),
    "no reading but zero": 0 * V,
}


def test_no_code_is_part_of_another():
    assert [(x, y) for x in FLAGS for y in FLAGS if x != y and x in y] == []


@each_model
@pytest.mark.parametrize("irradiance", [np.nan, 1000.0])
def test_a_dead_device_is_called_dead_by_every_model(model, irradiance):
    fits = pvlab.fit_curves(pvlab.make_curves(V, [*DEAD.values(), LIT], irradiance), model=model)
    assert dict(zip(DEAD, fits["flags"].values, strict=False)) == dict.fromkeys(DEAD, "not_fitted dead")
    assert kinds(fits).tolist() == ["dead"] * len(DEAD) + ["light"]
    assert fits.measurement_ok.values.tolist() == [False] * len(DEAD) + [True]


@each_model
def test_the_points_decide_and_the_irradiance_only_where_they_cannot(model):
    cases = [  # The current, its stated irradiance, its kind, and whether that irradiance is doubtful.
        (LIT, -3.0, "light", True),
        (LIT, 0.0, "light", True),
        (LIT, 5.0, "light", False),
        (DARK, np.nan, "dark", False),
        (-DARK, 2.0, "dark", False),
        (DARK, 1000.0, "dark", True),
        (WEAK, np.nan, "light", False),
        (WEAK, 10.0, "light", False),
        (WEAK, 0.0, "dark", False),  # Stray light.
        (DEAD["open"], -1.0, "dark", False),  # Night.
    ]
    currents, irradiance, expected, doubtful = map(list, zip(*cases, strict=True))
    fits = pvlab.fit_curves(pvlab.make_curves(V, currents, irradiance), model=model)
    assert kinds(fits).tolist() == expected
    assert has_flag(fits, "doubtful_irradiance").values.tolist() == doubtful
    assert fits.measurement_ok.values.tolist() == [not x for x in doubtful[:-1]] + [False]
    assert fits.photocurrent.values[[0, 6]] == pytest.approx([3e-3, 3e-5], rel=0.01)


@pytest.mark.parametrize("points", [8, 20, 200])
@pytest.mark.parametrize("ends", [(0, 1.2), (-5, 1.2), (0.9, 1.2), (0, 3), (1.2, -0.5)])
def test_a_dark_diode_is_dark_on_any_grid(points, ends):
    voltage = np.linspace(*ends, points)
    current = i_from_v(voltage, 0, *DIODE) * noisy(np.ones(points), 0.005)
    fits = pvlab.fit_curves(pvlab.make_curves(voltage, [current, -current]))
    assert fits["flags"].values.tolist() == ["not_fitted dark"] * 2


def test_working_curves_of_any_fill_factor_and_noise_are_lit():
    random = np.random.default_rng(0)
    series, shunt, noise = 10 ** random.uniform([-2, 1, -4], [0.6, 4, -0.3], (400, 3)).T
    curves = pvlab.simulate(5.0, 5e-9, series, shunt, 1.05, points=50, sigma_i=noise, span=(0, 1.1))
    assert not has_flag(pvlab.fit_curves(curves), "dark", "dead").any()


@pytest.fixture(scope="module")
def mixed():
    """Curves that were measured well, though one diode misses two of them, and four that were not."""
    voltage = np.linspace(0, 1.2, 100)
    sound = i_from_v(voltage, 3e-3, *DIODE)
    barrier = sound * (1 - 0.25 * (voltage / 1.1) ** 2)  # The collection falls with voltage.
    step = np.where(sound > 0, sound * (0.9 - 0.1 * np.tanh((voltage - 0.5) / 0.05)), sound)
    dropout, rising = np.where(np.arange(100) == 30, 0, sound), sound * np.linspace(1, 1.1, 100)
    currents = [sound, barrier, step, i_from_v(voltage, 0, *DIODE), dropout, rising, sound[:80], sound]
    curves = pvlab.make_curves([voltage[: len(x)] for x in currents], [noisy(x) for x in currents])
    return curves.assign(doubts=("curve", [""] * 7 + ["the unit is a guess"]))


@pytest.mark.parametrize(
    "options",
    [{"model": model} for model in MODELS.values()]
    + [{"method": "cd"}, {"method": "tslls"}, {"screen": False}, {"fixed": {"resistance_series": 50}}],
)
def test_measurement_ok_is_the_same_for_every_fit_and_its_flags_say_why(mixed, options):
    fits = pvlab.fit_curves(mixed, **options)
    assert fits.measurement_ok.values.tolist() == [True] * 4 + [False] * 4
    causes = [code for code, flag in FLAGS.items() if flag.fault and flag.measurement]
    assert (has_flag(fits, *causes) != fits.measurement_ok)[fits.ok].all()


def test_a_pool_is_measured_well_if_all_its_sweeps_are(mixed):
    brighter = mixed.copy(deep=True)
    brighter["current"][1] = 1.1 * mixed.current[0]
    verdicts = [pvlab.fit_curves(brighter.isel(curve=[0, k]), pool=True).measurement_ok for k in (0, 1, 4)]
    assert [x.item() for x in verdicts] == [True, False, False]


def test_the_summary_keeps_measurement_and_model_apart(mixed):
    fits = pvlab.fit_curves(mixed)
    assert has_fault(fits)[1:3].all()
    summary = Summary([fits])
    assert "Measurements, whatever the model: 4 sound, 4 not to be trusted" in summary.outcome()
    measurement, model = " ".join(str(x.words) for x in summary.closing()).split("Of the model")
    assert "drop to zero" in measurement and "poor fit" in model and "poor fit" not in measurement
    light = fits.isel(curve=[0, 1, 2, 4])
    for part, marks in (("measured", "   !"), ("model", " !!!")):
        *_, table = summary.tables(summary.groups["light", False], part, [light])
        assert "".join(row[0][-1] for row in table.rows) == marks
    assert "Measurements" not in Summary([fits.drop_vars("measurement_ok")]).outcome()


@pytest.mark.parametrize("shunt", [1e5, 3e5, np.inf])
def test_an_unseen_shunt_lies_above_its_lower_limit(shunt):
    fits = pvlab.fit_curves(pvlab.simulate(9, **MODULE | {"resistance_shunt": shunt}, **NOISE, curves=1000))
    limit = fits.resistance_shunt_lower_limit.dropna("curve")
    assert len(limit) > 700 and (limit < shunt).mean() > 0.95 and limit.min() > 1e4
    assert not has_flag(fits, "undetermined").any()


@each_model
def test_every_model_gives_the_limit_of_an_unseen_shunt_alone(model):
    curves = pvlab.simulate(9, **MODULE | {"resistance_shunt": [np.inf, 300]}, **NOISE)
    fits = pvlab.fit_curves(curves, model=model)
    assert fits.resistance_shunt_lower_limit.notnull().values.tolist() == [True, False]
    assert fits.resistance_shunt_lower_limit.units == "Ω" and not has_flag(fits, "undetermined").any()
    summary = Summary([fits])
    *_, table = summary.tables(summary.groups["light", False], "model", [fits])
    assert [any(cell.startswith("> ") for cell in row) for row in table.rows[:2]] == [True, False]


@pytest.mark.parametrize("second", [3e-7, 1e-6, 3e-6])
def test_a_series_resistance_that_is_far_off_in_weak_light_is_flagged(second):
    light = np.repeat([0.2, 0.45, 0.9, 1.8, 2.7, 4.5, 9.0], 20)
    curves = pvlab.simulate(light, **MODULE, saturation_current_2=second, nNsVth_2=3.08, **NOISE)
    fits = pvlab.fit_curves(curves)
    flagged, error = has_flag(fits, "series_unreliable").values, abs(fits.resistance_series / 0.265 - 1)
    assert (error > 0.5).sum() > 20 and flagged[error > 0.5].all() and not flagged[light > 4].any()


def test_a_small_series_resistance_that_the_curve_shows_well_is_not_flagged():
    for options in ({"sigma_i": 1e-5}, {}, NOISE | {"span": (0, 1.2)}):
        fits = pvlab.fit_curves(pvlab.simulate(0.9, **MODULE, **options))
        assert fits.resistance_series == pytest.approx(0.265, rel=0.02) and not has_fault(fits)


@pytest.mark.parametrize(("cells", "advice"), [(120, [60]), (60, []), (72, [])])
def test_an_ideality_near_a_half_gets_the_advice_to_count_half_cut_cells_once(cells, advice):
    curves = pvlab.simulate(9, **MODULE | {"nNsVth": 1.7}, **NOISE)
    fits = pvlab.fit_curves(curves.assign(cells_in_series=("curve", [cells]), temperature=("curve", [25.0])))
    assert [x.values["cells_in_series"] for x in findings_of(fits)[0] if x.code == "half_cut"] == advice
