"""Procedures 1 and 2 of IEC 60891:2021, with coefficients derived from a model.

The standard's text was not consulted: the equations are those that the literature quotes from it. The
standard finds the coefficients from measured curves, and here the model's curves take their place.
"""

from typing import Any

import numpy as np

from pvlab.models._model import ModuleModel

Conditions = tuple[Any, Any]  # Irradiance in W/m² and cell temperature in °C

_SUNS = (0.4, 0.6, 0.8, 1.0, 1.2)  # Of the target irradiance
_TEMPERATURES = (15.0, 25.0, 45.0, 65.0)  # °C. With those irradiances, the grid that gives R_s and kappa


def corrected(
    procedure: int, c: dict[str, Any], i1: Any, i_sc: Any, start: Conditions, end: Conditions
) -> tuple[Any, Any]:
    """Return the shift in voltage and the new current of points that are translated from `start` to `end`.

    `c` holds the procedure's coefficients, `i1` the points' measured currents, and `i_sc` their curve's Isc.
    """
    (g1, t1), (g2, t2) = start, end
    if procedure == 1:
        i2 = i1 + i_sc * (g2 / g1 - 1) + c["alpha"] * (t2 - t1)
        shift = c["beta"] * (t2 - t1) - c["R_s"] * (i2 - i1)
    else:
        i2 = i1 * g2 / g1 * (1 + c["alpha"] * (t2 - 25)) / (1 + c["alpha"] * (t1 - 25))
        f1, f2 = (1 + c["B1"] * np.log(1000 / g) + c["B2"] * np.log(1000 / g) ** 2 for g in (g1, g2))
        of_v_oc = c["v_oc"] * (c["beta"] * (f2 * (t2 - 25) - f1 * (t1 - 25)) + 1 / f2 - 1 / f1)
        shift = of_v_oc - (c["R_s"] + c["kappa"] * (t1 - 25)) * (i2 - i1)
    return shift - c["kappa"] * i2 * (t2 - t1), i2


def coefficients(model: ModuleModel, procedure: int, target: Conditions) -> dict[str, float]:
    """Return a procedure's coefficients for one module.

    ``alpha`` and ``beta`` are the chords of Isc and Voc from 25 to 65 °C: in A/K and V/K at the target's
    irradiance for procedure 1, in 1/K at 1000 W/m² for 2. ``R_s`` in Ω and ``kappa`` in Ω/K are those
    that bring the model's curves from a grid of conditions closest to the target's maximum power point.
    """
    cool, hot = (model.predict(target[0] if procedure == 1 else 1000, t) for t in (25, 65))
    c = {"alpha": (hot["i_sc"] - cool["i_sc"]) / 40, "beta": (hot["v_oc"] - cool["v_oc"]) / 40}
    if procedure == 2:
        c = {"alpha": c["alpha"] / cool["i_sc"], "beta": c["beta"] / cool["v_oc"], "v_oc": cool["v_oc"]}
        light = np.linspace(200, 1200, 11)
        log, loss = np.log(1000 / light), cool["v_oc"] / model.predict(light, 25)["v_oc"] - 1
        c["B1"], c["B2"] = np.linalg.lstsq(np.column_stack([log, log**2]), loss)[0]

    grid: Any = [x.ravel() for x in np.meshgrid(np.multiply(_SUNS, target[0]), _TEMPERATURES)]
    peak, i_sc = model.predict(*target), model.predict(*grid)["i_sc"]

    def moved(current: Any, rs: float = 0.0, kappa: float = 0.0) -> tuple[Any, Any]:
        return corrected(procedure, c | {"R_s": rs, "kappa": kappa}, current, i_sc, grid, target)

    # The new current is linear in the old one, and the shift in voltage is linear in R_s and kappa.
    i1 = (peak["i_mp"] - moved(0)[1]) / (moved(1)[1] - moved(0)[1])
    none, per_ohm, per_kappa = moved(i1)[0], moved(i1, rs=1)[0], moved(i1, kappa=1)[0]
    wanted = peak["v_mp"] - model.voltage(i1, *grid) - none
    c["R_s"], c["kappa"] = np.linalg.lstsq(np.column_stack([per_ohm - none, per_kappa - none]), wanted)[0]
    return {name: float(value) for name, value in c.items()}
