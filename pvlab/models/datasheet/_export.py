"""A datasheet fit as pvlib's arguments, or as a module model."""

from typing import Any

import numpy as np
import xarray as xr

from pvlab.findings import findings_of
from pvlab.models._auxiliary import UNITS
from pvlab.models._messages import finding, with_codes
from pvlab.models._model import ModuleModel, rating_row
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
    """Told by the variables, since a CSV file keeps no attributes."""
    if "beta_voc_datasheet" not in sheets:
        raise ValueError("this is no result of fit_datasheet: it has no beta_voc_datasheet")
    return "pvsyst" if "mu_gamma" in sheets else "cec" if "Adjust" in sheets else "desoto"


def to_pvlib(sheets: xr.Dataset) -> dict[str, Any]:
    """Keyword arguments of ``pvlib.pvsystem.calcparams_<model>``, from `fit_datasheet`'s result.

    One row, such as ``sheets.isel(curve=7)``, gives floats, and a ValueError with its reason if it
    failed. Several rows give arrays, with NaN for those that failed. An infinite shunt, on which two
    of pvlib's solvers fail, becomes 1e7 Voc/Isc.
    """
    arguments = {name: sheets[FIT_NAMES.get(name, name)].values for name in ARGUMENTS[_model_of(sheets)]}
    arguments["R_sh_ref"] = finite_shunt(arguments["R_sh_ref"], sheets["v_oc"].values, sheets["i_sc"].values)
    if sheets["ok"].size != 1:
        return arguments
    if not sheets["ok"].item():
        raise ValueError(finding("no_fit", reason=findings_of(sheets, "reason")[0]))
    return {name: float(values.item()) for name, values in arguments.items()}


def to_model(sheet: xr.Dataset) -> ModuleModel:
    """One row of `fit_datasheet`'s result, such as ``sheets.isel(curve=0)``, as a `ModuleModel`."""
    if (count := sheet["ok"].size) != 1:
        raise ValueError(f"a model is of one module, and these are {count}: choose one with isel(curve=...)")
    arguments, row = to_pvlib(sheet), {name: variable.item() for name, variable in sheet.items()}
    cells, rated = row["cells_in_series"], row.get("rated_power", np.nan)
    return ModuleModel(
        _model_of(sheet),
        "datasheet",
        None if np.isnan(cells) else int(cells),
        {name: arguments[name] for name in UNITS if name in arguments},
        {},
        with_codes(findings_of(sheet)[0]),
        rating_row({name: row[name] for name in KEY_POINTS}, label=row.get("label", "")),
        rated_power=row["p_mp"] if np.isnan(rated) else rated,
    )
