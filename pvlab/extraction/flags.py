"""The codes in a fit's ``flags``: what each means, and whether it is a fault of the curve or a remark."""

from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr


class Flag(NamedTuple):
    """What a code stands for."""

    fault: bool  # The curve or its fit needs a look. Otherwise the code is a remark on a sound result.
    meaning: str
    words: str = ""  # By which a remark's sentence in `warning` is known, if it does not hold the meaning.


# No code is part of another, so a search for one in the text finds that one alone.
FLAGS = {
    "not_fitted": Flag(True, "there is no fit, for the cause in `reason`"),
    "dark": Flag(True, "there is no light, or next to none"),
    "steps": Flag(True, "the curve has steps, as from partial shading"),
    "kink": Flag(True, "a single cell's curve has a kink"),
    "s_shape": Flag(True, "the curve flattens towards open circuit"),
    "rising": Flag(True, "the current rises with voltage"),
    "poor_fit": Flag(True, "the model does not follow the points"),
    "forward_dominates": Flag(True, "currents far past Voc dominate a poor fit"),
    "outlier": Flag(True, "a point that was kept lies far from the fit"),
    "key_points_disagree": Flag(True, "the model's Isc, Voc or Pmp is not the measured one"),
    "extrapolated_i_sc": Flag(True, "the sweep does not reach short circuit"),
    "extrapolated_v_oc": Flag(True, "the sweep does not reach open circuit"),
    "extrapolated_p_mp": Flag(True, "the sweep does not reach across the maximum power point"),
    "implausible_ideality": Flag(True, "the ideality factor is clearly below 0.5 or above 8"),
    "doubtful_reading": Flag(True, "the reader doubts a unit or a column of the file"),
    "not_repeats": Flag(True, "pooled sweeps differ"),
    "sweeps_left_out": Flag(True, "some of the pooled sweeps cannot be fitted"),
    "dropout": Flag(True, "left out: outliers that drop to zero"),
    "spike": Flag(True, "left out: outliers, far from their neighbours"),
    "transient": Flag(True, "left out: a transient at the start of the sweep"),
    "clamped": Flag(False, "left out: readings clamped at a limit"),
    "reverse_bias": Flag(False, "left out: points in reverse bias that do not follow the model"),
    "past_v_oc": Flag(False, "left out: points past Voc that do not follow the model"),
    "out_of_range": Flag(False, "left out: points outside voltage_range"),
    "off_ramp": Flag(False, "left out: points whose voltage lies far off the ramp"),
    "no_light": Flag(False, "fitted as a dark sweep, which has no key points"),
    "sign_reversed": Flag(False, "the forward current is positive, and was fitted with its sign reversed"),
    "one_diode": Flag(False, "the data do not support a second diode, so the fit has one"),
    "missing_points": Flag(False, "points without readings were skipped", "missing points skipped"),
    "undetermined": Flag(False, "the data do not determine a parameter", "do not determine"),
    "exceeds_noise": Flag(False, "the residuals exceed the given noise"),
    "local_optimum": Flag(
        False, "the given start led to a worse fit than the default start does", "a local optimum"
    ),
    "default_start": Flag(
        False, "the default start took the place of the given one", "default start was used"
    ),
    "ramp_fell_back": Flag(False, "the method ramp does not apply, and NSED was used", "ramp fell back"),
    "no_standard_errors": Flag(
        False, "a published method's result has no standard errors", "no standard errors"
    ),
}
BITS = {code: 1 << position for position, code in enumerate(FLAGS)}


@cache
def spelled(bits: int) -> str:
    """The codes whose `BITS` are set, separated by spaces."""
    return " ".join(code for code, bit in BITS.items() if bits & bit)


def is_remark(sentence: str) -> bool:
    """Whether one sentence of a ``warning``, in which "; " separates them, is a remark and no fault."""
    return any((flag.words or flag.meaning) in sentence for flag in FLAGS.values() if not flag.fault)


def has_flag(fits: xr.Dataset, *codes: str) -> xr.DataArray:
    """Which curves of a fit have any of these codes of `FLAGS`."""
    if unknown := [code for code in codes if code not in FLAGS]:
        raise ValueError(f"unknown flag {unknown[0]!r}; choose from {', '.join(FLAGS)}")
    if "flags" not in fits:
        raise ValueError("this result has no flags; fit the curves with fit_curves to get them")
    wanted = set(codes)
    found = [not wanted.isdisjoint(str(text).split()) for text in fits["flags"].values.flat]
    return _like(fits["flags"], found)


def has_fault(fits: xr.Dataset) -> xr.DataArray:
    """Which curves of a fit failed, or have a flag that is a fault and not a remark.

    In a result without ``flags``, the sentences of ``warning`` decide.
    """
    if "flags" in fits:
        return has_flag(fits, *(code for code, flag in FLAGS.items() if flag.fault))
    warned = [
        any(part and not is_remark(part) for part in str(text).split("; "))
        for text in fits["warning"].values.flat
    ]
    return _like(fits["ok"], warned) | ~fits["ok"]


def _like(variable: xr.DataArray, values: list[bool]) -> xr.DataArray:
    return xr.DataArray(np.array(values, bool).reshape(variable.shape), variable.coords, variable.dims)
