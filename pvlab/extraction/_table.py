"""The results of a block of curves while they are being worked out."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pvlab.extraction._measured import MEASURED
from pvlab.extraction._reasons import encode, runs
from pvlab.extraction._uncertainty import numbers
from pvlab.extraction.flags import BITS, FLAGS
from pvlab.quantities import Array

_MEASURED = np.dtype([(name, float) for name in MEASURED])


@dataclass
class Table:
    """One row a curve. `values` and `errors` are records with the fields `_uncertainty.QUANTITIES`."""

    values: np.ndarray
    errors: np.ndarray
    sigma_v: Array
    sigma_i: Array
    rmse: Array
    points: np.ndarray
    iterations: np.ndarray
    stderr_widened: np.ndarray
    suspect: np.ndarray  # Screening may find something.
    method: np.ndarray
    noise_method: np.ndarray
    ok: np.ndarray
    reason: np.ndarray
    warning: np.ndarray
    flags: np.ndarray  # Sums of `flags.BITS`.
    left_out: np.ndarray
    points_left_out: np.ndarray
    measured: np.ndarray  # Records with the fields `MEASURED`.
    measured_errors: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, **columns: np.ndarray) -> "Table":
        """A table of fits of which nothing has been said yet."""
        count = len(values)
        reason, warning, left_out = texts = np.empty((3, count), object)
        texts.fill("")
        flags, points_left_out = np.zeros((2, count), np.int64)
        measured, measured_errors = np.full((2, count * len(MEASURED)), np.nan).view(_MEASURED)
        return cls(
            values,
            ok=np.ones(count, bool),
            reason=reason,
            warning=warning,
            flags=flags,
            left_out=left_out,
            points_left_out=points_left_out,
            measured=measured,
            measured_errors=measured_errors,
            **columns,
        )

    def has(self, code: str) -> np.ndarray:
        """Which rows have a flag."""
        return self.flags & BITS[code] != 0

    def warn(self, where: np.ndarray, code: str, text: Any) -> None:
        """Flag rows, by mask or by position, and add a sentence, or one for each, to their warnings."""
        rows = where.nonzero()[0] if where.dtype == bool else where
        if rows.size:
            old = self.warning[rows]
            self.warning[rows] = np.where(old == "", old, old + "; ") + np.asarray(text, object)
            self.flags[rows] |= BITS[code]

    def fail(self, where: Any, reason: Any) -> None:
        """Give rows a reason, and take their fitted numbers away."""
        if not self.ok[where].size:
            return
        self.reason[where], self.warning[where], self.noise_method[where] = reason, "", ""
        self.ok[where], self.stderr_widened[where], self.flags[where] = False, False, BITS["not_fitted"]
        for column in (self.values, self.errors, self.sigma_v, self.sigma_i, self.rmse):
            column[where] = np.nan

    def leave_out(self, rows: np.ndarray, why: np.ndarray) -> None:
        """Record and report the points that the fits of `rows` went without; `why` has a `Why` for each."""
        for index, reasons in runs(why).items():
            row = rows[index]
            texts, warnings = [self.left_out[row]], [self.warning[row]]
            for code, spans in reasons.items():
                count = sum(map(len, spans))
                texts.append(encode(code, spans))
                warnings.append(f"{count} point{'s' * (count > 1)} {FLAGS[code].meaning}")
                self.points_left_out[row] += count
                self.flags[row] |= BITS[code]
            self.left_out[row] = ", ".join(filter(None, texts))
            self.warning[row] = "; ".join(filter(None, warnings)) if self.ok[row] else ""

    def move_to(self, where: Any, values: np.ndarray, rmse: Array) -> None:
        """Report another estimate. Its distance from the likelihood fit joins its standard errors."""
        shift = numbers(values) - numbers(self.values)[where]
        numbers(self.errors)[where] = np.hypot(numbers(self.errors)[where], shift)
        self.values[where], self.rmse[where] = values, rmse

    def replace(self, where: Any, other: "Table", chosen: Any) -> None:
        """Overwrite rows with the `chosen` rows of another table."""
        for field in fields(self):
            getattr(self, field.name)[where] = getattr(other, field.name)[chosen]


def join(tables: list[Table]) -> Table:
    """The tables' rows, in order."""
    if len(tables) == 1:
        return tables[0]
    return Table(*(np.concatenate([getattr(t, field.name) for t in tables]) for field in fields(Table)))
