"""A datasheet fit as pvlib's arguments, or as a module model."""

from typing import Any

import xarray as xr

from pvlab.findings import findings_of
from pvlab.models._messages import finding, with_codes
from pvlab.models._model import ModuleModel, from_document
from pvlab.models.datasheet._solver import finite_shunt
from pvlab.quantities import KEY_POINTS

# pvlib's names for each model, and those of them that a fit calls otherwise
_DESOTO = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "EgRef", "dEgdT")
ARGUMENTS = {
    "desoto": _DESOTO,
    "cec": (*_DESOTO, "Adjust"),
    "pvsyst": (
        *("alpha_sc", "gamma_ref", "mu_gamma", "I_L_ref", "I_o_ref", "R_sh_ref", "R_sh_0", "R_s"),
        *("cells_in_series", "R_sh_exp", "EgRef"),
    ),
}
FIT_NAMES = {
    "I_L_ref": "photocurrent",
    "I_o_ref": "saturation_current",
    "R_s": "resistance_series",
    "R_sh_ref": "resistance_shunt",
    "a_ref": "nNsVth",
    "gamma_ref": "n",
}


def _model_of(sheets: xr.Dataset) -> str:
    """Return the name of the model. The variables tell it, since a CSV file keeps no attributes."""
    if "beta_voc_datasheet" not in sheets:
        raise ValueError("this is no result of fit_datasheet: it has no beta_voc_datasheet")
    return "pvsyst" if "mu_gamma" in sheets else "cec" if "Adjust" in sheets else "desoto"


def to_pvlib(sheets: xr.Dataset) -> dict[str, Any]:
    """Return a datasheet fit as the keyword arguments of ``pvlib.pvsystem.calcparams_<model>``.

    An infinite shunt, on which two of pvlib's solvers fail, becomes 1e7 times Voc/Isc.

    Parameters
    ----------
    sheets : xarray.Dataset
        A result of `pvlab.fit_datasheet`, or one row of it, such as ``sheets.isel(curve=7)``.

    Returns
    -------
    dict
        Floats for one row. Several rows give arrays, with NaN for those that failed.

    Raises
    ------
    ValueError
        The only row has failed. The message holds its reason.

    Examples
    --------
    >>> import pvlab, pvlib
    >>> from pvlab.models.datasheet import to_pvlib
    >>> sheet = pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, 0.004, -0.12, 60)
    >>> five = pvlib.pvsystem.calcparams_desoto(1000, 25, **to_pvlib(sheet))
    >>> print(f"{pvlib.pvsystem.singlediode(*five)['p_mp']:.1f} W")
    269.7 W
    """
    arguments = {name: sheets[FIT_NAMES.get(name, name)].values for name in ARGUMENTS[_model_of(sheets)]}
    arguments["R_sh_ref"] = finite_shunt(arguments["R_sh_ref"], sheets["v_oc"].values, sheets["i_sc"].values)
    if sheets["ok"].size != 1:
        return arguments
    if not sheets["ok"].item():
        raise ValueError(finding("no_fit", reason=findings_of(sheets, "reason")[0]))
    return {name: float(values.item()) for name, values in arguments.items()}


def to_model(sheet: xr.Dataset) -> ModuleModel:
    """Return one module's datasheet fit as a module model.

    Parameters
    ----------
    sheet : xarray.Dataset
        One row of a result of `pvlab.fit_datasheet`, such as ``sheets.isel(curve=0)``.

    Returns
    -------
    ModuleModel
        The model, with the row's warnings and its rated power.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.models.datasheet import to_model
    >>> sheet = pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, 0.004, -0.12, 60, gamma_pmp=-0.4, model="pvsyst")
    >>> model = to_model(sheet)
    >>> print(f"{model.predict(1000, 25)['p_mp']:.1f} W")
    269.7 W
    """
    if (count := sheet["ok"].size) != 1:
        raise ValueError(f"a model is of one module, and these are {count}: choose one with isel(curve=...)")
    names = (*KEY_POINTS, "cells_in_series", "rated_power", "label")
    values = to_pvlib(sheet) | {name: sheet[name].item() for name in names if name in sheet}
    notes = with_codes(findings_of(sheet)[0])
    return from_document(_model_of(sheet), "datasheet", values, notes, label=values.get("label", ""))
