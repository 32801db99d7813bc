"""``fixed=`` against scipy, known parameters, and its own intervals."""

from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from devices import MODULE, NOISE, flickering, truth
from scipy.optimize import least_squares

import pvlab
from pvlab.quantities import PARAMETERS, thermal_voltage

TRUE = dict(zip(PARAMETERS, MODULE, strict=True))
SUBSETS = [names for size in range(1, 6) for names in combinations(PARAMETERS, size)]
SOME = [(name,) for name in PARAMETERS] + [("saturation_current", "nNsVth"), PARAMETERS[:4]]


def held(names):
    return {name: TRUE[name] for name in names}


def label(names):
    return "+".join(names)


def scores(fits, fixed):
    true = {name: x for name, x in truth(MODULE).items() if name not in fixed and "shunt" not in name}
    return np.array([(fits[name] - x) / fits[f"{name}_stderr"] for name, x in true.items()])


@pytest.mark.parametrize("names", SUBSETS, ids=label)
def test_true_values_give_the_rest_back(names):
    fit = pvlab.fit_curves(pvlab.simulate(*MODULE, points=40), fixed=held(names)).isel(curve=0)
    np.testing.assert_allclose([fit[name] for name in PARAMETERS], MODULE, rtol=1e-7)
    assert all(fit[name] == TRUE[name] and fit[f"{name}_stderr"] == 0 for name in names)
    assert fit.warning == ""


@pytest.mark.parametrize("names", SUBSETS[:-1], ids=label)
def test_optimum_and_errors_are_scipys(names):
    """A leaky device, whose saturation current is large enough to tie the photocurrent to it."""
    device = dict(zip(PARAMETERS, (1.0, 0.02, 0.05, 20.0, 0.3), strict=True))
    curves = pvlab.simulate(*device.values(), points=80, sigma_i=1e-4, seed=1)
    fixed = {name: device[name] * (1 + 1e-5) for name in names}
    free = [name for name in PARAMETERS if name not in fixed]

    def residuals(x):
        parameters = fixed | dict(zip(free, x, strict=True))
        return (pvlab.current(curves.voltage.values[0], **parameters) - curves.current.values[0]) / 1e-4

    start = np.array([device[name] for name in free])
    theirs = least_squares(residuals, start, "3-point", x_scale=start, xtol=1e-14, ftol=1e-14, gtol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac)))
    fit = pvlab.fit_curves(curves, sigma_v=0, sigma_i=1e-4, fixed=fixed).isel(curve=0)
    assert np.abs(([fit[name] for name in free] - theirs.x) / errors).max() < 1e-3
    np.testing.assert_allclose([fit[f"{name}_stderr"] for name in free], errors, rtol=1e-3)


@pytest.mark.parametrize("name", PARAMETERS)
@pytest.mark.parametrize("method, ratio", [("nsed", 5.0), ("ed", 1.0), ("cd", 0.0)])
def test_a_wrong_value_gives_the_least_distance_that_it_allows(method, ratio, name):
    curves = pvlab.simulate(*MODULE, points=50, **NOISE)
    fixed = {name: TRUE[name] * (1.003 if name == "photocurrent" else 1.2)}
    fit = pvlab.fit_curves(curves, method, sigma_v=5e-3, sigma_i=1e-3, fixed=fixed)
    least = pvlab.extraction.distance_sum(curves, fit, ratio).item()
    for other in set(PARAMETERS) - {name}:
        for factor in (1 - 1e-4, 1 + 1e-4):
            moved = fit.assign({other: fit[other] * factor})
            assert pvlab.extraction.distance_sum(curves, moved, ratio).item() > least * (1 - 1e-9)


@pytest.mark.parametrize("names", SOME, ids=label)
@pytest.mark.parametrize("method, points", [("nsed", 20), ("nsed", 100), ("cd", 100), ("ramp", 100)])
def test_intervals_cover(method, points, names):
    curves = pvlab.simulate(*MODULE, curves=1000, points=points, **NOISE)
    fits = pvlab.fit_curves(curves, method, fixed=held(names))
    coverage = (np.abs(scores(fits, names)) < 1.96).mean(axis=1)
    assert fits.ok.all() and coverage.min() > 0.92 and coverage.max() < 0.985


def test_pooled_repeats_under_flicker():
    rng, fixed = np.random.default_rng(0), held(["saturation_current", "resistance_series"])
    fits = [pvlab.fit_curves(flickering(MODULE, 8, rng), pool=True, fixed=fixed) for _ in range(16)]
    fits = xr.concat(fits, "curve")
    assert (fits.noise_method == "repeats").mean() > 0.8
    assert all((fits[name] == x).all() and (fits[f"{name}_stderr"] == 0).all() for name, x in fixed.items())
    spread = np.sqrt((scores(fits, fixed) ** 2).mean(axis=1))
    assert spread.min() > 0.47 and spread.max() < 1.53  # Three standard errors of an rms of 16.


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "ramp"}, {"method": "cd"}, {"start": "spr"}])
def test_no_resistances_and_all_five(options, pool):
    ideal = TRUE | {"resistance_series": 0.0, "resistance_shunt": np.inf}
    curves = pvlab.simulate(**ideal, curves=4, **NOISE)
    for names in (("resistance_series", "resistance_shunt"), PARAMETERS):
        fits = pvlab.fit_curves(curves, pool=pool, fixed={name: ideal[name] for name in names}, **options)
        for name in names:
            assert (fits[name] == ideal[name]).all() and (fits[f"{name}_stderr"] == 0).all()
        assert (fits.conductance_shunt_stderr == 0).all()
        assert not any("determine" in text for text in fits.warning.values)
        np.testing.assert_allclose(fits.p_mp, pvlab.key_points(**ideal)["p_mp"], rtol=1e-3)
    assert (fits.p_mp_stderr == 0).all()


def test_a_hopeless_value_is_blamed_and_a_flat_curve_stays_flat():
    curves = pvlab.simulate(*MODULE, curves=2, points=60, **NOISE)
    curves.current[1] = 5 + np.random.default_rng(0).normal(0, 1e-3, 60)
    sound, flat = pvlab.fit_curves(curves, fixed={"resistance_series": 30.0}).reason.values
    assert sound.startswith("the fixed values do not suit") and flat.startswith("flat curve")


def test_n_follows_each_curves_temperature_eagerly_and_lazily():
    temperature = np.array([15.0, 40.0, np.nan, 65.0, 25.0])
    a = 1.13 * 36 * thermal_voltage(np.nan_to_num(temperature))
    curves = pvlab.simulate(*MODULE[:4], a, temperature=temperature, cells_in_series=36, **NOISE)
    fixed = {"n": 1.13, "resistance_series": np.array([1, 1, 1, 1, np.nan]) * TRUE["resistance_series"]}
    fits = pvlab.fit_curves(curves, fixed=fixed)
    good = fits.isel(curve=[0, 1, 3])
    assert (good.n == 1.13).all() and (good.n_stderr == 0).all() and (good.nNsVth_stderr == 0).all()
    np.testing.assert_allclose(good.saturation_current, TRUE["saturation_current"], rtol=0.01)
    assert "temperature" in fits.reason.values[2] and "resistance_series is NaN" in fits.reason.values[4]
    assert fits[["n", "n_stderr", "resistance_series"]].isel(curve=[2, 4]).to_array().isnull().all()
    assert fits.attrs["fixed"] == "n=1.13, resistance_series=one a curve"
    lazy_rs = xr.DataArray(fixed["resistance_series"], dims="curve").chunk(curve=3)
    for given in (fixed, fixed | {"resistance_series": lazy_rs}):
        xr.testing.assert_identical(pvlab.fit_curves(curves.chunk(curve=2), fixed=given).compute(), fits)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "options, message",
    [
        ({"fixed": {"rs": 0.3}}, "unknown fixed parameter 'rs'"),
        ({"fixed": 0.3}, "fixed must map names to values"),
        ({"fixed": {"resistance_series": -0.1}}, "fixed resistance_series must be"),
        ({"fixed": {"resistance_series": [0.1, np.inf, 0.1]}}, "fixed resistance_series must be"),
        ({"fixed": {"resistance_shunt": 0}}, "fixed resistance_shunt must be"),
        ({"fixed": {"saturation_current": 0}}, "fixed saturation_current must be"),
        ({"fixed": {"photocurrent": np.nan}}, "fixed photocurrent must be"),
        ({"fixed": {"nNsVth": "high"}}, "fixed nNsVth cannot be read"),
        ({"fixed": {"nNsVth": [1, 2]}}, "fixed nNsVth has 2 values for 3 curves"),
        ({"fixed": {"n": 1.2}}, "fixed n needs the curves' cells_in_series and temperature"),
        ({"fixed": {"n": 1.2, "nNsVth": 1.0}}, "both n and nNsVth"),
        ({"fixed": {"nNsVth": 1.0}, "method": "oa"}, "'oa' cannot hold nNsVth fixed"),
    ],
)
def test_refusals(options, message, lazy):
    curves = pvlab.simulate(*MODULE, curves=3, points=20)
    with pytest.raises(ValueError, match=message):
        pvlab.fit_curves(curves.chunk(curve=2) if lazy else curves, **options)
