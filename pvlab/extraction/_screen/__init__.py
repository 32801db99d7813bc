"""Find the points of a curve that a fit should go without. There are two steps, on different evidence.

**1. Faults of the tracer.** ``_measured.examine(voltage, current).faults`` needs no model. It names the
readings that break from their neighbours: `Why.DROPOUT`, `SPIKE`, `TRANSIENT`, `CLAMPED` and `SEPARATE_V_OC`.
The search is in `faults`. It runs on every curve, in one pass with the measured key points, which share its
sorting and its noise levels. Its answer holds for every model.

**2. Points that a model does not describe.** ``off_model(voltage, current, fit, i_sc, v_oc)`` takes the
curves without their faults, and their measured Isc and Voc. It names `Why.REVERSE_BIAS`, `PAST_V_OC` and
`OFF_MODEL`. It knows the model only through one function::

    fit(rows, chosen) -> Residuals(z, jacobian, i_sc, v_oc)

`rows` holds the numbers of some rows, and `chosen` a mask of points for each of them. The function fits the
model to those points and estimates their noise. For *every* point of those rows, fitted or not, it returns
the residual ``z`` in standard deviations of that noise, and the derivatives of ``z`` by the free parameters,
in any units. It adds the model's Isc and Voc. A missing point or a failed fit gives NaN. The function is
called at most eight times for each batch of rows.

`single_diode` makes such a function of the compiled engine, and `suspect` picks the engine's fits for which
the second step is worth its time. `sweep` and `polynomial` serve both step 1 and `_measured`.
"""

from pvlab.extraction._screen.misfit import Fit, Residuals, off_model
from pvlab.extraction._screen.single_diode import single_diode, suspect

__all__ = ["Fit", "Residuals", "off_model", "single_diode", "suspect"]
