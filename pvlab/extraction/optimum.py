"""One curve's fit as the plain solver holds it, for `pvlab.inference` to sample about. It is not public."""

import numpy as np
import xarray as xr

from pvlab.diode.curve_model import CurveModel
from pvlab.extraction._double import search
from pvlab.extraction._double.verdict import with_bounds_for_two
from pvlab.extraction._fixed import held_values
from pvlab.extraction.flags import has_flag
from pvlab.extraction.inputs import samples
from pvlab.extraction.solver import noise
from pvlab.extraction.solver.distance import Fit, evaluate
from pvlab.extraction.solver.law import Law
from pvlab.extraction.solver.start import in_order, pose
from pvlab.quantities import Array


def solver_fit(curve: xr.Dataset, fit: xr.Dataset, model: str | CurveModel, variances: Array) -> Fit:
    """Pose the screened points of a set of one curve again, at its `fit` and under the noise's `variances`.

    "double" gets the best two diodes, even if the fit did not keep the second.
    """
    circuit = model if isinstance(model, CurveModel) else search.TWO_DIODES
    (voltage, current), (held, _) = samples(curve), held_values(circuit, {}, curve)
    kept, dark = np.isfinite(voltage + current)[0], bool(has_flag(fit, "no_light"))
    voltage, current = voltage[:, kept], current[:, kept] * (-1 if has_flag(fit, "sign_reversed") else 1)
    values = held.copy()
    values[0, : len(circuit.parameters)] = [fit[name].item() for name in circuit.parameters]
    if circuit is model:
        law = Law(circuit, voltage, values)
    else:
        law, values[:, search.IPH] = search.TwoDiodes(), fit["photocurrent"] + fit["current_offset"]
        values[np.isnan(values)] = fit["nNsVth"]  # An absent second diode has no ideality.
    posed = evaluate(noise.under(pose(law, voltage, current, values, held, dark), variances))
    posed = in_order(evaluate(noise.by_modelled_current(posed)))
    if circuit is model:
        return posed
    posed = with_bounds_for_two(posed, posed)
    return posed if fit["second_diode_supported"] else search.two_diodes(posed)
