"""The Cramér-Rao bound: the best accuracy that a sweep allows."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from pvlab.diode.curve_model import CurveModel
from pvlab.diode.equation import SECOND_DIODE
from pvlab.extraction._double.search import TWO_DIODES
from pvlab.extraction._uncertainty import with_shunt_resistance
from pvlab.extraction.inputs import non_negative, parameter_rows, physical, unpack
from pvlab.extraction.solver import errors, noise
from pvlab.extraction.solver.algebra import orthonormal
from pvlab.extraction.solver.distance import evaluate
from pvlab.extraction.solver.law import Law
from pvlab.extraction.solver.start import pose
from pvlab.quantities import PARAMETERS


def _diodes(parameters: Any) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the arguments of `TWO_DIODES`, and the names of those that stand for an absent second diode."""
    rows = parameter_rows(parameters, "parameters", 1)
    as_if_lit = rows.copy()
    as_if_lit["photocurrent"] += rows["photocurrent"] == 0  # A dark sweep has a bound too.
    if not physical(as_if_lit)[0]:
        raise ValueError("parameters must be finite, with positive currents and no negative resistance")
    iph, i0, rs, g, a = unpack(rows[0])
    five = dict(zip(PARAMETERS, (iph, i0, rs, 1 / g, a), strict=True))
    if hasattr(parameters, "keys") and np.any(parameters.get("saturation_current_2", 0) > 0):
        return five | {name: parameters[name] for name in SECOND_DIODE if name in parameters}, ()
    return five | {"saturation_current_2": 0.0, "nNsVth_2": a}, SECOND_DIODE


@np.errstate(all="ignore")
def cramer_rao(
    voltage: Any,
    parameters: Any,
    sigma_v: float,
    sigma_i: float,
    *,
    model: CurveModel | None = None,
    fixed: Collection[str] = (),
    sigma_i_relative: float = 0.0,
) -> dict[str, float]:
    """Find the least standard errors that an unbiased fit of one curve can have.

    Parameters
    ----------
    voltage : array_like
        The true voltages of the points, in V. The fit is taken not to know them. Masked ones are left out.
    parameters : mapping or sequence
        The true parameters by name, with or without a second diode, or the five usual ones in pvlib's order.
    sigma_v : float
        The standard deviation of independent normal noise in the voltage, in V.
    sigma_i : float
        The same for the current, in A.
    model : CurveModel, optional
        A circuit in place of the diodes.
    fixed : collection of str
        The names of parameters that the fit is told, and whose bound is therefore 0.
    sigma_i_relative : float
        The standard deviation of further noise in the current, as a fraction of that current.

    Returns
    -------
    dict
        The bound for each parameter, each key point and ``conductance_shunt``, in its own unit. It is
        infinite for parameters that no such sweep can separate.

    Examples
    --------
    >>> import numpy as np
    >>> from pvlab.extraction import cramer_rao
    >>> bound = cramer_rao(np.linspace(0, 38, 200), (8.0, 5e-10, 0.2, 400.0, 1.62), 0.01, 0.004)
    >>> print(f"{bound['resistance_series']:.4f} Ω")
    0.0022 Ω
    """
    if model is None:
        model, (parameters, absent) = TWO_DIODES, _diodes(parameters)
    elif isinstance(model, CurveModel) and hasattr(parameters, "keys"):
        parameters, absent = {name: parameters[name] for name in model.arguments if name in parameters}, ()
    else:
        raise ValueError("model must be a CurveModel, and parameters must then hold its parameters by name")
    if unknown := set(fixed) - set(model.parameters):
        raise ValueError(
            f"unknown fixed parameter {unknown.pop()!r}; choose from {', '.join(model.parameters)}"
        )
    is_held = np.array(
        [name in (*fixed, *absent) or name not in model.parameters for name in model.arguments]
    )
    values, voltage = (
        model.table(parameters).reshape(-1, len(is_held)),
        np.ma.asarray(voltage, float).compressed()[None],
    )
    if len(values) != 1:
        raise ValueError("parameters must have one value each")
    if not (np.isfinite(voltage).all() and len(np.unique(voltage)) >= (~is_held).sum()):
        raise ValueError(f"voltage must hold at least {(~is_held).sum()} distinct, finite values")
    levels = {"sigma_v": sigma_v, "sigma_i": sigma_i, "sigma_i_relative": sigma_i_relative}
    variances = np.column_stack([non_negative(level, name, 1) ** 2 for name, level in levels.items()])
    if not variances.sum() > 0:
        raise ValueError("sigma_v and sigma_i must be zero or positive, and not both zero")

    current = model.current(voltage, **dict(zip(model.arguments, values[0], strict=True)))
    if not np.isfinite(current).all():
        raise ValueError(f"{model.name} has no current at {voltage[~np.isfinite(current)][0]:g} V")
    law = Law(model, voltage, values, find_linear=False)
    fit = pose(law, voltage, current, values, np.where(is_held, values, np.nan), dark=False, sort=False)
    fit = evaluate(
        noise.under(replace(fit, coordinates=law.coordinates(values), squared=current**2), variances)
    )
    root = orthonormal(fit.jacobian[:, :-1]).root
    _, bounds = with_shunt_resistance(*errors.quantities(fit, root.mT @ root))
    return {
        name: float(bounds[name][0])
        for name in dict.fromkeys([*model.parameters, *bounds])
        if name not in absent
    }
