"""No result hangs on rounding: the last bit of the readings moves no value, and no discrete choice."""

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v, v_from_i

import pvlab
from pvlab.quantities import KEY_POINTS, PARAMETERS

VALUES = (*PARAMETERS, *KEY_POINTS, *(f"measured_{name}" for name in KEY_POINTS))
CHOICES = ("ok", "flags", "method", "noise_method", "stderr_widened", "points_left_out")
KINDS = ("even", "noisy", "rounded", "repeated", "twice", "few", "shuffled", "misfit", "faulty")


def sweep(kind, rng):
    """The voltages and currents of a random device, measured in one of the ways of `KINDS`."""
    i_sc, a, sharpness = 10 ** rng.uniform(-3, 1), 10 ** rng.uniform(-1.5, 0.5), rng.uniform(12, 28)
    ohm = a * sharpness / i_sc
    device = i_sc, i_sc * np.exp(-sharpness), ohm * rng.uniform(0, 0.1), ohm * 10 ** rng.uniform(1, 3), a
    v_oc, noise = v_from_i(0.0, *device), 10 ** rng.uniform(-4.5, -2.7)
    points = rng.integers(7, 16) if kind == "few" else rng.integers(20, 100)
    step = float(f"{rng.uniform(0.98, 1.03) * v_oc / points:.2g}")  # As one types it into an instrument.
    voltage = step * (np.arange(points + 1) - rng.choice([0, 0, 2]))
    if kind == "repeated":
        voltage = np.repeat(voltage[::2], 2)
    if kind == "twice":
        voltage = np.concatenate([voltage, voltage[:: rng.choice([1, -1])]])
    current = i_from_v(voltage, *device) + noise * i_sc * rng.standard_normal(voltage.shape)
    if kind == "noisy" or rng.random() < 0.3 and kind != "even":
        voltage = voltage + noise * v_oc * rng.standard_normal(voltage.shape)
    if kind == "misfit":
        current -= rng.uniform(0, 0.02) * i_sc * np.exp((voltage - v_oc) / (3 * a))
    if kind == "faulty":
        current[rng.integers(len(current), size=2)] *= rng.choice([0.0, 0.9, 1.05], 2)
        current = np.maximum(current, rng.choice([0.0, -np.inf]))
    if kind == "rounded" or rng.random() < 0.3:
        voltage = voltage.round(3 - int(np.floor(np.log10(v_oc))))
        current = current.round(rng.choice([2, 3]) - int(np.floor(np.log10(i_sc))))
    order = rng.permutation(len(voltage)) if kind == "shuffled" else slice(None, None, rng.choice([1, -1]))
    return voltage[order], current[order]


def in_last_bit(curves, rng):
    """The curves with each reading moved by up to one unit in the last place."""
    changed = curves.copy(deep=True)
    for name in ("voltage", "current"):
        changed[name].values += np.spacing(changed[name].values) * rng.integers(-1, 2, changed[name].shape)
    return changed


def flagged(fits, code):
    return np.array([code in flags for flags in fits["flags"].values])


def moved(fits, others):
    """By name, the curves whose result differs, of those that are not flagged as a poor fit."""
    differs = {name: fits[name].values != others[name].values for name in CHOICES}
    # Without a knee a fit stops anywhere in a flat valley. Its errors exceed its values, and have no digits.
    in_valley = flagged(fits, "undetermined") & ~(fits.nNsVth_stderr < fits.nNsVth).values
    for name in VALUES:
        error, other_error = (x[f"{name}_stderr"].values for x in (fits, others))
        allowed = 0.01 * np.nan_to_num(error, posinf=1e300)
        if name == "saturation_current":  # It is uncertain by a factor.
            allowed = np.where(in_valley, 1e300, allowed)
        differs[name] = ~np.isclose(fits[name], others[name], rtol=1e-12, atol=allowed, equal_nan=True)
        differs[f"{name}_stderr"] = ~np.isclose(error, other_error, 0.01, 0.0, equal_nan=True) & ~in_valley
    judged = ~flagged(fits, "poor_fit")
    return {name: np.flatnonzero(x & judged).tolist() for name, x in differs.items() if (x & judged).any()}


@pytest.mark.parametrize("method", ["nsed", "cd", "ed", "ramp"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_last_bit_of_the_readings_moves_no_result(kind, method):
    rng = np.random.default_rng(0)
    curves = pvlab.make_curves(*map(list, zip(*(sweep(kind, rng) for _ in range(60)), strict=True)))
    fits = pvlab.fit_curves(curves, method=method, screen=True)
    assert fits.ok.mean() > 0.9 and np.isfinite(fits.p_mp[fits.ok]).all()
    for _ in range(2):
        assert moved(fits, pvlab.fit_curves(in_last_bit(curves, rng), method=method, screen=True)) == {}
