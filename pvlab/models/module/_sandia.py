"""Hansen's sequential fit of the De Soto model.

C. Hansen, "Parameter Estimation for Single Diode Models of Photovoltaic Modules", SAND2015-2065,
section 4.2; equation numbers are the report's. It says that the method is the subject of a
provisional US patent application.
"""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from pvlab._jit import kernel
from pvlab.diode.kernels import key_points_of, voltage_at
from pvlab.models._auxiliary import BAND_GAP_SLOPE, IRRADIANCE_REF, TEMPERATURE_REF
from pvlab.models.module._sandia_initial import initial_values
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import PARAMETERS, ZERO_CELSIUS, Array, thermal_voltage

_TYPICAL_N = 1.1  # For step 1, where it hardly matters.
_SHUNT_STEPS = 500  # Of eq. 43 in one update. The report calls it slow, and gives no count.
_GROSS_DEPARTURE = 0.2  # Of Isc from proportional to irradiance.
_BLOCK = 128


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


def _regression(y: Array, *columns: Any) -> Array:
    """Coefficients by reweighted least squares with bisquare weights, as the report recommends."""
    from statsmodels.robust.norms import TukeyBiweight
    from statsmodels.robust.robust_linear_model import RLM

    design = np.column_stack(np.broadcast_arrays(*columns))
    plain = np.linalg.lstsq(design, y)[0]
    if np.median(np.abs(y - design @ plain)) <= 1e-12 * np.abs(y).max():  # Exact data have no scale.
        return plain
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return RLM(y, design, M=TukeyBiweight()).fit(conv="coefs").params


def _line(x: Array, y: Array) -> tuple[float, float]:
    """Intercept and slope, by ordinary least squares."""
    slope, intercept = np.polyfit(x, y, 1)
    return float(intercept), float(slope)


def _need(enough: Any, what: str, remedy: str = "") -> None:
    if not enough:
        raise ValueError(
            f"conditions too narrow for the Sandia method: it needs {what}; {remedy}use the joint method"
        )


def _filter(values: Array, when: str) -> np.ndarray:
    """Step 3b: why each row of (IL, I0, Rs, Rsh) is excluded, or an empty string."""
    _, i0, rs, rsh = values.T
    tests = {
        "Rsh is indeterminate": ~np.isfinite(rsh),
        "Rsh is negative": rsh <= 0,
        "I0 is not positive": ~(i0 > 0),
        "Rs is indeterminate": ~np.isfinite(rs),
        "Rs is negative": rs < 0,
        "Rs exceeds Rsh": rs > rsh,
    }
    return np.select(list(tests.values()), [f"{when} {text}" for text in tests], "").astype(object)


def fit_sandia(
    voltage: Array,
    current: Array,
    conditions: Array,
    marks: Array,
    cells: int,
    alpha_sc: float | None,
    beta_voc: float | None,
    *,
    n: float | None = None,
    max_iterations: int = 100,
    tolerance: float = 2e-5,
) -> tuple[dict[str, float], xr.Dataset]:
    """The four steps. Returns pvlib's De Soto parameters, and the intermediate results on ``curve``.

    `conditions` holds irradiance and temperature on (2, curve), and `marks` starts with Isc, Voc,
    Imp and Vmp on (curve, landmark).
    """
    suns, warming = conditions[0] / IRRADIANCE_REF, conditions[1] - TEMPERATURE_REF
    i_sc, v_oc = marks[:, 0], marks[:, 1]
    vth = cells * thermal_voltage(conditions[1])
    departure = np.abs(_regression(i_sc, suns)[0] * suns / i_sc - 1)  # Eq. 38
    # The report filters only after steps 1 and 2. Their plain lines would follow a shaded sensor.
    linear = departure <= _GROSS_DEPARTURE
    near = linear & (np.abs(conditions[0] - IRRADIANCE_REF) < 100)
    _need(near.any(), "curves within 100 W/m² of 1000 W/m² whose Isc is in proportion to irradiance")
    _need(warming[linear].std() >= 2, "a range of temperature to determine EgRef")

    # Step 1: temperature coefficients.
    if alpha_sc is None or beta_voc is None:
        what = "a range of temperature near 1000 W/m² to determine alpha_sc and beta_voc"
        _need(warming[near].std() >= 2, what, "give them, or ")
    if alpha_sc is None:  # Eq. 18. Its slope is in A/K, as eq. 2 needs.
        alpha_sc = _line(warming[near], (i_sc / suns)[near])[1]
    if beta_voc is None:  # Eq. 16
        beta_voc = _line(warming[near], (v_oc - _TYPICAL_N * vth * np.log(suns))[near])[1]

    # Step 2: the diode factor.
    if n is None:  # Eq. 22
        _need(np.log(suns[linear]).std() >= 0.1, "a range of irradiance to determine n", "give n, or ")
        n = _line((vth * np.log(suns))[linear], (v_oc - beta_voc * warming)[linear])[1]
        if n <= 0:
            raise ValueError(f"the diode factor comes out as {n:.2g}: Voc does not rise with irradiance")

    # Step 3: four parameters for each curve.
    a, parts = n * vth, blocks(len(suns), _BLOCK)
    initial = np.vstack(
        run_threads(lambda s: initial_values(voltage[s], current[s], i_sc[s], v_oc[s], a[s]), parts)
    )
    reason = np.where(
        departure <= 0.05,
        _filter(initial[:, :4], "initial"),
        "Isc is over 5 % from proportional to irradiance",
    )
    kept = reason == ""
    values, progress = np.full((len(a), 4), np.nan), np.tile([0.0, np.nan], (len(a), 1))

    def iterate(part: slice) -> None:
        rows = part.start + np.flatnonzero(kept[part])
        found, out = np.ascontiguousarray(initial[rows, :4]), progress[rows]
        _iterate(
            found, a[rows], np.ascontiguousarray(marks[rows]), int(max_iterations), float(tolerance), out
        )
        values[rows], progress[rows] = found, out

    run_threads(iterate, parts)
    reason = np.where(kept, _filter(values, "updated"), reason)
    kept = reason == ""
    values[~kept] = np.nan

    # Step 4: the De Soto parameters.
    il, i0, rs, rsh = values.T
    bright = kept & (conditions[0] > 400)
    if not (kept & near).any() or kept.sum() < 3 or warming[kept].std() < 2:
        texts, counts = np.unique(reason[~kept], return_counts=True)
        why = f" (most often: {texts[counts.argmax()]})" if texts.size else ""
        raise ValueError(
            f"the Sandia method keeps only {kept.sum()} of {kept.size} curves{why}; use the joint method"
        )
    ratio = (conditions[1] + ZERO_CELSIUS) / (TEMPERATURE_REF + ZERO_CELSIUS)
    x = 1 / thermal_voltage(TEMPERATURE_REF) - (1 + BAND_GAP_SLOPE * warming) / thermal_voltage(conditions[1])
    log_i0, gap = _regression((np.log(i0) - 3 * np.log(ratio))[kept], 1.0, x[kept])  # Eq. 54
    parameters = {
        "I_L_ref": np.mean((il / suns - alpha_sc * warming)[kept & near]),  # Eq. 53
        "alpha_sc": alpha_sc,
        "I_o_ref": np.exp(log_i0),
        "a_ref": n * cells * thermal_voltage(TEMPERATURE_REF),
        "EgRef": gap,
        "dEgdT": BAND_GAP_SLOPE,
        "R_s": rs[bright].mean(),
        "R_sh_ref": _regression(rsh[bright], 1 / suns[bright])[0],
    }
    steps = {
        "reason": reason,
        "in_lines": linear,
        "near_reference": near,
        **{f"initial_{name}": initial[:, k] for k, name in enumerate(PARAMETERS[:4])},
        "slope_resistance_shunt": initial[:, 4],
        **dict(zip(PARAMETERS, (*values.T, a), strict=True)),
        "iterations": progress[:, 0].astype(int),
        "converged": kept & (progress[:, 1] < tolerance),
    }
    variables = {name: ("curve", column) for name, column in steps.items()}
    return parameters, xr.Dataset(
        variables,
        attrs={"n": n, "beta_voc": beta_voc, "max_iterations": max_iterations, "tolerance": tolerance},
    )
