"""A logger model: its predictions, and its file."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pvlab._arguments import as_array
from pvlab.extraction import spr
from pvlab.findings import as_attributes, from_attributes
from pvlab.models.logger._rows import LOGGED
from pvlab.quantities import KEY_POINTS, PARAMETERS, FitError, units_of


@dataclass(frozen=True, eq=False)
class LoggerModel:
    """What `fit_logger` found.

    Attributes
    ----------
    method
        "robust", "ordinary" or "binned".
    coefficients
        Columns ``temperature``, ``i_mp`` and ``v_mp``. For lines, the rows ``intercept`` and ``slope`` (per
        W/m²) and, where rows were screened out, ``log``, the factor of ln(irradiance/1000 W/m²).
        For bins, their means and that of ``irradiance``, in one row an interval of irradiance.
    i_sc, v_oc, beta_voc
        At 1000 W/m² and 25 °C, in A, V and V/K.
    rows
        How many of the table's rows were used, and how many were left out for each cause.
    errors
        For ``i_mp``, ``v_mp`` and ``p_mp``, the rms error on the rows used, as a fraction of their mean.
    warnings
        What the fit warned of.
    """

    method: str
    coefficients: pd.DataFrame = field(repr=False)
    i_sc: float
    v_oc: float
    beta_voc: float
    rows: dict[str, int]
    errors: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def predict(self, irradiance: Any) -> dict[str, Any]:
        """``temperature`` in °C and the five key points at `irradiance` in W/m²; those are 0 at night."""
        given = as_array(irradiance)
        table = self.coefficients
        at: dict[str, Any]
        if self.method == "binned":
            borders = (
                table.index.right[:-1] + table.index.left[1:]
            ) / 2  # Empty bins go to their neighbours.
            row = np.searchsorted(borders, given, side="right")
            at = {name: np.where(np.isnan(given), np.nan, table[name].to_numpy()[row]) for name in LOGGED}
        else:
            terms = {"intercept": 1.0, "slope": given, "log": np.log(np.maximum(given, 1.0) / 1000)}
            at = {name: sum(x * terms[term] for term, x in line.items()) for name, line in table.items()}
            at["irradiance"] = given
        at["i_sc"] = self.i_sc * at["irradiance"] / 1000
        at["v_oc"] = self.v_oc + self.beta_voc * (at["temperature"] - 25)
        found = {name: np.where(given <= 0, 0.0, np.maximum(at[name], 0.0))[()] for name in KEY_POINTS[:4]}
        return {"temperature": at["temperature"][()], **found, "p_mp": found["i_mp"] * found["v_mp"]}

    def parameters(self, irradiance: Any) -> dict[str, Any]:
        """The five parameters of the curve through `predict`'s key points, for `pvlab.current`.

        This is the paper's model without a shunt, with K1 = 1/nNsVth and K2 = ln(saturation_current). Where
        that needs a negative series resistance, a shunt takes its place, as in the SPR method. Where no curve
        fits, as when the lines give Imp >= Isc in weak light, the parameters are NaN.
        """
        predicted = self.predict(irradiance)
        keys = np.stack([predicted[name] for name in KEY_POINTS[:4]], axis=-1)
        found = np.full((*keys.shape[:-1], 5), np.nan)
        for index in np.ndindex(keys.shape[:-1]):
            with suppress(FitError):
                found[index] = spr.from_key_points(*keys[index].tolist())
        return dict(zip(PARAMETERS, np.moveaxis(found, -1, 0), strict=True))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole model to a netCDF file, for `LoggerModel.load`."""
        from pvlab.io import save

        if Path(path).suffix.lower() != ".nc":
            raise ValueError(f"a logger model is saved as netCDF: {path} must end in .nc")
        table, index = self.coefficients, self.coefficients.index
        stored = xr.Dataset(
            {name: ("row", x.to_numpy(), {"units": units_of(name)}) for name, x in table.items()}
        )
        if self.method == "binned":
            stored = stored.assign_coords(left=("row", index.left.values), right=("row", index.right.values))
        else:
            stored = stored.assign_coords(term=("row", index.to_numpy(str)))
        facts = {name: getattr(self, name) for name in ("i_sc", "v_oc", "beta_voc", "rows", "errors")}
        save(
            stored.assign_attrs(
                facts, logger_model=self.method, **as_attributes("warnings", self.warnings, "\n")
            ),
            path,
        )

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote."""
        from pvlab.io import load

        stored = load(path)
        facts = stored.attrs
        if "logger_model" not in facts:
            raise ValueError(f"{path} holds no logger model")
        if facts["logger_model"] == "binned":
            index = pd.IntervalIndex.from_arrays(stored["left"].values, stored["right"].values, "left")
        else:
            index = stored["term"].values.tolist()
        return cls(
            facts["logger_model"],
            pd.DataFrame({name: x.values for name, x in stored.items()}, index),
            i_sc=float(facts["i_sc"]),
            v_oc=float(facts["v_oc"]),
            beta_voc=float(facts["beta_voc"]),
            rows=Counter(facts["rows"]),
            errors=facts["errors"],
            warnings=from_attributes(facts, "warnings", "\n"),
        )

    def __repr__(self) -> str:
        lines = [
            f"Logger model, {self.method} fit; Isc {self.i_sc:.4g} A, Voc {self.v_oc:.4g} V, "
            f"beta_voc {self.beta_voc:.3g} V/K",
            "Rows: " + ", ".join(f"{count} {cause}" for cause, count in self.rows.items()),
            "Rms error: " + ", ".join(f"{name} {100 * error:.1f} %" for name, error in self.errors.items()),
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])
