"""Draws from a fit's covariance, against its stated errors and against repeated measurements."""

import numpy as np
import pytest
import xarray as xr

import pvlab
from pvlab.quantities import KEY_POINTS

MODULE = (9.0, 2e-10, 0.35, 400.0, 1.62)
NOISE = {"sigma_v": 0.02, "sigma_i": 5e-3}
SECOND = {"saturation_current_2": 3e-4, "nNsVth_2": 4.5, "sigma_v": 1e-4, "sigma_i": 1e-4}


def leaky(x, photocurrent, saturation_current, resistance_shunt, nNsVth, leak):
    return photocurrent - saturation_current * np.expm1(x / nNsVth) - x / resistance_shunt - leak * x**3


LEAKY = pvlab.CurveModel(leaky, start={"leak": 1e-6}, bounds={"leak": (0, None)})


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (NOISE, {}),
        (NOISE | {"points": 25}, {}),
        (NOISE, {"method": "cd"}),
        (NOISE, {"fixed": {"nNsVth": 1.62}}),
        (NOISE, {"pool": True}),
        (SECOND, {"model": "double"}),
        (NOISE, {"model": "double"}),
        (NOISE | {"model": LEAKY, "leak": 5e-6}, {"model": LEAKY}),
    ],
)
def test_draws_give_the_stated_errors(truth, options):
    fits = pvlab.fit_curves(pvlab.simulate(*MODULE, curves=3, **truth), covariance=True, **options)
    drawn = pvlab.draws(fits, 3000)
    key_points = LEAKY.key_points if "leak" in drawn else pvlab.key_points
    found = key_points(**{name: x.values for name, x in drawn.items()}) | {"nNsVth": drawn.nNsVth.values}
    for name in (*KEY_POINTS, "nNsVth"):
        np.testing.assert_allclose(found[name].std(1), fits[f"{name}_stderr"], rtol=0.1, atol=1e-12)


def test_the_covariance_is_that_of_repeated_measurements():
    fits = pvlab.fit_curves(pvlab.simulate(*MODULE, curves=2000, **NOISE), covariance=True)
    found = [
        fits.photocurrent,
        np.log(fits.saturation_current),
        fits.resistance_series,
        fits.conductance_shunt,
    ]
    seen = np.cov([*found, 1 / fits.nNsVth])
    scale = np.sqrt(np.outer(seen.diagonal(), seen.diagonal()))
    np.testing.assert_allclose(fits.covariance.mean("curve") / scale, seen / scale, atol=0.1)
    assert fits.parameter.values.tolist()[1::3] == ["log_saturation_current", "inverse_nNsVth"]


def test_draws_respect_bounds_and_failed_curves():
    curves = pvlab.simulate(9.0, 2e-10, 0.0, np.inf, 1.62, curves=6, **NOISE)
    curves["current"][5] = np.nan
    fits = pvlab.fit_curves(curves, covariance=True)
    drawn = pvlab.draws(fits, 2000)
    assert (drawn.resistance_series[:5] >= 0).all() and (drawn.resistance_shunt[:5] > 0).all()
    ratio = pvlab.key_points(**drawn)["p_mp"][:5].std("draw") / fits.p_mp_stderr[:5]
    assert ((ratio > 0.7) & (ratio < 1.1)).all() and drawn.photocurrent[5].isnull().all()
    assert pvlab.draws(fits.isel(curve=0), 10).sizes == {"draw": 10}
    with pytest.raises(ValueError, match="covariance=True"):
        pvlab.draws(pvlab.fit_curves(curves))


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_lazy_or_stored_covariance_gives_the_same_draws(tmp_path, suffix):
    curves = pvlab.simulate(*MODULE, curves=3, **NOISE)
    expected = pvlab.draws(fits := pvlab.fit_curves(curves, covariance=True), 5)
    xr.testing.assert_equal(
        pvlab.draws(pvlab.fit_curves(curves.chunk(curve=2), covariance=True), 5), expected
    )
    pvlab.save(fits, tmp_path / f"fits{suffix}")
    xr.testing.assert_equal(pvlab.draws(pvlab.load(tmp_path / f"fits{suffix}"), 5), expected)
