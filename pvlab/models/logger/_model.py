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
from pvlab.models._auxiliary import on_curve
from pvlab.models.logger._rows import LOGGED
from pvlab.quantities import KEY_POINTS, PARAMETERS, FitError


@dataclass(frozen=True, eq=False)
class LoggerModel:
    """A model of an array that needs only the irradiance, as `fit_logger` found it.

    Attributes
    ----------
    method : str
        "robust", "ordinary" or "binned".
    coefficients : pandas.DataFrame
        The columns are ``temperature``, ``i_mp`` and ``v_mp``. Lines have the rows ``intercept`` and
        ``slope`` (per W/m²) and, where rows were screened out, ``log``, the factor of
        ln(irradiance/1000 W/m²). Bins have a row for each interval, with the means, of irradiance too.
    i_sc : float
        Isc at 1000 W/m² and 25 °C, in A.
    v_oc : float
        Voc at 1000 W/m² and 25 °C, in V.
    beta_voc : float
        The temperature coefficient of Voc, in V/K.
    rows : dict of int
        How many of the table's rows were used, and how many were left out for each cause.
    errors : dict of float
        For ``i_mp``, ``v_mp`` and ``p_mp``, the rms error on the rows used, as a share of their mean.
    warnings : tuple of Finding
        What the fit warned of.

    Examples
    --------
    >>> import numpy as np
    >>> from pvlab.models.logger import fit_logger
    >>> sun = np.linspace(100, 1000, 50)
    >>> log = {"irradiance": sun, "temperature": 20 + sun / 40, "i_mp": 0.0035 * sun, "v_mp": 17 - sun / 500}
    >>> model = fit_logger(log, i_sc=3.8, v_oc=21.1, beta_voc=-0.08)
    >>> model.save("logger.nc")
    >>> print(f"{type(model).load('logger.nc').parameters(800)['photocurrent']:.1f} A")
    3.0 A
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
        """Return the temperature and the key points at an irradiance.

        Parameters
        ----------
        irradiance : float or array_like
            The irradiance in W/m².

        Returns
        -------
        dict
            ``temperature`` in °C, and the five key points in A, V and W, which are 0 at night.
        """
        given = as_array(irradiance)
        table = self.coefficients
        at: dict[str, Any]
        if self.method == "binned":
            # Empty bins go to their neighbours.
            borders = (table.index.right[:-1] + table.index.left[1:]) / 2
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
        """Return the five parameters of the curve through the predicted key points.

        This is the paper's model without a shunt, with K1 = 1/nNsVth and K2 = ln(saturation_current). Where
        that needs a negative series resistance, a shunt takes its place, as in the SPR method.

        Parameters
        ----------
        irradiance : float or array_like
            The irradiance in W/m².

        Returns
        -------
        dict
            The arguments of `pvlab.current`, by name. They are NaN where no curve fits, as when the lines
            give Imp >= Isc in weak light.
        """
        predicted = self.predict(irradiance)
        keys = np.stack([predicted[name] for name in KEY_POINTS[:4]], axis=-1)
        found = np.full((*keys.shape[:-1], 5), np.nan)
        for index in np.ndindex(keys.shape[:-1]):
            with suppress(FitError):
                found[index] = spr.from_key_points(*keys[index].tolist())
        return dict(zip(PARAMETERS, np.moveaxis(found, -1, 0), strict=True))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole model to a file, for `LoggerModel.load`.

        Parameters
        ----------
        path : str or path-like
            A netCDF file, whose name ends in ``.nc``.
        """
        from pvlab.io import save

        if Path(path).suffix.lower() != ".nc":
            raise ValueError(f"a logger model is saved as netCDF: {path} must end in .nc")
        table, index = self.coefficients, self.coefficients.index
        stored = xr.Dataset(on_curve({name: x.to_numpy() for name, x in table.items()})).rename(curve="row")
        if self.method == "binned":
            stored = stored.assign_coords(left=("row", index.left.values), right=("row", index.right.values))
        else:
            stored = stored.assign_coords(term=("row", index.to_numpy(str)))
        facts = {name: getattr(self, name) for name in ("i_sc", "v_oc", "beta_voc", "rows", "errors")}
        facts |= {"logger_model": self.method, **as_attributes("warnings", self.warnings, "\n")}
        save(stored.assign_attrs(facts), path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The netCDF file.

        Returns
        -------
        LoggerModel
            The model as it was saved.
        """
        from pvlab.io import load

        stored = load(path)
        facts = stored.attrs
        if "logger_model" not in facts:
            raise ValueError(f"{path} holds no logger model")
        if facts["logger_model"] == "binned":
            index = pd.IntervalIndex.from_arrays(stored["left"].values, stored["right"].values, "left")
        else:
            index = stored["term"].values.tolist()
        table = pd.DataFrame({name: x.values for name, x in stored.items()}, index)
        i_sc, v_oc, beta_voc = (float(facts[name]) for name in ("i_sc", "v_oc", "beta_voc"))
        rows, notes = Counter(facts["rows"]), from_attributes(facts, "warnings", "\n")
        return cls(facts["logger_model"], table, i_sc, v_oc, beta_voc, rows, facts["errors"], notes)

    def __repr__(self) -> str:
        lines = [
            f"Logger model, {self.method} fit; Isc {self.i_sc:.4g} A, Voc {self.v_oc:.4g} V, "
            f"beta_voc {self.beta_voc:.3g} V/K",
            "Rows: " + ", ".join(f"{count} {cause}" for cause, count in self.rows.items()),
            "Rms error: " + ", ".join(f"{name} {100 * error:.1f} %" for name, error in self.errors.items()),
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])
