"""Curve sets with fits built from their true parameters, so that displays are tested without an estimator."""

import numpy as np
import xarray as xr

import pvlab
from pvlab.quantities import PARAMETERS, units_of

AWKWARD = r'<script>x</script> $\nosuch{$ "a" & 日本'


CELL = (0.035, 1e-12, 0.5, 1e4, 0.0257)
SECOND = {"saturation_current_2": 1e-7, "nNsVth_2": 0.0514}


def light_and_dark():
    """A cell with two diodes in the light and in the dark, and one with a single diode; per cm²."""
    sweeps = [
        pvlab.simulate(*CELL, **SECOND, points=80, sigma_i=2e-6),
        pvlab.simulate(0, *CELL[1:], **SECOND, points=80, sigma_i_relative=0.003, voltage_range=(0.02, 0.7)),
        pvlab.simulate(*CELL, points=80, sigma_i=2e-6),
    ]
    voltage, current = ([one[name].values[0] for one in sweeps] for name in ("voltage", "current"))
    return pvlab.make_curves(voltage, current, temperature=25, cells_in_series=1, per_area=True)


def sample(count=4, *, per_area=False, failed=(), no_shunt=(), label=None, conditions=True, points=30):
    irradiance = np.linspace(1000, 200, count)
    shunt = 3e5 / irradiance
    shunt[list(no_shunt)] = np.inf
    truth = (0.008 * irradiance, 1e-9, 0.3, shunt, 1.0)
    known = dict(irradiance=irradiance, temperature=np.linspace(55, 25, count)) if conditions else {}
    curves = pvlab.simulate(*truth, points=points, sigma_i=0.01, per_area=per_area, label=label, **known)
    values = dict(zip(PARAMETERS, np.broadcast_arrays(*truth), strict=True)) | pvlab.key_points(*truth)
    values |= {f"{name}_stderr": 0.01 * value for name, value in values.items()}
    values["rmse"] = np.full(count, 0.01)
    ok = ~np.isin(np.arange(count), failed)
    fits = xr.Dataset(
        {
            name: ("curve", np.where(ok, value, np.nan), {"units": units_of(name, per_area=per_area)})
            for name, value in values.items()
        }
    )
    fits["ok"] = ("curve", ok)
    fits["reason"] = ("curve", np.where(ok, "", "the sweep is dark"))
    fits["warning"] = ("curve", np.full(count, "", dtype=object))
    return curves, fits.merge(curves[[name for name in (*known, "label") if name in curves]])
