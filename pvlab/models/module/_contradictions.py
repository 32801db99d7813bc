"""The rows of a small matrix that contradict the rest: find them, refit without them, and name them."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from pvlab.models._messages import finding
from pvlab.models._model import ModuleModel
from pvlab.models.module._rows import Measurements

# Rows. IEC 61853-1 has 22. Among many more, a few of low weight neither bend the fit nor deserve a name.
LARGEST_MATRIX = 60
_LEAST_WEIGHT = 0.25  # That of a row eight times as far from the model as the median one
_SAME_TEMPERATURE = 5.0  # K. A matrix's temperatures are multiples of this, and are held closer than it.


def without_contradictions(fit: Callable[[Measurements], ModuleModel], rows: Measurements) -> ModuleModel:
    """Return ``fit(rows)``, with the rows left out that contradict the rest.

    Two groups of rows may contradict only each other. A matrix is measured one temperature at a time, so
    if the rest agree without the rows of one temperature, those are taken to be at fault.
    """

    def far_from(model: ModuleModel) -> np.ndarray:
        return rows.ok & (model.details["weight"].values < _LEAST_WEIGHT)

    def without(chosen: np.ndarray | bool) -> ModuleModel:
        others = deepcopy(rows)
        others.refuse(chosen, "contradicts")
        return fit(others)

    def named(chosen: np.ndarray) -> str:
        names = [
            "{} ({:g} W/m², {:g} °C)".format(k + 1, *rows.conditions[:, k]) for k in np.flatnonzero(chosen)
        ]
        return f"row{'s' * (len(names) > 1)} {', '.join(names)}"

    suspects = far_from(first := without(False))
    if len(suspects) > LARGEST_MATRIX or not suspects.any():
        return first
    model = by_weight = without(suspects)
    level = np.round(rows.conditions[1] / _SAME_TEMPERATURE)
    for group in (rows.ok & (level == value) for value in np.unique(level[rows.ok])):
        is_rival = 1 < group.sum() <= suspects.sum() and not (group & suspects).any()
        if is_rival and (far_from(rival := without(group)) == group).all():
            model = rival
            break
    left_out = rows.ok & ~model.details["used"].values
    before = 100 * np.sqrt(np.mean(first.details["p_mp_error"].values[rows.ok] ** 2))
    errors = {"before": before, "after": 100 * model.details.attrs["p_mp_rms"]}
    code = "rows_contradict" if left_out.sum() > 1 else "row_contradicts"
    note = finding(code, rows=named(left_out), **errors)
    note = note if model is by_weight else finding("other_rows_fit", found=note, rows=named(suspects))
    return replace(model, warnings=(note, *model.warnings))
