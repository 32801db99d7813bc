"""The results of a block of curves while they are being worked out, with one row a curve."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pvlab.extraction._measured import MEASURED
from pvlab.extraction._reasons import encode, left_out_finding, runs
from pvlab.extraction._uncertainty import numbers
from pvlab.extraction.inputs import unpack
from pvlab.findings import Finding, RowFindings
from pvlab.quantities import Array

_MEASURED = np.dtype([(name, float) for name in MEASURED])


def _coordinates(circuits: np.ndarray) -> Array:
    iph, i0, rs, g, a = unpack(circuits)
    return np.column_stack([iph, np.log(i0), rs, g, 1 / a])


@dataclass
class FitTable:
    """The columns of a fit. Most become the variables of the same names in the result of `fit_curves`."""

    values: np.ndarray  # Records of the model's parameters and key points.
    errors: np.ndarray  # Their standard errors.
    covariance: Array  # Of the parameters, in the coordinates of `_draws.coordinate_name`.
    sigma_v: Array
    sigma_i: Array
    rmse: Array
    aic: Array
    ramp_variance: Array  # Of the voltages about an even ramp, in V², or NaN if they lie on none.
    points: np.ndarray
    iterations: np.ndarray
    stderr_widened: np.ndarray
    suspect: np.ndarray  # The residuals suggest bad readings, so screening is worth its time.
    method: np.ndarray
    noise_method: np.ndarray
    ok: np.ndarray
    reason: RowFindings  # Why a row failed.
    warning: RowFindings
    left_out: np.ndarray
    points_left_out: np.ndarray
    measured: np.ndarray  # Records of the key points that the readings give without a model.
    measured_errors: np.ndarray
    measurement_ok: np.ndarray
    shunt_unseen: np.ndarray  # The shunt is too large to see, so that only a lower limit is known.

    @classmethod
    def of(cls, values: np.ndarray, **columns: np.ndarray) -> "FitTable":
        """Make a table of fits that have no findings, no points left out and no measured values yet."""
        count = len(values)
        measured, measured_errors = np.full((2, count * len(MEASURED)), np.nan).view(_MEASURED)
        return cls(
            values,
            ok=np.ones(count, bool),
            reason=RowFindings(count),
            warning=RowFindings(count),
            left_out=np.full(count, "", object),
            points_left_out=np.zeros(count, np.int64),
            measurement_ok=np.zeros(count, bool),
            shunt_unseen=np.zeros(count, bool),
            measured=measured,
            measured_errors=measured_errors,
            **columns,
        )

    def has(self, *codes: str) -> np.ndarray:
        """Return a mask of the rows that have one of these codes, as a warning or as a reason for failing."""
        return self.warning.has(*codes) | self.reason.has(*codes)

    def fail(self, rows: Any, reason: Finding) -> None:
        """Give up these rows: state the reason, and take away their fitted numbers and their warnings."""
        if not self.ok[rows].size:
            return
        self.reason.clear(rows)
        self.warning.clear(rows)
        self.reason.add(rows, reason)
        self.ok[rows], self.stderr_widened[rows], self.noise_method[rows] = False, False, ""
        for column in (
            self.values,
            self.errors,
            self.covariance,
            self.sigma_v,
            self.sigma_i,
            self.rmse,
            self.aic,
        ):
            column[rows] = np.nan

    def leave_out(self, rows: np.ndarray, why: np.ndarray) -> None:
        """Record and report the points that the fits of `rows` went without; `why` has a `Why` for each."""
        for index, reasons in runs(why).items():
            row = rows[index]
            texts = [self.left_out[row]]
            for code, spans in reasons.items():
                count = sum(map(len, spans))
                texts.append(encode(code, spans))
                self.points_left_out[row] += count
                self.warning.add(row, left_out_finding(code, count))
            self.left_out[row] = ", ".join(filter(None, texts))

    def move_to(self, rows: Any, values: np.ndarray, rmse: Array) -> None:
        """Report another estimate. Its distance from the likelihood fit joins its standard errors."""
        shift = numbers(values) - numbers(self.values)[rows]
        numbers(self.errors)[rows] = np.hypot(numbers(self.errors)[rows], shift)
        moved = _coordinates(values) - _coordinates(self.values[rows])
        self.covariance[rows] += moved[:, None] * moved[:, :, None]
        self.values[rows], self.rmse[rows] = values, rmse

    def taken(self, rows: np.ndarray) -> "FitTable":
        """Return a copy of some rows."""
        return FitTable(*(getattr(self, field.name)[rows] for field in fields(self)))

    def replace(self, rows: Any, other: "FitTable", chosen: Any = slice(None)) -> None:
        """Overwrite rows with those of another table, or with the `chosen` ones among them."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)[chosen]


def join(tables: list[FitTable]) -> FitTable:
    """Return one table with the rows of all, in order."""

    def joined(parts: list[Any]) -> Any:
        if isinstance(parts[0], RowFindings):
            return RowFindings(np.concatenate([part.rows for part in parts]))
        return np.concatenate(parts)

    if len(tables) == 1:
        return tables[0]
    return FitTable(*(joined([getattr(table, field.name) for table in tables]) for field in fields(FitTable)))
