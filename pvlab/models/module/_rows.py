"""The measurements of a module fit: one row for each curve or matrix entry, used or with a reason why not."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.findings import Finding
from pvlab.models import checks
from pvlab.models._auxiliary import UNITS, on_curve
from pvlab.models._landmarks import LANDMARKS
from pvlab.models._messages import Outcome, finding, tally
from pvlab.models._model import ModuleModel
from pvlab.quantities import Array, units_of

CONDITIONS = ("irradiance", "temperature")
LEAST_WARMING = 2.0  # K rms. A temperature that varies less than this varies no more than its sensor errs.

_POOR_FIT = 0.05  # The relative rms error of a key point from which a model is of little use


class Measurements(Outcome):
    """What a module model is fitted to.

    Attributes
    ----------
    conditions : ndarray
        Irradiance in W/m² and temperature in °C, on (2, row).
    sensor : ndarray or None
        The sensor's readings in W/m², if the irradiance in `conditions` is taken from Isc instead.
    marks : ndarray
        The landmarks on (row, 6), or only the four key points on (row, 4).
    stderr : ndarray
        The relative standard errors of the key points on (row, 4), or 0 where they are not known.
    cells : int
        The cells in series.
    given : dict
        Those of ``alpha_sc`` and ``beta_voc`` that the user gave.
    notes : list of Finding
        The warnings of the fit as a whole.
    """

    def __init__(self, data: Any, conditions: Array, cells: Any, **given: Any) -> None:
        """Take the conditions. `data` is the curve set or table, and `cells` overrules its cell count."""
        super().__init__(conditions.shape[1])
        if "module" in data and (names := np.unique(np.asarray(data["module"]).astype(str))).size > 1:
            raise ValueError(f"the data hold {names.size} modules ({checks.listed(names)}); select one")
        self.cells = checks.cell_count(data.get("cells_in_series") if cells is None else cells)
        self.given = {name: value for name, value in given.items() if value is not None}
        self.conditions, self.per_area = np.array(checks.measured_conditions(*conditions)), False
        self.sensor: Array | None = None
        self.refuse(conditions[0] <= 0, "no_light")
        for name, values in zip(CONDITIONS, self.conditions, strict=True):
            self.refuse(np.isnan(values), "condition_missing", name=name)
        self.require_any("measurement")
        self.notes: list[Finding] = []
        for reason, count in tally(self.reasons).items():
            self.note("left_out", reason=reason, count=count, total=len(self.ok))

    def note(self, code: str, /, **values: Any) -> None:
        """Add a warning of the fit as a whole."""
        self.notes.append(finding(code, **values))

    def take_landmarks(self, marks: Array, stderr: Array) -> None:
        """Take the landmarks, and refuse the rows whose key points no generating module has."""
        self.marks, self.stderr = marks, stderr
        i_sc, v_oc, i_mp, v_mp = marks.T[:4]
        self.refuse(~np.isfinite(marks).all(axis=1), "impossible_key_points", fault="a key point is missing")
        self.refuse((marks <= 0).any(axis=1), "impossible_key_points", fault="a key point is not positive")
        self.refuse(i_mp >= i_sc, "impossible_key_points", fault="i_mp is not below i_sc")
        self.refuse(v_mp >= v_oc, "impossible_key_points", fault="v_mp is not below v_oc")
        self.require_any("measurement")

    def in_use(self) -> tuple[Array, Array]:
        """Return copies of the conditions and of the landmarks of the rows in use."""
        return self.conditions[:, self.ok], self.marks[self.ok]

    def check_fit(self, misses: Array, weight: Array | None = None) -> None:
        """Warn if the model is far from the key points. `misses` is ln(model/measured) of the rows in use."""
        rms = np.sqrt(np.average(misses[:, :4] ** 2, 0, weight))
        if rms.max() > _POOR_FIT:
            self.note("poor_fit", name=LANDMARKS[rms.argmax()], percent=100 * rms.max())

    def as_model(
        self, model: str, method: str, values: dict[str, Any], columns: dict[str, Any], **more: Any
    ) -> ModuleModel:
        """Return the fitted model, whose details are these rows, the method's own `columns`, and the errors.

        `more` holds the model's ``stderr`` and any ``covariance``.
        """
        power, texts = self.marks[:, 2] * self.marks[:, 3], self.columns()
        rows = dict(zip((*CONDITIONS, *LANDMARKS), (*self.conditions, *self.marks.T), strict=False))
        rows |= {"p_mp": power, "used": self.ok, "reason": texts["reason"], "findings": texts["findings"]}
        if self.sensor is not None:  # A fitted alpha_sc then only repeats the assumed one.
            rows["sensor_irradiance"] = self.sensor
            more["stderr"] |= {"alpha_sc": np.inf} if "alpha_sc" in more["stderr"] else {}
        details = xr.Dataset(attrs={f"given_{name}": float(value) for name, value in self.given.items()})
        for name, column in (rows | columns).items():
            quantity = re.sub("^(initial|slope|sensor)_", "", name).replace("_half", "_mp")
            details.update(on_curve({name: column}, units_of(quantity, per_area=self.per_area)))
        parameters = {name: float(values[name]) for name in UNITS if name in values}
        more |= {"warnings": tuple(self.notes), "details": details}
        fitted = ModuleModel(model, method, self.cells, parameters, **more)
        error = fitted.predict(*self.conditions)["p_mp"] / np.where(power > 0, power, np.nan) - 1
        details.update(on_curve({"p_mp_error": error}))
        details.attrs["p_mp_rms"] = float(np.sqrt(np.mean(error[self.ok] ** 2)))
        return fitted


def numeric_columns(table: Any, names: tuple[str, ...]) -> Array:
    """Return these columns of a table as numbers on (name, row). A single value serves every row."""
    if missing := [name for name in names if name not in table]:
        raise ValueError(f"the table lacks {', '.join(missing)}; it needs {', '.join(names)}")
    columns = []
    for name, values in checks.equal_columns({name: table[name] for name in names}).items():
        try:
            columns.append(pd.Series(values).to_numpy(float, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be one column of numbers: {error}") from None
    if not columns[0].size:
        raise ValueError("there are no measurements to fit")
    return np.array(columns)


def completed(table: Any) -> Any:
    """Return `table` with ``i_mp`` or ``v_mp`` worked out from ``p_mp``, if only that one is missing."""
    for absent, other in (("i_mp", "v_mp"), ("v_mp", "i_mp")):
        if absent not in table and other in table and "p_mp" in table:
            power, factor = numeric_columns(table, ("p_mp", other))
            return {**table, absent: power / np.where(factor == 0, np.nan, factor)}
    return table
