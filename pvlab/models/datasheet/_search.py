"""What the three models' fits share: their predictions, and a search in one unknown for many modules."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pvlab.diode import key_points
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, LOW_LIGHT, TEMPERATURE_REF, five_parameters
from pvlab.models.datasheet._solver import Sheet
from pvlab.quantities import Array


def take(sheet: Sheet, rows: np.ndarray) -> Sheet:
    """Return the columns of some of the modules."""
    return {name: values[rows] for name, values in sheet.items()}


def points_of(iph: Array, i0: Array, rs: Array, g: Array, a: Array) -> Sheet:
    """Return the key points, with the shunt as a conductance; NaN where the parameters are not physical."""
    physical = (iph > 0) & (i0 > 0) & (a > 0) & np.isfinite(iph + i0 + a)
    return key_points(*(np.where(physical, x, np.nan) for x in (iph, i0, rs, 1 / g, a)))


def predict(model: str, values: Sheet, irradiance: float, temperature: float) -> Sheet:
    """Return the key points of modules whose `values` have pvlib's names."""
    return points_of(*five_parameters(model, values, values.get("cells_in_series"), irradiance, temperature))


def gamma_of(model: str, values: Sheet, sheet: Sheet) -> Array:
    """Return the mean slope of Pmp from 25 to 65 °C, in %/K."""
    ratio = predict(model, values, IRRADIANCE_REF, HOT)["p_mp"] / (sheet["v_mp"] * sheet["i_mp"])
    return 100 * (ratio - 1) / (HOT - TEMPERATURE_REF)


def efficiency_of(model: str, values: Sheet, sheet: Sheet) -> Array:
    """Return the efficiency at 200 W/m² over that at 1000 W/m², at 25 °C."""
    ratio = predict(model, values, LOW_LIGHT, TEMPERATURE_REF)["p_mp"] / (sheet["v_mp"] * sheet["i_mp"])
    return ratio * IRRADIANCE_REF / LOW_LIGHT


def root(miss: Callable[[Array, Sheet], Array], low: Any, high: Any, sheet: Sheet) -> Array:
    """Return each module's x from `low` to `high` at which ``miss(x, sheet)`` is 0, or the better end."""
    from scipy.optimize.elementwise import find_root

    rows = np.arange(len(sheet["v_oc"]))
    if not rows.size:
        return np.empty(0)
    found = find_root(
        lambda x, rows: miss(x, take(sheet, rows.astype(int))),
        (low + 0.0 * rows, high + 0.0 * rows),
        args=(rows,),
        tolerances={"xatol": 1e-10, "fatol": 1e-9},
    )
    low_miss, high_miss = np.abs(found.f_bracket)
    return np.where(found.success, found.x, np.where(high_miss < low_miss, *found.bracket[::-1]))
