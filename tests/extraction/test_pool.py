import numpy as np
import pytest
import xarray as xr
from devices import MODULE, NOISE, flickering, truth

import pvlab
from pvlab.quantities import PARAMETERS


def scores(fits, true):
    return np.array([(fits[name] - true[name]) / fits[f"{name}_stderr"] for name in true])


def test_white_noise_averages_down():
    curves = pvlab.simulate(
        *MODULE, curves=25, temperature=np.linspace(24, 26, 25), cells_in_series=36, **NOISE
    )
    pooled, each = pvlab.fit_curves(curves, pool=True), pvlab.fit_curves(curves)
    assert pooled.sizes == {"curve": 1} and pooled.points == 5000 and pooled.temperature == pytest.approx(25)
    assert not pooled.stderr_widened
    assert pooled.n_stderr.item() == pytest.approx(float(each.n_stderr.mean()) / 5, rel=0.1)
    assert np.abs(scores(pooled, truth(MODULE))).max() < 4


def test_flicker_is_modelled_and_the_intervals_stay_honest():
    rng = np.random.default_rng(0)
    fits = xr.concat([pvlab.fit_curves(flickering(MODULE, 12, rng), pool=True) for _ in range(40)], "curve")
    assert (fits.noise_method == "repeats").mean() > 0.9
    spread = np.sqrt((scores(fits, truth(MODULE)) ** 2).mean(axis=1))
    assert spread.min() > 0.65 and spread.max() < 1.4  # Three standard errors of an rms of 40.


def test_misfit_does_not_average_down():
    curves = pvlab.simulate(*MODULE, curves=64, points=100, **NOISE)
    curves["current"] = curves.current - 2e-6 * np.exp(curves.voltage / 2.1)  # A second diode.
    pooled, each = pvlab.fit_curves(curves, pool=True), pvlab.fit_curves(curves)
    assert pooled.stderr_widened and pooled.nNsVth_stderr > 2 * each.nNsVth.std() / 8


@pytest.mark.parametrize("method", ["nsed", "cd", "ramp", "tslls"])
def test_bad_sweeps_are_left_out_and_counted(method):
    curves = pvlab.simulate(*MODULE, curves=5, points=60, **NOISE)
    curves.current[3] = 0
    pooled = pvlab.fit_curves(curves, method, pool=True)
    assert pooled.points == 240 and "1 of 5 sweeps left out (sweep 3: dead" in pooled.warning.item()
    assert np.abs(scores(pooled, truth(MODULE))).max() < 4
    assert (
        "no sweep can be fitted"
        in pvlab.fit_curves(curves.isel(curve=[3, 3]), method, pool=True).reason.item()
    )


def test_different_curves_are_not_repeats():
    pooled = pvlab.fit_curves(pvlab.simulate([4, 4.5, 5], *MODULE[1:], **NOISE), pool=True)
    assert "not repeats" in pooled.warning.item()


def test_exact_repeats():
    pooled = pvlab.fit_curves(pvlab.simulate(*MODULE, curves=3), pool=True)
    np.testing.assert_allclose([pooled[name].item() for name in PARAMETERS], MODULE, rtol=1e-8)
