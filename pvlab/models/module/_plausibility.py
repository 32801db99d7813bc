"""Whether a fit's conditions, cell count and temperature coefficients can be those of the measured module."""

import numpy as np

from pvlab.models._auxiliary import IRRADIANCE_REF, TEMPERATURE_REF
from pvlab.models._messages import finding
from pvlab.models._regression import regression
from pvlab.models.checks import half_cut, outside
from pvlab.models.module._rows import LEAST_WARMING, Measurements
from pvlab.quantities import Array

_USUAL_BRIGHTEST = (150, 3000)  # W/m². One sun is 100 in mW/cm² or in %, and only concentrators exceed three.
_USUAL_HOTTEST = 110  # °C. Modules are tested to 85 °C, and 45 °C is already 113 °F.
_CELL_VOCS = (0.1, 6.0)  # V, from germanium to a cell of six junctions
_LEAST_FILL_FACTOR = 0.55  # Below it the series resistance keeps Isc from following the photocurrent.
_FEWEST_FOR_A_SLOPE = 6  # Rows: twice the three terms of the regression

# For each coefficient: its unit, and as shares of Isc or Voc per K, the range of real modules, the range of
# most, and the difference from the data that counts as none.
_COEFFICIENTS = {
    "alpha_sc": ("A/K", (-1e-3, 2e-3), (1e-4, 1e-3), 2e-4),
    "beta_voc": ("V/K", (-7e-3, -5e-4), (-5e-3, -1.5e-3), 5e-4),
}
_SIGNIFICANT = 4  # Standard errors of the data's slope, which is only a rough estimate
_SAME_SLOPE = 0.25  # A number read as %/K is the data's slope only if it is also within this share of it.


def checked_size(rows: Measurements) -> tuple[float, float]:
    """Return the module's rough reference Isc in A and Voc in V, after checking the inputs against them."""
    conditions, marks = rows.in_use()
    brightest, hottest = conditions.max(axis=1)
    if outside(brightest, _USUAL_BRIGHTEST):
        rows.note("irradiance_high" if brightest > IRRADIANCE_REF else "irradiance_low", value=brightest)
    if hottest > _USUAL_HOTTEST:
        rows.note("temperature_high", value=hottest)

    i_sc, v_oc, i_mp, v_mp = marks.T[:4]
    suns, warming = conditions[0] / IRRADIANCE_REF, conditions[1] - TEMPERATURE_REF
    # A typical module's Voc falls by 4.5 % for each factor of e in irradiance, and by 0.35 % for each K.
    typical = np.maximum(1 + 0.045 * np.log(suns) - 0.0035 * warming, 0.3)
    current, voltage = float(np.median(i_sc / suns)), float(np.median(v_oc / typical))
    if outside(voltage / rows.cells, _CELL_VOCS):
        raise ValueError(finding("cells_impossible", cells=rows.cells, volts=voltage / rows.cells))
    rows.notes += half_cut(voltage, rows.cells)
    if "alpha_sc" in rows.given and rows.sensor is None:
        square = i_mp * v_mp > _LEAST_FILL_FACTOR * i_sc * v_oc
        check_coefficient(rows, "alpha_sc", current, *_slope(conditions[:, square], (i_sc / suns)[square]))
    if "beta_voc" in rows.given:
        check_coefficient(rows, "beta_voc", voltage, *_slope(conditions, v_oc))
    return current, voltage


def _slope(conditions: Array, values: Array) -> tuple[float, float]:
    """Return a rough slope of `values` in temperature and its standard error; NaN if the data show none."""
    if len(values) < _FEWEST_FOR_A_SLOPE:
        return np.nan, np.nan
    light, warming = np.log(conditions[0] / IRRADIANCE_REF), conditions[1] - TEMPERATURE_REF
    # Only the part of the temperature that does not follow the light tells of the slope.
    apart = warming - np.polyval(regression(warming, light, 1.0, robust=False), light)
    if apart.std() < LEAST_WARMING:
        return np.nan, np.nan
    slope, *others = regression(values, warming, light, 1.0)
    scatter = 2 * np.median(np.abs(values - slope * warming - np.polyval(others, light)))
    return slope, scatter / np.linalg.norm(apart)


def check_coefficient(rows: Measurements, name: str, size: float, slope: float, error: float) -> None:
    """Refuse a coefficient in the wrong unit, and warn of one that the data contradict or cannot confirm.

    `size` is the module's Isc or Voc, and `slope` and `error` are what the data show of the coefficient.
    """
    given, (units, possible, usual, margin) = rows.given[name], _COEFFICIENTS[name]
    if np.ndim(given) or isinstance(given, str) or not np.isfinite(given):
        raise ValueError(f"{name} must be one finite number, not {given!r}")
    if name == "beta_voc" and given >= 0:
        raise ValueError(f"beta_voc must be negative, in V/K, not {given:g}")
    about = {"name": name, "value": given, "units": units, "percent": 100 * given / size}

    allowed = margin * size + _SIGNIFICANT * error
    agrees_in_percent = abs(given / 100 * size - slope) <= min(allowed, _SAME_SLOPE * abs(slope))
    if abs(given - slope) <= allowed:
        return
    if outside(given / size, possible) or agrees_in_percent:
        hint = _conversion(name, given, size, possible)
        raise ValueError(finding("coefficient_impossible", **about, hint=hint))
    if np.isfinite(slope):
        rows.note("coefficient_contradicted", **about, slope=slope)
    elif outside(given / size, usual) and (hint := _conversion(name, given, size, usual)):
        rows.note("coefficient_unusual", **about, hint=hint)


def _conversion(name: str, given: float, size: float, limits: tuple[float, float]) -> str:
    """Advise the value to give, if the number would lie within `limits` when read in %/K or in 1/K."""
    for other, share in (("%/K", given / 100), ("1/K", given)):
        if not outside(share, limits):
            return finding(f"{name}_converted", other=other, **{name: float(f"{share * size:.3g}")})
    return ""
