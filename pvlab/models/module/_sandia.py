"""Hansen's sequential fit of the De Soto model.

C. Hansen, "Parameter Estimation for Single Diode Models of Photovoltaic Modules", SAND2015-2065,
section 4.2; equation numbers are the report's. It says that the method is the subject of a
provisional US patent application.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pvlab._jit import kernel
from pvlab.diode.kernels import key_points_of, voltage_at
from pvlab.models._auxiliary import BAND_GAP_SLOPE, IRRADIANCE_REF, TEMPERATURE_REF, five_parameters, spread
from pvlab.models._landmarks import landmarks_of, stacked
from pvlab.models._messages import finding, tally
from pvlab.models._model import ModuleModel
from pvlab.models._regression import regression
from pvlab.models.module._plausibility import checked_size
from pvlab.models.module._rows import LEAST_WARMING, Measurements
from pvlab.parallel import in_blocks
from pvlab.quantities import PARAMETERS, ZERO_CELSIUS, Array, thermal_voltage

_TYPICAL_N = 1.1  # For step 1, where it hardly matters.
_SHUNT_STEPS = 500  # Of eq. 43 in one update. The report calls it slow, and gives no count.
_END_INTERVALS = 5  # At each end the spline follows the noise, and the trapezoid rule takes over.
_BLOCK = 128  # Curves in one thread's task

# How far Isc may be from proportional to irradiance, in %. The report filters by the first after steps 1
# and 2. Their plain lines would follow a shaded sensor, so the second applies before them.
_DEPARTURE, _GROSS_DEPARTURE = 5, 20
_NEAR_REFERENCE = 100  # W/m². Curves this near to 1000 W/m² give the temperature coefficients and I_L_ref.
_BRIGHT = 400  # W/m². The report takes the resistances from the curves above it.
_LEAST_DIMMING = 0.1  # The rms of ln(irradiance) that moves Voc by more than an error of 1 K does
_MANY_UNPHYSICAL = 0.25  # Of the curves. When more fail, the fault is in steps 1 and 2, not in the curves.
_STEP_3 = (*(f"initial_{x}" for x in PARAMETERS[:4]), "slope_resistance_shunt", *PARAMETERS, "iterations")


# Step 3a: initial values. Arrays are on (curve, point), in rising voltage and padded with NaN.


def by_voltage(v: Array, i: Array) -> tuple[Array, Array]:
    """Return each curve in rising voltage, with the points that lack either value last, as NaN."""
    known = np.isfinite(v) & np.isfinite(i)
    v, i = np.where(known, v, np.nan), np.where(known, i, np.nan)
    order = np.argsort(v, axis=1, kind="stable")
    return np.take_along_axis(v, order, 1), np.take_along_axis(i, order, 1)


def anchored(voltage: Array, current: Array, i_sc: Array, v_oc: Array) -> tuple[Array, Array]:
    """Curves from (0, Isc) through their distinct voltages in the first quadrant to (Voc, 0)."""
    v, i = by_voltage(voltage, current)
    gap = 1e-3 * v_oc[:, None]  # A shorter step from an end would turn noise into a steep slope.
    is_repeat = np.diff(v, axis=1, prepend=-np.inf) < 1e-3 * gap
    inside = np.where((v > gap) & (v < v_oc[:, None] - gap) & (i > 0) & ~is_repeat, v, np.nan)
    zero = np.zeros_like(v_oc)
    return by_voltage(np.column_stack([zero, inside, v_oc]), np.column_stack([i_sc, i, zero]))


def spline_areas(x: Array, y: Array) -> Array:
    """The integral over each interval of Schumaker's shape-preserving quadratic spline.

    The spline is written from its well-known form; Schumaker's paper (1983) was not opened. The
    first and last intervals, which lack a slope at one end, give NaN.
    """
    width, rise = np.diff(x, axis=1), np.diff(y, axis=1)
    chord, length = rise / width, np.hypot(width, rise)
    inner = ((length * chord)[:, :-1] + (length * chord)[:, 1:]) / (length[:, :-1] + length[:, 1:])
    inner[chord[:, :-1] * chord[:, 1:] <= 0] = 0.0
    slopes = np.pad(inner, ((0, 0), (1, 1)), constant_values=np.nan)
    left, right = slopes[:, :-1], slopes[:, 1:]
    # One more knot in each interval: in the middle at an inflection, else where convexity is kept.
    curved = (left - chord) * (right - chord) < 0
    before = width * np.where(curved, (right - chord) / np.where(curved, right - left, 1.0), 0.5)
    after = width - before
    middle = 2 * chord - (before * left + after * right) / width
    first = before * (y[:, :-1] + before * (2 * left + middle) / 6)
    return first + after * (y[:, 1:] - after * (2 * right + middle) / 6)


def cocontent_shunt(v: Array, i: Array) -> Array:
    """Rsh in Ω by regression of the co-content on principal components (appendix C); NaN if it fails."""
    known = np.isfinite(v)
    count = known.sum(axis=1, keepdims=True)
    i_sc, v_oc = i[:, :1], np.nanmax(v, axis=1, keepdims=True)
    x, y = v / v_oc, 1 - i / i_sc
    index = np.arange(v.shape[1] - 1)
    at_ends = (index < _END_INTERVALS) | (index >= count - 1 - _END_INTERVALS)
    areas = np.where(at_ends, np.diff(x, axis=1) * (y[:, 1:] + y[:, :-1]) / 2, spline_areas(x, y))
    cocontent = np.pad(np.cumsum(areas, axis=1), ((0, 0), (1, 0)))

    def centred(values: Array) -> Array:
        return np.where(known, values - np.nanmean(values, axis=1, keepdims=True), 0.0)

    x_spread = np.nanstd(x, axis=1, keepdims=True)
    x, y = centred(x) / x_spread, centred(y) / np.nanstd(y, axis=1, keepdims=True)
    # The principal components of two standardized variables are their sum and their difference.
    first, second = (x + y) / np.sqrt(2), (x - y) / np.sqrt(2)
    design = np.stack([first, second, first * second, first**2, second**2, known], axis=1)
    normal = design @ design.mT
    solvable = np.linalg.cond(normal) < 1e13
    normal[~solvable] = np.eye(6)
    gamma = np.linalg.solve(normal, design @ centred(cocontent)[:, :, None])[:, :, 0]
    c4 = gamma[:, 2:5].sum(axis=1) / (2 * x_spread**2 * v_oc / i_sc)[:, 0]  # Of V², as in eq. C25.
    return np.where(solvable, 1 / (2 * c4), np.nan)


def slopes(v: Array, i: Array) -> Array:
    """dI/dV from five points at unequal steps (eq. 29); NaN at the two points of each end."""
    width = v.shape[1]
    padded_v, padded_i = (np.pad(x, ((0, 0), (2, 2)), constant_values=np.nan) for x in (v, i))
    steps = {k: padded_v[:, k : k + width] - v for k in (0, 1, 3, 4)}
    total = np.zeros_like(v)
    for k, step in steps.items():  # The derivative of Lagrange's polynomial at its middle node.
        term = (padded_i[:, k : k + width] - i) / step
        for other in steps.keys() - {k}:
            term *= steps[other] / (steps[other] - step)
        total += term
    return total


def _mean_where(values: Array, chosen: np.ndarray) -> Array:
    return np.where(chosen, values, 0.0).sum(axis=1) / chosen.sum(axis=1)


def initial_values(voltage: Array, current: Array, i_sc: Array, v_oc: Array, a: Array) -> Array:
    """IL, I0, Rs and Rsh, then Rsh from the mean slope below Voc/2 (eq. E8), on (curve, 5).

    `a` is each curve's nNsVth in V. Values may be negative or NaN: step 3b filters those.
    """
    with np.errstate(all="ignore"):
        v, i = anchored(voltage, current, i_sc, v_oc)
        rsh = cocontent_shunt(v, i)
        i0 = (i_sc - v_oc / rsh) * np.exp(-v_oc / a)  # Eq. 28
        slope, share = slopes(v, i), v / v_oc[:, None]
        diode = -(slope + 1 / rsh[:, None])
        each = (a[:, None] * np.log(diode * (a / i0)[:, None]) - v) / i_sc[:, None]  # Eq. 36, for Rs
        rs = _mean_where(each, (share > 0.5) & (share < 0.9) & (diode > 0))
        photocurrent = i_sc + i0 * np.expm1(rs * i_sc / a) + rs * i_sc / rsh  # Eq. 37
        from_slope = -1 / _mean_where(slope, (share < 0.5) & np.isfinite(slope))
    return np.column_stack([photocurrent, i0, rs, rsh, from_slope])


# Steps 3b to 3d: filter the curves, and update each one's values until it meets its key points.


@kernel
def _update(p: Array, a: float, i_sc: float, v_oc: float, i_mp: float, v_mp: float) -> None:
    """Step 3c, once, on ``p = (IL, I0, Rs, Rsh)``."""
    il, i0, rsh = p[0], p[1], p[3]
    # With x the diode voltage at Imp, Lambert's W of eq. 40 is I0*Rsh*exp(x/a)/a.
    x = voltage_at(i_mp, il, i0, 0.0, 1 / rsh, a)
    for _ in range(_SHUNT_STEPS):
        w = ((il + i0 - i_mp) * rsh - x) / a
        step = (1 + w) / w * (rsh - (2 * v_mp - x) / i_mp) - rsh  # Eq. 43
        rsh += step
        if not (rsh > 0 and abs(step) > 1e-14 * rsh):
            break
        for _ in range(50):  # Newton's method from the last x, which is near.
            diode = i0 * math.exp(x / a)
            move = ((il + i0 - i_mp - diode) * rsh - x) / (diode * rsh / a + 1)
            x += move
            if not abs(move) > 1e-5 * a:
                break
    p[3] = rsh
    if not rsh > 0:
        return
    rs = (voltage_at(i_mp, il, i0, 0.0, 1 / rsh, a) - v_mp) / i_mp  # Eq. 44
    for _ in range(10):
        excess = min(max(voltage_at(0.0, il, i0, rs, 1 / rsh, a) - v_oc, -a), a)
        i0 *= 1 + 2 * excess / (2 * a - excess)  # Eq. 52
    p[0], p[1], p[2] = i_sc + i0 * math.expm1(rs * i_sc / a) + rs * i_sc / rsh, i0, rs  # Eq. 37


@kernel
def _iterate(limit: int, tolerance: float, initial: Array, a: Array, marks: Array) -> Array:
    """Steps 3c and 3d. Return each curve's IL, I0, Rs and Rsh, its iterations and its last relative error."""
    out = np.full((len(a), 6), np.nan)
    for k in range(len(a)):
        p, i_mp, v_mp = out[k], marks[k, 2], marks[k, 3]
        p[0], p[1], p[2], p[3] = initial[k, 0], initial[k, 1], initial[k, 2], initial[k, 3]
        for iteration in range(limit):
            _update(p, a[k], marks[k, 0], marks[k, 1], i_mp, v_mp)
            p[4] = iteration + 1
            if not (p[1] > 0 and 0 <= p[2] <= p[3]):
                break
            _, _, i, v, power = key_points_of(p[0], p[1], p[2], 1 / p[3], a[k])
            p[5] = max(abs(i / i_mp - 1), abs(v / v_mp - 1), abs(power / (i_mp * v_mp) - 1))
            if p[5] < tolerance:
                break
    return out


def _filter(rows: Measurements, values: Array, when: str) -> None:
    """Step 3b: refuse the curves whose (IL, I0, Rs, Rsh) are not physical."""
    _, i0, rs, rsh = values.T[:4]
    rows.refuse(~np.isfinite(rsh), "unphysical", when=when, fault="Rsh is indeterminate")
    rows.refuse(rsh <= 0, "unphysical", when=when, fault="Rsh is negative")
    rows.refuse(~(i0 > 0), "unphysical", when=when, fault="I0 is not positive")
    rows.refuse(~np.isfinite(rs), "unphysical", when=when, fault="Rs is indeterminate")
    rows.refuse(rs < 0, "unphysical", when=when, fault="Rs is negative")
    rows.refuse(rs > rsh, "unphysical", when=when, fault="Rs exceeds Rsh")


# The four steps.


def _need(enough: Any, what: str) -> None:
    if not enough:
        raise ValueError(finding("too_narrow", what=what, method="joint"))


def _steps_1_and_2(
    rows: Measurements, linear: np.ndarray, near: np.ndarray, n: float | None
) -> tuple[float, ...]:
    """Return alpha_sc, beta_voc and the diode factor: those that were given, and the others from lines."""
    suns, warming = rows.conditions[0] / IRRADIANCE_REF, rows.conditions[1] - TEMPERATURE_REF
    i_sc, v_oc = rows.marks.T[:2]
    dimming = rows.cells * thermal_voltage(rows.conditions[1]) * np.log(suns)

    def coefficient(name: str, values: Array) -> float:
        if name in rows.given:
            return rows.given[name]
        _need(warming[near].std() >= LEAST_WARMING, f"{name}, or a range of temperature near 1000 W/m²")
        return np.polyfit(warming[near], values[near], 1)[0]

    alpha_sc = coefficient("alpha_sc", i_sc / suns)  # Eq. 18. Its slope is in A/K, as eq. 2 needs.
    beta_voc = coefficient("beta_voc", v_oc - _TYPICAL_N * dimming)  # Eq. 16
    if n is None:  # Eq. 22
        _need(np.log(suns[linear]).std() >= _LEAST_DIMMING, "n, or a range of irradiance")
        if (n := np.polyfit(dimming[linear], (v_oc - beta_voc * warming)[linear], 1)[0]) <= 0:
            raise ValueError(f"the diode factor comes out as {n:.2g}: Voc does not rise with irradiance")
    return alpha_sc, beta_voc, n


def _step_3(
    rows: Measurements, curves: xr.Dataset, a: Array, departure: Array, limit: int, tolerance: float
) -> dict[str, Array]:
    """Return each curve's initial and final parameters, given its nNsVth `a`, and how the updates went."""

    def of_rows_in_use(function: Callable[..., Array], *arrays: Array) -> Array:
        return spread(in_blocks(function, _BLOCK, *(x[rows.ok] for x in arrays)), rows.ok)

    voltage, current = curves["voltage"].values, curves["current"].values
    initial = of_rows_in_use(initial_values, voltage, current, *rows.marks.T[:2], a)
    rows.refuse(departure > _DEPARTURE, "not_proportional", limit=_DEPARTURE)
    _filter(rows, initial, "initial")
    updated = of_rows_in_use(partial(_iterate, int(limit), float(tolerance)), initial, a, rows.marks)
    _filter(rows, updated, "updated")
    values, (iterations, error) = np.where(rows.ok, updated.T[:4], np.nan), updated.T[4:]
    steps = dict(zip(_STEP_3, (*initial.T, *values, a, np.nan_to_num(iterations).astype(int)), strict=True))
    return steps | {"converged": rows.ok & (error < tolerance)}


def _step_4(
    rows: Measurements, steps: dict[str, Array], near: np.ndarray, alpha_sc: float
) -> dict[str, float]:
    """Return the De Soto parameters that follow from the four parameters of each curve that is left."""
    (irradiance, temperature), near = rows.conditions[:, rows.ok], near[rows.ok]
    if not near.any() or len(near) < 3 or temperature.std() < LEAST_WARMING:
        why = "".join(f" (most often: {reason})" for reason, _ in tally(rows.reasons).most_common(1))
        raise ValueError(finding("too_few_kept", kept=len(near), total=len(rows.ok), why=why, method="joint"))
    il, i0, rs, rsh = (steps[name][rows.ok] for name in PARAMETERS[:4])
    suns, warming, bright = irradiance / IRRADIANCE_REF, temperature - TEMPERATURE_REF, irradiance > _BRIGHT
    ratio = (temperature + ZERO_CELSIUS) / (TEMPERATURE_REF + ZERO_CELSIUS)
    x = 1 / thermal_voltage(TEMPERATURE_REF) - (1 + BAND_GAP_SLOPE * warming) / thermal_voltage(temperature)
    log_i0, gap = regression(np.log(i0) - 3 * np.log(ratio), 1.0, x)  # Eq. 54
    photocurrent = np.mean((il / suns - alpha_sc * warming)[near])  # Eq. 53
    resistances = {"R_s": rs[bright].mean(), "R_sh_ref": regression(rsh[bright], 1 / suns[bright])[0]}
    return {"I_L_ref": photocurrent, "I_o_ref": np.exp(log_i0), "EgRef": gap, **resistances}


def fit_sandia(
    rows: Measurements,
    curves: xr.Dataset,
    n: float | None = None,
    max_iterations: int = 100,
    tolerance: float = 2e-5,
) -> ModuleModel:
    """Fit the De Soto model in the report's four steps. The model's details keep their intermediate results.

    1. The temperature coefficients are slopes of Isc and Voc near 1000 W/m².
    2. The diode factor is the slope of Voc in the logarithm of irradiance.
    3. Each curve gives the other four parameters.
    4. Regressions over the curves refer those to 1000 W/m² and 25 °C.
    """
    checked_size(rows)
    (irradiance, temperature), total = np.where(rows.ok, rows.conditions, np.nan), rows.ok.sum()
    i_sc = np.where(rows.ok, rows.marks[:, 0], np.nan)
    proportional = regression(i_sc[rows.ok], irradiance[rows.ok])[0] * irradiance
    departure = 100 * np.abs(proportional / i_sc - 1)  # Eq. 38
    linear = departure <= _GROSS_DEPARTURE
    near = linear & (np.abs(irradiance - IRRADIANCE_REF) < _NEAR_REFERENCE)
    _need(near.any(), f"curves within {_NEAR_REFERENCE} W/m² of 1000 W/m² whose Isc is in proportion to it")
    _need(temperature[linear].std() >= LEAST_WARMING, "a range of temperature to determine EgRef")

    alpha_sc, beta_voc, n = _steps_1_and_2(rows, linear, near, n)
    a, a_ref = (n * rows.cells * thermal_voltage(at) for at in (temperature, TEMPERATURE_REF))
    steps = _step_3(rows, curves, a, departure, max_iterations, tolerance)
    values = {"alpha_sc": alpha_sc, "a_ref": a_ref, "dEgdT": BAND_GAP_SLOPE}
    values |= _step_4(rows, steps, near, alpha_sc)

    if (count := rows.reasons.has("unphysical").sum()) > _MANY_UNPHYSICAL * total:
        rows.note("many_unphysical", count=count, total=total, method="joint")
    conditions, marks = rows.in_use()
    five = stacked(five_parameters("desoto", values, rows.cells, *conditions))
    rows.check_fit(np.log(landmarks_of(five) / marks))
    columns = {"in_lines": linear, "near_reference": near} | steps
    model = rows.as_model("desoto", "sandia", values, columns, stderr={})
    model.details.attrs.update(n=n, beta_voc=beta_voc, max_iterations=max_iterations, tolerance=tolerance)
    return model
