"""The curve that a fit describes."""

from functools import partial
from typing import Any

import xarray as xr

from pvlab._arguments import as_array
from pvlab.diode.curve_model import CurveModel
from pvlab.diode.equation import SECOND_DIODE, current
from pvlab.extraction.flags import has_flag
from pvlab.quantities import PARAMETERS


def model_of(fits: xr.Dataset, model: CurveModel | None = None) -> CurveModel | None:
    """Return the `CurveModel` of a fit, or None for one diode or two.

    A fit remembers its model while it is in memory. A stored one has only the names, and needs `model`.
    """
    if model is None and "parameters" in fits.attrs and (model := fits.encoding.get("model")) is None:
        raise ValueError(
            f"this is a fit of {fits.attrs['model']}, whose code is not stored; pass it as model="
        )
    if model is not None and (missing := [name for name in model.parameters if name not in fits]):
        raise ValueError(f"this is no fit of {model.name}: it lacks {missing[0]}")
    return model


def _of_diodes(voltage: Any, current_offset: Any = 0.0, **parameters: Any) -> Any:
    """The offset is a photocurrent of either sign."""
    return current(voltage + parameters["resistance_series"] * current_offset, **parameters) + current_offset


def _of_model(model: CurveModel, voltage: Any, **parameters: Any) -> Any:
    def unlabelled(voltage: Any, *values: Any) -> Any:
        return model.current(voltage, **dict(zip(parameters, values, strict=True)))

    return xr.apply_ufunc(
        unlabelled, voltage, *parameters.values(), dask="parallelized", output_dtypes=[float]
    )


def fitted_current(fits: xr.Dataset, voltage: Any, model: CurveModel | None = None) -> Any:
    """Return the current that a fit gives at a voltage, as the instrument would read it.

    It takes in a second diode or a model of your own, and a dark sweep's offset and sign.

    Parameters
    ----------
    fits : xarray.Dataset
        A result of `pvlab.fit_curves` or `fit_within_bounds`.
    voltage : xarray.DataArray or array_like
        In V. For several curves pass a DataArray, such as ``curves.voltage``. One curve takes any array.
    model : CurveModel, optional
        The fit's model. It is needed only if the fit was stored and loaded, since files hold no code.

    Returns
    -------
    xarray.DataArray or numpy.ndarray
        The current in A, in the form of `voltage`.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.extraction import fitted_current
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3)
    >>> residual = curves.current - fitted_current(pvlab.fit_curves(curves), curves.voltage)
    >>> print(f"{residual.std():.3f} A")
    0.001 A
    """
    model = model_of(fits, model)
    names = model.arguments if model else (*PARAMETERS, *SECOND_DIODE, "current_offset")
    given: dict[str, Any] = {name: fits[name] for name in names if name in fits}
    sign: Any = 1 - 2 * has_flag(fits, "sign_reversed") if "flags" in fits else xr.DataArray(1)
    if not isinstance(voltage, xr.DataArray):
        if fits[names[0]].size != 1:
            raise ValueError("give the voltage as a DataArray, or select one curve of the fit with isel")
        given, sign, voltage = (
            {name: x.item() for name, x in given.items()},
            sign.item(),
            as_array(voltage),
        )
    return sign * (partial(_of_model, model) if model else _of_diodes)(voltage, **given)
