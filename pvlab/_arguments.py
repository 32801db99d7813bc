"""Checks of the kinds of argument that many functions share: switches, counts, choices and arrays."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

import numpy as np

# What stands for a masked entry in an array of text or of times. Among numbers it is NaN.
_BLANKS: dict[str, Any] = {"U": "", "M": np.datetime64("NaT")}


def check_switches(**switches: Any) -> None:
    """Refuse a switch that is not True, False, 1, 0 or None. Python itself would take "no" for True."""
    for name, value in switches.items():
        if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
            raise ValueError(f"{name} must be True or False, not {value!r}")


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse a count that is not a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_level(level: float) -> None:
    """Refuse an interval's probability that does not lie between 0 and 1."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}")


def has_mask(values: Any) -> bool:
    """Return True for a masked array that hides an entry, and for a collection that holds such an array."""
    items = values if isinstance(values, list | tuple) else [values]
    if getattr(values, "dtype", None) == "O":  # A Series or an array of arrays.
        items = [values, *np.asarray(values).flat]
    return any(np.ma.is_masked(item) for item in items if isinstance(item, np.ma.MaskedArray))


def as_array(values: Any, dtype: Any = float) -> np.ndarray:
    """Convert a user's values to an array in which masked entries are NaN.

    `numpy.asarray` drops a mask, and so brings back the very values that the user has rejected.
    """
    if not has_mask(values):
        return np.asarray(values, dtype)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(dtype), _BLANKS.get(np.dtype(dtype).kind, np.nan))
    return np.array([as_array(item, dtype) for item in values])
