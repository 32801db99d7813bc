"""The two-diode equation against mpmath, and its simulation."""

import mpmath as mp
import numpy as np
import pytest
import xarray as xr

import pvlab

NAMES = (
    "photocurrent",
    "saturation_current",
    "resistance_series",
    "resistance_shunt",
    "nNsVth",
    "saturation_current_2",
    "nNsVth_2",
)
DEVICES = {
    "cell": (0.76, 7e-8, 0.038, 56.0, 0.036, 1e-6, 0.047),
    "string": (9.0, 1e-11, 12.0, 9e3, 55.0, 1e-5, 115.0),
    "tiny": (1e-6, 1e-22, 300.0, 1e9, 0.026, 1e-11, 0.08),
    "ideal": (5.0, 1e-10, 0.0, np.inf, 0.026, 1e-6, 0.052),
    "resistive": (5.0, 1e-10, 2.0, 3.0, 0.026, 1e-3, 0.2),
    "second alone": (5.0, 0.0, 0.01, 30.0, 0.026, 1e-6, 0.052),
}
CELL = dict(zip(NAMES, DEVICES["cell"], strict=True))


def bisect(falling, low, high):
    low, high = mp.mpf(low), mp.mpf(high)
    for _ in range(130):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return low


@pytest.mark.parametrize("device", DEVICES)
@mp.workdps(40)
def test_current_voltage_and_key_points_agree_with_mpmath(device):
    given = dict(zip(NAMES, DEVICES[device], strict=True))
    iph, i0, rs, rsh, a, i0_2, a_2 = map(mp.mpf, DEVICES[device])

    def f(x):
        return iph - i0 * mp.expm1(x / a) - i0_2 * mp.expm1(x / a_2) - x / rsh

    def at(v):
        return f(bisect(lambda x: v - x + rs * f(x), -100 * a, 100 * a))

    v_oc = bisect(f, 0, 100 * a)
    x = bisect(lambda x: mp.diff(lambda x: f(x) * (x - rs * f(x)), x), 0, v_oc)
    exact = [at(0), v_oc, f(x), x - rs * f(x), f(x) * (x - rs * f(x))]
    assert list(pvlab.key_points(**given).values()) == pytest.approx(
        list(map(float, exact)), rel=1e-12, abs=0
    )

    voltage = float(v_oc) * np.array([-1.0, 0.0, 0.5, 0.9, 0.99, 1.3])
    current = np.array([float(at(mp.mpf(v))) for v in voltage])
    assert pvlab.current(voltage, **given) == pytest.approx(current, rel=1e-12, abs=0)
    assert pvlab.voltage(current[2:], **given) == pytest.approx(voltage[2:], rel=1e-10)


def test_a_dark_current_keeps_its_digits_over_all_decades():
    x = np.array([-0.3, -1e-9, 1e-12, 1e-3, 0.3, 0.7])
    current = -1e-13 * np.expm1(x / 0.026) - 1e-9 * np.expm1(x / 0.052)
    dark = dict(zip(NAMES, (0.0, 1e-13, 0.5, np.inf, 0.026, 1e-9, 0.052), strict=True))
    assert pvlab.current(x - 0.5 * current, **dark) == pytest.approx(current, rel=1e-12, abs=0)
    assert pvlab.voltage(current, **dark) == pytest.approx(x - 0.5 * current, rel=1e-9, abs=0)
    assert pvlab.voltage(1e-8, **dark) == -np.inf
    assert set(pvlab.key_points(**dark).values()) == {0.0}


def test_an_absent_second_diode_gives_one_and_a_failed_fit_nan():
    second = {"saturation_current_2": xr.DataArray([0.0, np.nan], dims="curve"), "nNsVth_2": np.nan}
    five = DEVICES["cell"][:5]
    for function in (pvlab.current, pvlab.voltage, lambda _, *p, **k: pvlab.key_points(*p, **k)["p_mp"]):
        np.testing.assert_array_equal(function(0.5, *five, **second), [function(0.5, *five), np.nan])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nNsVth_2": None}, "needs both"),
        ({"nNsVth_2": 0.0}, "nNsVth_2 must be positive"),
        ({"saturation_current_2": -1e-9}, "saturation_current_2 must be zero or positive"),
    ],
)
def test_an_impossible_second_diode_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        pvlab.current(0.5, **CELL | change)


def test_a_simulated_dark_curve_has_a_noise_floor_and_noise_in_proportion():
    dark = CELL | {"photocurrent": 0.0}
    curves = pvlab.simulate(
        **dark, curves=2000, points=7, voltage_range=(0, 0.6), sigma_i=1e-5, sigma_i_relative=0.01
    )
    exact = pvlab.current(np.linspace(0, 0.6, 7), **dark)
    assert curves.current.std("curve").values == pytest.approx(np.hypot(1e-5, 0.01 * exact), rel=0.06)
    assert curves.current.mean("curve").values == pytest.approx(exact, rel=1e-3, abs=1e-6)
    assert (curves.true_nNsVth_2 == 0.047).all()
