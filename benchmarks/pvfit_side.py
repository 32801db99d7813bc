"""Runs in PVfit's own environment: fit the curves of one .npz file and write the results to another."""

import sys
import time
import warnings

import numpy as np
from pvfit.measurement.iv.types import IVCurve
from pvfit.modeling.dc.single_diode.equation.simple.inference_iv_curve import fit
from scipy.constants import Boltzmann, elementary_charge

CELLS, CELSIUS = 36, 25.0


def main(source: str, target: str) -> None:
    warnings.simplefilter("ignore")
    curves = np.load(source)
    voltages, currents = curves["voltage"], curves["current"]
    per_unit = CELLS * Boltzmann * (CELSIUS + 273.15) / elementary_charge
    found = np.full((len(voltages), 5), np.nan)
    began = time.perf_counter()
    for row, voltage, current in zip(found, voltages, currents, strict=True):
        known = np.isfinite(voltage)
        try:
            result = fit(
                iv_curve=IVCurve(V_V=voltage[known], I_A=current[known]),
                model_parameters_unfittable={"N_s": CELLS, "T_degC": CELSIUS},
            )["model_parameters"]
        except (RuntimeError, ValueError):
            continue
        shunt = 1 / result["G_p_S"] if result["G_p_S"] else np.inf
        row[:] = result["I_ph_A"], result["I_rs_A"], result["R_s_Ohm"], shunt, result["n"] * per_unit
    np.savez(target, found=found, seconds=time.perf_counter() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])
