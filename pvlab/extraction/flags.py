"""The codes in a fit's ``flags``: what each means, what it speaks of, and whether it is a fault."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from pvlab.findings import Finding, as_finding, findings_of


class Flag(NamedTuple):
    """What a code stands for."""

    fault: bool  # The curve or its fit needs a look. Otherwise the code is a remark on a sound result.
    meaning: str
    words: str = ""  # A phrase by which `is_remark` knows a remark that comes as text, without its code.
    measurement: bool = False  # It speaks of the measurement, and not of the model or its fit.


_of_measurement = partial(Flag, measurement=True)

# No code is part of another, so a search for one in the text finds that one alone.
FLAGS = {
    "not_fitted": Flag(True, "there is no fit, for the cause in `reason`"),
    "dark": Flag(True, "there is no light, or next to none"),
    "steps": Flag(True, "the curve has steps, as from partial shading"),
    "kink": Flag(True, "a single cell's curve has a kink"),
    "s_shape": Flag(True, "the curve flattens towards open circuit"),
    "rising": _of_measurement(True, "the current rises with voltage"),
    "poor_fit": Flag(True, "the model does not follow the points"),
    "forward_dominates": Flag(True, "currents far past Voc dominate a poor fit"),
    "outlier": Flag(True, "a point that was kept lies far from the fit"),
    "key_points_disagree": Flag(True, "the model's Isc, Voc or Pmp is not the measured one"),
    "extrapolated_i_sc": _of_measurement(True, "the sweep does not reach short circuit"),
    "extrapolated_v_oc": _of_measurement(True, "the sweep does not reach open circuit"),
    "extrapolated_p_mp": _of_measurement(True, "the sweep does not reach across the maximum power point"),
    "implausible_ideality": Flag(True, "the ideality factor is clearly below 0.5 or above 8"),
    "doubtful_reading": _of_measurement(True, "the reader doubts a unit or a column of the file"),
    "not_repeats": _of_measurement(True, "pooled sweeps differ"),
    "sweeps_left_out": Flag(True, "some of the pooled sweeps cannot be fitted"),
    "dropout": _of_measurement(True, "left out: outliers that drop to zero"),
    "spike": _of_measurement(True, "left out: outliers, far from their neighbours"),
    "transient": _of_measurement(True, "left out: a transient at the start of the sweep"),
    "clamped": _of_measurement(False, "left out: readings clamped at a limit", "readings clamped at a limit"),
    "reverse_bias": Flag(
        False,
        "left out: points in reverse bias that do not follow the model",
        "in reverse bias that do not follow",
    ),
    "past_v_oc": Flag(
        False, "left out: points past Voc that do not follow the model", "past Voc that do not follow"
    ),
    "out_of_range": Flag(False, "left out: points outside voltage_range", "left out: points outside"),
    "off_ramp": Flag(False, "left out: points whose voltage lies far off the ramp", "far off the ramp"),
    "no_light": Flag(False, "fitted as a dark sweep, which has no key points", "fitted as a dark sweep"),
    "sign_reversed": Flag(
        False,
        "the forward current is positive, and was fitted with its sign reversed",
        "fitted with its sign reversed",
    ),
    "one_diode": Flag(
        False, "the data do not support a second diode, so the fit has one", "do not support a second diode"
    ),
    "missing_points": _of_measurement(
        False, "points without readings were skipped", "missing points skipped"
    ),
    "undetermined": Flag(False, "the data do not determine a parameter", "do not determine"),
    "exceeds_noise": Flag(False, "the residuals exceed the given noise", "exceed the given noise"),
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
    "separate_v_oc": _of_measurement(
        True,
        "left out: a separately measured Voc that disagrees with the sweep, as when the voltage's gain is "
        "off (the measured Voc is that reading, and the model's is the sweep's)",
    ),
    "dead": _of_measurement(True, "the sweep shows no diode: the device is shorted, open or a mere resistor"),
    "doubtful_irradiance": _of_measurement(True, "the stated irradiance contradicts the curve"),
    "bad_readings": _of_measurement(True, "faulty readings of the tracer were not left out of this fit"),
    "series_unreliable": Flag(True, "the voltage across Rs is too small to tell from the diode's misfit"),
    "half_cut": Flag(True, "the ideality factor is near 0.5, as when half-cut cells are counted twice"),
    "off_model": Flag(True, "left out: single points far from a model that follows all others"),
}


def flag_finding(code: str) -> Finding:
    """Return the finding that says no more than the meaning of a flag."""
    return Finding(code, FLAGS[code].meaning)


def is_remark(sentence: str) -> bool:
    """Tell whether one of a fit's warnings is only a remark on a sound result, and no fault.

    Parameters
    ----------
    sentence : str
        A finding from `pvlab.findings.findings_of`, whose code decides. For plain text, such as one sentence
        of ``warning`` in a file of an earlier release, the words decide.

    Returns
    -------
    bool
        True for a remark.

    Examples
    --------
    >>> from pvlab.extraction import is_remark
    >>> is_remark("the data do not determine resistance_shunt")
    True
    """
    if code := as_finding(sentence).code:
        return code in FLAGS and not FLAGS[code].fault
    return any(flag.words in sentence for flag in FLAGS.values() if not flag.fault)


def has_flag(fits: xr.Dataset, *codes: str) -> xr.DataArray:
    """Tell which curves of a fit have any of these flags.

    Parameters
    ----------
    fits : xarray.Dataset
        A result of `pvlab.fit_curves`.
    *codes : str
        Keys of `FLAGS`.

    Returns
    -------
    xarray.DataArray
        True or False on ``curve``.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import has_flag
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, seed=0)
    >>> has_flag(pvlab.fit_curves(curves, voltage_range=(0, 19)), "extrapolated_v_oc").item()
    True
    """
    if unknown := [code for code in codes if code not in FLAGS]:
        raise ValueError(f"unknown flag {unknown[0]!r}; choose from {', '.join(FLAGS)}")
    if "flags" not in fits:
        raise ValueError("this result has no flags; fit the curves with fit_curves to get them")
    wanted = set(codes)
    found = [not wanted.isdisjoint(str(text).split()) for text in fits["flags"].values.flat]
    return _like(fits["flags"], found)


def has_fault(fits: xr.Dataset) -> xr.DataArray:
    """Tell which curves of a fit failed, or have a flag that is a fault and not only a remark.

    Parameters
    ----------
    fits : xarray.Dataset
        A result of `pvlab.fit_curves`. If it was stored without ``flags``, its warnings decide.

    Returns
    -------
    xarray.DataArray
        True or False on ``curve``.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import has_fault
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, curves=2, sigma_i=1e-3, seed=0)
    >>> curves["current"][1, 40] = 0.0
    >>> has_fault(pvlab.fit_curves(curves)).values
    array([False,  True])
    """
    if "flags" in fits:
        return has_flag(fits, *(code for code, flag in FLAGS.items() if flag.fault))
    warned = [not all(map(is_remark, warnings)) for warnings in findings_of(fits)]
    return _like(fits["ok"], warned) | ~fits["ok"]


def _like(variable: xr.DataArray, values: list[bool]) -> xr.DataArray:
    return xr.DataArray(np.array(values, bool).reshape(variable.shape), variable.coords, variable.dims)
