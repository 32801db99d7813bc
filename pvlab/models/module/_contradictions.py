"""The rows of a small matrix that contradict the rest: find them, refit without them, and name them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pvlab.models._model import ModuleModel

_MOST_ROWS = 60  # Among more, a few rows of low weight neither bend the fit nor deserve a name.
_LEAST_WEIGHT = 0.25  # That of a row eight times as far from the model as the median one
_REASON = "contradicts the other rows"


def without_contradictions(fit: Callable[[np.ndarray], ModuleModel], reason: np.ndarray) -> ModuleModel:
    """The result of ``fit(reason)``, where a `reason` leaves a row out, with such rows left out too.

    Two groups of rows may contradict only each other. A matrix is measured one temperature at a time, so
    if leaving out all rows of one temperature serves as well, those are taken to be at fault.
    """
    usable = reason == ""

    def doubted(model: ModuleModel) -> np.ndarray:
        return usable & (model.details["weight"].values < _LEAST_WEIGHT)

    def without(rows: np.ndarray) -> ModuleModel:
        return fit(np.where(rows, _REASON, reason))

    first = fit(reason)
    suspects = doubted(first)
    if len(reason) > _MOST_ROWS or not suspects.any():
        return first
    model, other = without(suspects), ""
    level = np.round(first.details["temperature"].values / 5)
    for rows in (usable & (level == value) for value in np.unique(level[usable])):
        if 1 < rows.sum() <= suspects.sum() and not (rows & suspects).any():
            rival = without(rows)
            as_good = rival.details.attrs["p_mp_rms"] <= 1.1 * model.details.attrs["p_mp_rms"]
            if as_good and (doubted(rival) == rows).all():
                model, other = rival, f". Leaving out {_named(first, suspects)} instead fits about as well"
                break
    left_out = usable & ~model.details["used"].values
    with_them = np.sqrt(np.mean(first.details["p_mp_error"].values[usable] ** 2))
    note = (
        f"{_named(model, left_out)} {'contradict' if left_out.sum() > 1 else 'contradicts'} the rest, and "
        f"{'are' if left_out.sum() > 1 else 'is'} left out. The error of Pmp is {100 * with_them:.2f} % rms "
        f"over all rows, and {100 * model.details.attrs['p_mp_rms']:.2f} % over the rest{other}"
    )
    return replace(model, warnings=(note, *model.warnings))


def _named(model: ModuleModel, rows: np.ndarray) -> str:
    irradiance, temperature = (model.details[name].values for name in ("irradiance", "temperature"))
    names = [f"{k + 1} ({irradiance[k]:g} W/m², {temperature[k]:g} °C)" for k in np.flatnonzero(rows)]
    return f"row{'s' * (len(names) > 1)} {', '.join(names)}"
