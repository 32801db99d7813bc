"""The diode equation on arrays.

With the diode voltage ``x = V + I*Rs``::

    I = photocurrent - saturation_current*(exp(x/nNsVth) - 1) - x/resistance_shunt

A second diode takes a further ``saturation_current_2*(exp(x/nNsVth_2) - 1)``.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from pvlab._arguments import as_array
from pvlab._jit import kernel
from pvlab.diode import _two_diodes
from pvlab.diode.kernels import current_at, key_points_of, voltage_at
from pvlab.parallel import blocks, run_threads
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array

SECOND_DIODE = ("saturation_current_2", "nNsVth_2")
_BLOCK = 50_000  # Values in one thread's task: a few milliseconds of work, which repays starting it.


@kernel
def _currents(v: Array, iph: Array, i0: Array, rs: Array, rsh: Array, a: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k, 0] = current_at(v[k], iph[k], i0[k], rs[k], 1.0 / rsh[k], a[k])


@kernel
def _voltages(i: Array, iph: Array, i0: Array, rs: Array, rsh: Array, a: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k, 0] = voltage_at(i[k], iph[k], i0[k], rs[k], 1.0 / rsh[k], a[k])


@kernel
def _key_points(iph: Array, i0: Array, rs: Array, rsh: Array, a: Array, out: Array) -> None:
    for k in range(len(out)):
        found = key_points_of(iph[k], i0[k], rs[k], 1.0 / rsh[k], a[k])
        for column in range(5):
            out[k, column] = found[column]


@kernel
def _currents_2(
    v: Array, iph: Array, i0: Array, rs: Array, rsh: Array, a: Array, i0_2: Array, a_2: Array, out: Array
) -> None:
    for k in range(len(out)):
        out[k, 0] = _two_diodes.current_at(v[k], iph[k], i0[k], rs[k], 1.0 / rsh[k], a[k], i0_2[k], a_2[k])


@kernel
def _voltages_2(
    i: Array, iph: Array, i0: Array, rs: Array, rsh: Array, a: Array, i0_2: Array, a_2: Array, out: Array
) -> None:
    for k in range(len(out)):
        out[k, 0] = _two_diodes.voltage_at(i[k], iph[k], i0[k], rs[k], 1.0 / rsh[k], a[k], i0_2[k], a_2[k])


@kernel
def _key_points_2(
    iph: Array, i0: Array, rs: Array, rsh: Array, a: Array, i0_2: Array, a_2: Array, out: Array
) -> None:
    for k in range(len(out)):
        found = _two_diodes.key_points_of(iph[k], i0[k], rs[k], 1.0 / rsh[k], a[k], i0_2[k], a_2[k])
        for column in range(5):
            out[k, column] = found[column]


def second_diode(saturation_current_2: Any, nNsVth_2: Any) -> dict[str, Any]:
    """The second diode's parameters by name: both, or none."""
    if (saturation_current_2 is None) != (nNsVth_2 is None):
        raise ValueError("a second diode needs both saturation_current_2 and nNsVth_2")
    return {} if nNsVth_2 is None else dict(zip(SECOND_DIODE, (saturation_current_2, nNsVth_2), strict=True))


def _check(parameters: list[Array]) -> None:
    """Refuse unphysical parameters. NaN passes, as the mark of a failed fit."""
    for name, values in zip((*PARAMETERS, *SECOND_DIODE), parameters, strict=False):
        positive = name in ("resistance_shunt", "nNsVth", "nNsVth_2")
        bad = values <= 0 if positive else values < 0
        if bad.any():
            rule = "positive" if positive else "zero or positive"
            raise ValueError(f"{name} must be {rule}, not {values[bad].flat[0]:g}")
        if name != "resistance_shunt" and np.isinf(values).any():
            raise ValueError(f"{name} must be finite")


def _flat(values: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast into the one kind of array for which the kernels are compiled: flat and writable."""
    serves_as_it_is = values.shape == shape and values.flags.owndata and values.flags.writeable
    return (values if serves_as_it_is else np.full(shape, values)).ravel()


def _solve(loop: Callable[..., None], outputs: int, *arguments: Any) -> Any:
    """Broadcast as numpy, xarray or pandas would, and run `loop` on all cores."""
    xr, pd = sys.modules.get("xarray"), sys.modules.get("pandas")
    if xr and any(isinstance(x, xr.DataArray) for x in arguments):
        return xr.apply_ufunc(
            lambda *values: _solve(loop, outputs, *values),
            *arguments,
            output_core_dims=[()] * outputs,
            dask="parallelized",
            output_dtypes=[float] * outputs,
            keep_attrs=False,
        )
    arrays = [as_array(x) for x in arguments]
    _check(arrays[1:] if outputs == 1 else arrays)  # Key points take no voltage or current.
    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    flat = [_flat(x, shape) for x in arrays]
    out = np.empty((flat[0].size, outputs))
    run_threads(lambda part: loop(*(x[part] for x in flat), out[part]), blocks(len(out), _BLOCK))
    results = [column.reshape(shape)[()] for column in out.T]
    if pd and (series := [x for x in arguments if isinstance(x, pd.Series) and x.shape == shape]):
        if not all(x.index.equals(series[0].index) for x in series):
            raise ValueError("the pandas Series have different indexes; align them first")
        results = [pd.Series(values, index=series[0].index) for values in results]
    return results[0] if outputs == 1 else tuple(results)


def current(
    voltage: Any,
    photocurrent: Any,
    saturation_current: Any,
    resistance_series: Any,
    resistance_shunt: Any,
    nNsVth: Any,
    *,
    saturation_current_2: Any = None,
    nNsVth_2: Any = None,
) -> Any:
    """Solve the diode equation for the current.

    All arguments broadcast, and xarray and pandas objects keep their labels. NaN and masked entries give NaN.

    Parameters
    ----------
    voltage : float or array_like
        The terminal voltage in V.
    photocurrent : float or array_like
        In A, zero or positive.
    saturation_current : float or array_like
        In A, zero or positive.
    resistance_series : float or array_like
        In Ω. It may be 0.
    resistance_shunt : float or array_like
        In Ω. It may be infinite.
    nNsVth : float or array_like
        The ideality factor times the cells in series times the thermal voltage, in V.
    saturation_current_2 : float or array_like, optional
        The saturation current of a second diode, in A.
    nNsVth_2 : float or array_like, optional
        The second diode's nNsVth, in V. It may be NaN where `saturation_current_2` is 0, as in a fit.

    Returns
    -------
    float or array_like
        The current in A, positive when generating.

    Examples
    --------
    >>> import pvlab
    >>> pvlab.current([0, 30, 36], 8.0, 5e-10, 0.2, 400.0, 1.62).round(2)
    array([8.  , 7.78, 4.16])
    """
    parameters = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    second = second_diode(saturation_current_2, nNsVth_2)
    return _solve(_currents_2 if second else _currents, 1, voltage, *parameters, *second.values())


def voltage(
    current: Any,
    photocurrent: Any,
    saturation_current: Any,
    resistance_series: Any,
    resistance_shunt: Any,
    nNsVth: Any,
    *,
    saturation_current_2: Any = None,
    nNsVth_2: Any = None,
) -> Any:
    """Solve the diode equation for the voltage. This is the inverse of `current`.

    All arguments broadcast, and xarray and pandas objects keep their labels. NaN and masked entries give NaN.

    Parameters
    ----------
    current : float or array_like
        The current in A, positive when generating.
    photocurrent : float or array_like
        In A, zero or positive.
    saturation_current : float or array_like
        In A, zero or positive.
    resistance_series : float or array_like
        In Ω. It may be 0.
    resistance_shunt : float or array_like
        In Ω. It may be infinite.
    nNsVth : float or array_like
        The ideality factor times the cells in series times the thermal voltage, in V.
    saturation_current_2 : float or array_like, optional
        The saturation current of a second diode, in A.
    nNsVth_2 : float or array_like, optional
        The second diode's nNsVth, in V. It may be NaN where `saturation_current_2` is 0, as in a fit.

    Returns
    -------
    float or array_like
        The terminal voltage in V. Without a shunt, no voltage drives more than
        ``photocurrent + saturation_current``, and such a current gives -inf.

    Examples
    --------
    >>> import pvlab
    >>> print(f"{pvlab.voltage(0.0, 8.0, 5e-10, 0.2, 400.0, 1.62):.2f} V")
    38.04 V
    """
    parameters = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    second = second_diode(saturation_current_2, nNsVth_2)
    return _solve(_voltages_2 if second else _voltages, 1, current, *parameters, *second.values())


def key_points(
    photocurrent: Any,
    saturation_current: Any,
    resistance_series: Any,
    resistance_shunt: Any,
    nNsVth: Any,
    *,
    saturation_current_2: Any = None,
    nNsVth_2: Any = None,
) -> dict[str, Any]:
    """Find the short-circuit current, the open-circuit voltage and the maximum power point.

    All arguments broadcast, and xarray and pandas objects keep their labels. NaN and masked entries give NaN.

    Parameters
    ----------
    photocurrent : float or array_like
        In A, zero or positive.
    saturation_current : float or array_like
        In A, zero or positive.
    resistance_series : float or array_like
        In Ω. It may be 0.
    resistance_shunt : float or array_like
        In Ω. It may be infinite.
    nNsVth : float or array_like
        The ideality factor times the cells in series times the thermal voltage, in V.
    saturation_current_2 : float or array_like, optional
        The saturation current of a second diode, in A.
    nNsVth_2 : float or array_like, optional
        The second diode's nNsVth, in V. It may be NaN where `saturation_current_2` is 0, as in a fit.

    Returns
    -------
    dict
        ``i_sc`` and ``i_mp`` in A, ``v_oc`` and ``v_mp`` in V, and ``p_mp`` in W.

    Examples
    --------
    >>> import pvlab
    >>> print(f"{pvlab.key_points(8.0, 5e-10, 0.2, 400.0, 1.62)['p_mp']:.0f} W")
    238 W
    """
    parameters = (photocurrent, saturation_current, resistance_series, resistance_shunt, nNsVth)
    second = second_diode(saturation_current_2, nNsVth_2)
    found = _solve(_key_points_2 if second else _key_points, 5, *parameters, *second.values())
    return dict(zip(KEY_POINTS, found, strict=True))
