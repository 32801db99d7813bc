"""One module model from a file of any kind."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pvlab import io
from pvlab.models._auxiliary import HOT, IRRADIANCE_REF, TEMPERATURE_REF, TITLES
from pvlab.models._messages import finding
from pvlab.models._model import ModuleModel, from_document, restored
from pvlab.models._pan import KEY_FIELDS, MODEL_FIELDS, Pan, read_pan
from pvlab.models.checks import half_cut, listed
from pvlab.models.datasheet import fit_datasheet, to_model
from pvlab.models.tables import read_datasheets

_RATING_MARGIN = 0.005  # The parameters in makers' PAN files give their rating to within this share.
_GAMMA_MARGIN = 0.025  # %/K, which is 1 % of the power at 65 °C


def load_model(path: str | PathLike[str], *, label: str | None = None) -> ModuleModel:
    """Read a module model from a file of any kind.

    Parameters
    ----------
    path : str or path-like
        A model saved as ``.nc``, PVsyst's text PAN file, a saved result of `pvlab.fit_datasheet`, or a
        table of datasheets, to which the PVsyst model is then fitted.
    label : str, optional
        The module's name, in a file of several.

    Returns
    -------
    ModuleModel
        The model. What had to be assumed, or does not agree, is in its ``warnings``.

    Examples
    --------
    >>> import pvlab
    >>> from pathlib import Path
    >>> _ = Path("modules.csv").write_text("Name,Vmp,Imp,Voc,Isc\\nM-270,31.0,8.7,38.3,9.2\\n")
    >>> model = pvlab.load_model("modules.csv", label="M-270")
    >>> print(f"{model.rated_power:.1f} W", model.warnings[0].code)
    269.7 W alpha_sc_assumed
    """
    if (pan := read_pan(path)) is not None:
        return _from_pan(pan)
    with Path(path).open("rb") as stream:
        saved = Path(path).suffix.lower() == ".nc" or b"beta_voc_datasheet" in stream.read(1 << 16)
    if not saved:
        table = read_datasheets(path)
        if missing := [name for name in KEY_FIELDS if name not in table]:
            raise ValueError(f"{path} has no column for {', '.join(missing)}")
        return to_model(fit_datasheet(**table.iloc[[_row(table, len(table), label, path)]], model="pvsyst"))

    stored = io.load(path)
    if stored.attrs.get("module_model") in TITLES:
        return restored(stored, path)
    if "logger_model" in stored.attrs:
        raise ValueError(f"{path} holds a logger model, which pvlab.models.logger.LoggerModel.load reads")
    if "beta_voc_datasheet" not in stored:
        raise ValueError(f"{path} holds no module model; pvlab.load reads curves and fits")
    row = _row(stored, stored["ok"].size, label, path)
    return to_model(stored.isel(curve=row, missing_dims="ignore"))


def _row(modules: pd.DataFrame | xr.Dataset, count: int, label: str | None, path: str | PathLike[str]) -> int:
    """Return the position of the module with this `label`, or of the only one."""
    labels = np.ravel(modules.get("label", np.arange(1, count + 1))).astype(str)
    rows = np.arange(count) if label is None else np.flatnonzero(labels == str(label))
    if len(rows) != 1:
        held = f"{len(rows)} modules" + ("" if label is None else f" called {label!r}")
        raise ValueError(finding("choose_by_label", path=str(path), held=held, listed=listed(labels)))
    return int(rows[0])


def _from_pan(pan: Pan) -> ModuleModel:
    """Return the model that a PAN file holds, or else the one that fits its datasheet values."""
    sheet = pan.datasheet()
    if missing := [name for name in MODEL_FIELDS if not pan.word(name)]:
        points = {name: pan.positive(field) for name, field in KEY_FIELDS.items()}  # It needs all four.
        model = to_model(fit_datasheet(**sheet | points, model="pvsyst"))
        note = finding("pan_without_model", fields=missing)
        return replace(model, warnings=(note, *pan.cut_short(), *model.warnings))

    values = dict.fromkeys(KEY_FIELDS, np.nan) | sheet | pan.parameters()
    values["p_mp"] = values["v_mp"] * values["i_mp"]
    tolerances = {"tolerance_low": "PNomTolLow", "tolerance_high": "PNomTolUp"}
    about = {name: pan.number(field) for name, field in tolerances.items() if pan.word(field)}
    model = from_document("pvsyst", "pan", values, (), label=sheet["label"], pan_text=pan.text, **about)
    notes = [*pan.cut_short(), *pan.assumptions(), *half_cut(sheet["v_oc"], int(sheet["cells_in_series"]))]
    power, hot = model.predict(IRRADIANCE_REF, np.array([TEMPERATURE_REF, HOT]))["p_mp"]
    rated, gamma = model.rated_power or np.nan, 100 * (hot / power - 1) / (HOT - TEMPERATURE_REF)
    if np.isnan(power) or abs(power / rated - 1) > _RATING_MARGIN:
        notes.append(finding("pan_misses_rating", power=power, rated=rated))
    if abs(gamma - sheet["gamma_pmp"]) > _GAMMA_MARGIN:
        notes.append(finding("pan_misses_gamma", value=gamma, wanted=sheet["gamma_pmp"]))
    return replace(model, warnings=tuple(notes))
