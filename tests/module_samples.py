"""Modules with known parameters, whose curves and key points come from pvlib's auxiliary equations."""

import numpy as np
import pandas as pd
from pvlib.pvsystem import calcparams_desoto, calcparams_pvsyst

import pvlab
from pvlab.quantities import thermal_voltage

E, T = (x.ravel() for x in np.meshgrid([100.0, 200, 400, 600, 800, 1000, 1100], [15.0, 25, 50, 75]))


def _desoto(il, i0, n, rsh, rs, gap, alpha, cells):
    a = n * cells * thermal_voltage(25)
    return dict(I_L_ref=il, I_o_ref=i0, a_ref=a, R_sh_ref=rsh, R_s=rs, EgRef=gap, alpha_sc=alpha), cells


# Table 1 of SAND2015-2065, each with its cells in series.
HANSEN = [
    _desoto(6, 1e-9, 1.05, 1000, 0.2, 1.12, 0.002, 72),
    _desoto(6, 1e-8, 1.3, 200, 5, 1.12, 0.002, 72),
    _desoto(1.2, 5e-10, 1.5, 500, 10, 0.85, 0.0004, 110),
    _desoto(1.2, 5e-9, 1.5, 200, 20, 0.85, 0.0004, 110),
]
USUAL = _desoto(6, 1e-9, 1.05, 300, 0.4, 1.12, 0.002, 72)
TINY_CELL = _desoto(1e-3, 1e-15, 1.5, 2e4, 40, 1.0, 4e-7, 1)
STRING = _desoto(14, 2e-11, 1.0, 5000, 4, 1.12, 0.006, 2016)
PVSYST = (
    dict(I_L_ref=8, I_o_ref=2e-10, gamma_ref=1.02, mu_gamma=-4e-4, R_sh_ref=300, R_sh_0=1500, R_sh_exp=3.0,
         R_s=0.35, EgRef=1.121, alpha_sc=0.004, cells_in_series=60),
    60,
)  # fmt: skip


def five(values, irradiance=E, temperature=T):
    calcparams = calcparams_desoto if "a_ref" in values else calcparams_pvsyst
    return [np.array(x) for x in calcparams(irradiance, temperature, **values)]


def curves_of(module, irradiance=E, temperature=T, points=100, **noise):
    conditions = dict(irradiance=irradiance, temperature=temperature, cells_in_series=module[1])
    return pvlab.simulate(*five(module[0], irradiance, temperature), points=points, **noise, **conditions)


def matrix_of(module, irradiance=E, temperature=T, noise=0.0, seed=0):
    """Key points with relative `noise`, five times that in irradiance, and 500 K times it in temperature."""
    table = pd.DataFrame(pvlab.key_points(*five(module[0], irradiance, temperature))).drop(columns="p_mp")
    draws = noise * np.random.default_rng(seed).standard_normal((len(table), 6))
    read = dict(irradiance=irradiance * (1 + 5 * draws[:, 4]), temperature=temperature + 500 * draws[:, 5])
    return (table * (1 + draws[:, :4])).assign(**read, cells_in_series=module[1])


def errors(model, module):
    """The relative error of each parameter."""
    return pd.Series({name: model.to_pvlib()[name] / value - 1 for name, value in module[0].items()})
