"""How often the default 95 % credible intervals hold the truth, on short synthetic curves."""

import numpy as np
import pandas as pd

import pvlab
from pvlab.quantities import KEY_POINTS, PARAMETERS

_CURVES = 500
_NAMES = [*PARAMETERS, *KEY_POINTS]
# The five parameters; points; noise as shares of Voc and Isc; whether the voltages are an even ramp.
_CASES = {
    "module": ((9.0, 2e-10, 0.3, 400.0, 1.6), 20, (1e-3, 1e-3), False),
    "silicon cell": ((0.76, 3.2e-7, 0.036, 53.0, 0.039), 26, (1e-3, 2e-4), False),
    "1 mA cell": ((1e-3, 1e-15, 20.0, 1e5, 0.04), 20, (1e-4, 1e-3), True),
    "no shunt": ((5.0, 5e-8, 0.3, 1e6, 1.15), 20, (2e-4, 1e-3), False),
    "no series resistance": ((5.0, 5e-8, 0.0, 250.0, 1.15), 20, (1e-3, 1e-3), True),
}


def _row(case: str, rng: np.random.Generator) -> dict[str, object]:
    parameters, points, (noise_v, noise_i), even = _CASES[case]
    keys = pvlab.key_points(*parameters)
    true = np.array([*parameters, *(keys[name] for name in KEY_POINTS)])
    grid = np.linspace(0, 1, points) if even else np.sin(np.linspace(0, 1.4, points)) / np.sin(1.4)
    voltage, errors = grid * keys["v_oc"], rng.standard_normal((2, _CURVES, points))
    curves = pvlab.make_curves(
        voltage + noise_v * keys["v_oc"] * errors[0],
        pvlab.current(voltage, *parameters) + noise_i * keys["i_sc"] * errors[1],
    )
    found = []
    for k in range(_CURVES):  # A quarter of the default's draws.
        result = pvlab.posterior(curves, k, chains=1, draws=1000, seed=k, workers=1, progress=False)
        found.append(result[["estimate", "lower", "upper"]].sel(quantity=_NAMES).to_array().values)
    estimate, lower, upper = np.moveaxis(found, 1, 0)
    covered = 100 * ((lower <= true) & (true <= upper)).mean(axis=0)
    # Against the interval of fixed width that would just cover.
    width = np.median(upper - lower, axis=0) / (2 * np.quantile(np.abs(estimate - true), 0.95, axis=0))
    return {
        "device": case,
        "points": points,
        "least coverage (%)": covered.min(),
        "of": _NAMES[covered.argmin()],
        "mean coverage (%)": covered.mean(),
        "width over the least needed": np.median(width),
    }


def run() -> pd.DataFrame:
    """Coverage of the five parameters and the five key points."""
    rng = np.random.default_rng(0)
    return pd.DataFrame([_row(case, rng) for case in _CASES])
