"""Hansen's sequential fit of the De Soto model.

C. Hansen, "Parameter Estimation for Single Diode Models of Photovoltaic Modules", SAND2015-2065,
section 4.2; equation numbers are the report's. It says that the method is the subject of a
provisional US patent application.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pvlab._jit import kernel
from pvlab.diode.kernels import key_points_of, voltage_at
from pvlab.models._auxiliary import BAND_GAP_SLOPE, IRRADIANCE_REF, TEMPERATURE_REF, five_parameters
from pvlab.models._landmarks import landmarks_of, stacked
from pvlab.models._messages import finding, tally
from pvlab.models._model import ModuleModel
from pvlab.models._regression import regression
from pvlab.models.module._plausibility import checked_size
from pvlab.models.module._rows import LEAST_WARMING, Measurements
from pvlab.models.module._sandia_initial import initial_values
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import PARAMETERS, ZERO_CELSIUS, Array, thermal_voltage

_TYPICAL_N = 1.1  # For step 1, where it hardly matters.
_SHUNT_STEPS = 500  # Of eq. 43 in one update. The report calls it slow, and gives no count.
_BLOCK = 128

# How far Isc may be from proportional to irradiance, in %. The report filters by the first after steps 1
# and 2. Their plain lines would follow a shaded sensor, so the second applies before them.
_DEPARTURE, _GROSS_DEPARTURE = 5, 20
_NEAR_REFERENCE = 100  # W/m². Curves this near to 1000 W/m² give the temperature coefficients and I_L_ref.
_BRIGHT = 400  # W/m². The report takes the resistances from the curves above it.
_LEAST_DIMMING = 0.1  # The rms of ln(irradiance) that moves Voc by more than an error of 1 K does
_MANY_UNPHYSICAL = 0.25  # Of the curves. When more fail, the fault is in steps 1 and 2, not in the curves.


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
def _iterate(values: Array, a: Array, marks: Array, limit: int, tolerance: float, out: Array) -> None:
    """Steps 3c and 3d. Each row of `out` takes the iterations and the last relative error."""
    for k in range(len(values)):
        p, i_mp, v_mp = values[k], marks[k, 2], marks[k, 3]
        for iteration in range(limit):
            _update(p, a[k], marks[k, 0], marks[k, 1], i_mp, v_mp)
            out[k, 0] = iteration + 1
            if not (p[1] > 0 and 0 <= p[2] <= p[3]):
                break
            _, _, i, v, power = key_points_of(p[0], p[1], p[2], 1 / p[3], a[k])
            out[k, 1] = max(abs(i / i_mp - 1), abs(v / v_mp - 1), abs(power / (i_mp * v_mp) - 1))
            if out[k, 1] < tolerance:
                break


def _need(enough: Any, what: str) -> None:
    if not enough:
        raise ValueError(finding("too_narrow", what=what, method="joint"))


def _filter(rows: Measurements, values: Array, when: str) -> None:
    """Step 3b: refuse the curves whose (IL, I0, Rs, Rsh) are not physical."""
    _, i0, rs, rsh = values.T[:4]
    rows.refuse(~np.isfinite(rsh), "unphysical", when=when, fault="Rsh is indeterminate")
    rows.refuse(rsh <= 0, "unphysical", when=when, fault="Rsh is negative")
    rows.refuse(~(i0 > 0), "unphysical", when=when, fault="I0 is not positive")
    rows.refuse(~np.isfinite(rs), "unphysical", when=when, fault="Rs is indeterminate")
    rows.refuse(rs < 0, "unphysical", when=when, fault="Rs is negative")
    rows.refuse(rs > rsh, "unphysical", when=when, fault="Rs exceeds Rsh")


def _in_blocks(work: Callable[[np.ndarray], None], rows: np.ndarray) -> None:
    """Call `work` on threads, with the positions of the rows of a mask, a block at a time."""
    chosen = np.flatnonzero(rows)
    run_threads(lambda part: work(chosen[part]), blocks(len(chosen), _BLOCK))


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
    voltage, current = (curves[name].transpose("curve", "point").values for name in ("voltage", "current"))
    initial, values = np.full((len(a), 5), np.nan), np.full((len(a), 4), np.nan)
    progress = np.tile([0.0, np.nan], (len(a), 1))

    def start(k: np.ndarray) -> None:
        initial[k] = initial_values(voltage[k], current[k], rows.marks[k, 0], rows.marks[k, 1], a[k])

    def iterate(k: np.ndarray) -> None:
        found, out = np.ascontiguousarray(initial[k, :4]), progress[k]
        _iterate(found, a[k], np.ascontiguousarray(rows.marks[k]), int(limit), float(tolerance), out)
        values[k], progress[k] = found, out

    _in_blocks(start, rows.ok)
    rows.refuse(departure > _DEPARTURE, "not_proportional", limit=_DEPARTURE)
    _filter(rows, initial, "initial")
    _in_blocks(iterate, rows.ok)
    _filter(rows, values, "updated")
    values[~rows.ok] = np.nan
    names = [*(f"initial_{name}" for name in PARAMETERS[:4]), "slope_resistance_shunt", *PARAMETERS]
    steps = dict(zip(names, (*initial.T, *values.T, a), strict=True))
    return steps | {
        "iterations": progress[:, 0].astype(int),
        "converged": rows.ok & (progress[:, 1] < tolerance),
    }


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
    departure = 100 * np.abs(
        regression(i_sc[rows.ok], irradiance[rows.ok])[0] * irradiance / i_sc - 1
    )  # Eq. 38
    linear = departure <= _GROSS_DEPARTURE
    near = linear & (np.abs(irradiance - IRRADIANCE_REF) < _NEAR_REFERENCE)
    _need(near.any(), f"curves within {_NEAR_REFERENCE} W/m² of 1000 W/m² whose Isc is in proportion to it")
    _need(temperature[linear].std() >= LEAST_WARMING, "a range of temperature to determine EgRef")

    alpha_sc, beta_voc, n = _steps_1_and_2(rows, linear, near, n)
    a, a_ref = (n * rows.cells * thermal_voltage(at) for at in (temperature, TEMPERATURE_REF))
    steps = _step_3(rows, curves, a, departure, max_iterations, tolerance)
    values = _step_4(rows, steps, near, alpha_sc) | {
        "alpha_sc": alpha_sc,
        "a_ref": a_ref,
        "dEgdT": BAND_GAP_SLOPE,
    }

    if (count := rows.reasons.has("unphysical").sum()) > _MANY_UNPHYSICAL * total:
        rows.note("many_unphysical", count=count, total=total, method="joint")
    conditions, marks = rows.in_use()
    rows.check_fit(
        np.log(landmarks_of(stacked(five_parameters("desoto", values, rows.cells, *conditions))) / marks)
    )
    model = rows.as_model(
        "desoto", "sandia", values, {"in_lines": linear, "near_reference": near} | steps, stderr={}
    )
    model.details.attrs.update(n=n, beta_voc=beta_voc, max_iterations=max_iterations, tolerance=tolerance)
    return model
