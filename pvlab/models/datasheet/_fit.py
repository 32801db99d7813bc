"""De Soto's five parameters from a datasheet, without starting values."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.diode import current, key_points
from pvlab.models.datasheet._solver import solve
from pvlab.models.datasheet.inputs import Notes, check_coefficients, check_values, columns_of
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import KEY_POINTS, PARAMETERS, ZERO_CELSIUS, Array, thermal_voltage, units_of

PLAUSIBLE_IDEALITY = (0.7, 2.5)

_IRRADIANCE, _TEMPERATURE = 1000.0, 25.0
_BLOCK = 4000
_UNITS = {"alpha_sc": "A/K", "beta_voc": "V/K", "beta_voc_datasheet": "V/K", "EgRef": "eV", "dEgdT": "1/K"}
_PVLIB_NAMES = {
    "alpha_sc": "alpha_sc",
    "a_ref": "nNsVth",
    "I_L_ref": "photocurrent",
    "I_o_ref": "saturation_current",
    "R_sh_ref": "resistance_shunt",
    "R_s": "resistance_series",
    "EgRef": "EgRef",
    "dEgdT": "dEgdT",
}


def fit_datasheet(
    v_mp: Any,
    i_mp: Any,
    v_oc: Any,
    i_sc: Any,
    alpha_sc: Any,
    beta_voc: Any,
    cells_in_series: Any = None,
    *,
    EgRef: Any = 1.121,
    dEgdT: Any = -0.0002677,
    label: Any = None,
) -> xr.Dataset:
    """Fit the De Soto model to one datasheet or to many, at 1000 W/m² and 25 °C.

    The curve passes through the three key points, has its maximum power at `v_mp`, and has no negative
    resistance. It meets `beta_voc` if such a curve can; otherwise it comes as near as it can and says
    so in ``warning``. Each argument takes one value, or one a module. A value may also be text with
    its unit, such as ``"-0.28 %/K"`` or ``"3.2 mA/K"``.

    Parameters
    ----------
    v_mp, i_mp, v_oc, i_sc
        The maximum power point, open-circuit voltage and short-circuit current, in V and A.
    alpha_sc, beta_voc
        Temperature coefficients of `i_sc` in A/K and of `v_oc` in V/K.
    cells_in_series
        Needed only for the ideality factor ``n``. NaN stands for unknown.
    EgRef, dEgdT
        Band gap in eV and its relative temperature coefficient in 1/K; pvlib's defaults, for silicon.
    label
        Names of the modules.

    Returns
    -------
    xarray.Dataset
        A fit on ``curve``. The key points and ``beta_voc`` are the model's, ``beta_voc_datasheet`` is the
        input, and ``rmse`` is taken over the three points. Standard errors and noise levels are NaN: a
        datasheet holds no scatter. A bad row has ``ok`` false, a ``reason`` and NaN parameters.

    See Also
    --------
    to_pvlib : The result as arguments of ``pvlib.pvsystem.calcparams_desoto``.
    """
    sheet, reasons = columns_of(
        v_mp=v_mp,
        i_mp=i_mp,
        v_oc=v_oc,
        i_sc=i_sc,
        alpha_sc=alpha_sc,
        beta_voc=beta_voc,
        cells_in_series=np.nan if cells_in_series is None else cells_in_series,
        EgRef=EgRef,
        dEgdT=dEgdT,
    )
    count = len(sheet["v_mp"])
    warnings = Notes(count)
    with np.errstate(all="ignore"):
        check_values(sheet, reasons)
        found = _solve(sheet, reasons.empty)
        missed = np.abs(found["beta_voc"] / sheet["beta_voc"] - 1) > 1e-6
        warnings.add(
            missed,
            "beta_voc is not met: the nearest that physical parameters through these key points give is "
            "{:.4g} V/K, against the datasheet's {:.4g} V/K",
            found["beta_voc"],
            sheet["beta_voc"],
        )
        check_coefficients(sheet, missed, reasons, warnings)
        reasons.add_first(
            ~(found["saturation_current"] > 1e-280 * sheet["i_sc"]) | ~np.isfinite(found["beta_voc"]),
            "no diode has so sharp a knee: i_mp/i_sc is {:.6g} and v_mp/v_oc is {:.6g}",
            sheet["i_mp"] / sheet["i_sc"],
            sheet["v_mp"] / sheet["v_oc"],
        )
        ok = reasons.empty
        found = {name: np.where(ok, values, np.nan) for name, values in found.items()}
        n = found["nNsVth"] / (sheet["cells_in_series"] * thermal_voltage(_TEMPERATURE))
        low, high = PLAUSIBLE_IDEALITY
        warnings.add(
            (n < low) | (n > high),
            f"the ideality factor {{:.3g}} is implausible (outside {low} to {high}): check the key points, "
            "and that all {:g} cells are in series",
            n,
            sheet["cells_in_series"],
        )

    parameters = [found[name] for name in PARAMETERS]
    errors = current([np.zeros(count), sheet["v_mp"], sheet["v_oc"]], *parameters)
    errors[:2] -= sheet["i_sc"], sheet["i_mp"]
    unknown = (*(f"{name}_stderr" for name in (*PARAMETERS, "n", *KEY_POINTS)), "sigma_v", "sigma_i")
    variables = {
        **({} if label is None else {"label": _labels(label, count)}),
        **dict(zip(PARAMETERS, parameters, strict=True)),
        "n": n,
        **key_points(*parameters),
        "alpha_sc": sheet["alpha_sc"],
        "beta_voc": found["beta_voc"],
        "beta_voc_datasheet": sheet["beta_voc"],
        **{name: sheet[name] for name in ("cells_in_series", "EgRef", "dEgdT")},
        "irradiance": np.full(count, _IRRADIANCE),
        "temperature": np.full(count, _TEMPERATURE),
        **{name: np.full(count, np.nan) for name in unknown},
        "rmse": np.sqrt(np.mean(errors**2, axis=0)),
        "ok": ok,
        "reason": reasons.text,
        "warning": np.where(ok, warnings.text, ""),
    }
    return xr.Dataset(
        {
            name: ("curve", values, {"units": _UNITS.get(name, units_of(name))})
            for name, values in variables.items()
        },
        attrs={"method": "datasheet"},
    )


def to_pvlib(sheets: xr.Dataset) -> dict[str, Any]:
    """Keyword arguments of ``pvlib.pvsystem.calcparams_desoto``, from `fit_datasheet`'s result.

    One row, such as ``sheets.isel(curve=7)``, gives floats, and a ValueError with its reason if it
    failed. Several rows give arrays, with NaN for those that failed.
    """
    if sheets["ok"].size != 1:
        return {theirs: sheets[ours].values for theirs, ours in _PVLIB_NAMES.items()}
    if not sheets["ok"].item():
        raise ValueError(f"this datasheet has no fit: {sheets['reason'].item()}")
    return {theirs: float(sheets[ours].item()) for theirs, ours in _PVLIB_NAMES.items()}


def _solve(sheet: dict[str, Array], rows: np.ndarray) -> dict[str, Array]:
    """The five parameters and the model's beta_voc; NaN outside the mask `rows`."""
    kelvin = _TEMPERATURE + ZERO_CELSIUS
    growth = (3 + sheet["EgRef"] * (1 - sheet["dEgdT"] * kelvin) / thermal_voltage(_TEMPERATURE)) / kelvin
    i, v = sheet["i_sc"], sheet["v_oc"]
    scaled = (sheet["i_mp"] / i, sheet["v_mp"] / v, sheet["alpha_sc"] / i, sheet["beta_voc"] / v, growth)
    inputs = [values[rows] for values in scaled]
    out = np.empty((rows.sum(), 6))
    run_threads(lambda part: solve(*(x[part] for x in inputs), kelvin, out[part]), blocks(len(out), _BLOCK))
    solved = np.full((len(rows), 6), np.nan)
    solved[rows] = out
    iph, i0, rs, g, a, beta = solved.T
    values = (iph * i, i0 * i, rs * v / i, v / i / g, a * v, beta * v)
    return dict(zip((*PARAMETERS, "beta_voc"), values, strict=True))


def _labels(label: Any, count: int) -> np.ndarray:
    labels = np.asarray(label, dtype=str)
    if labels.ndim > 1 or labels.size not in (1, count):
        raise ValueError(f"label has {labels.size} values for {count} datasheets")
    return np.broadcast_to(labels, count).copy()
