"""Lines, or bins, through a log's rows."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pvlab._arguments import check_switches
from pvlab.findings import Finding
from pvlab.models._messages import finding
from pvlab.models._regression import regression
from pvlab.models.logger._model import LoggerModel
from pvlab.models.logger._rows import GROUP, LOGGED, bright, clean_response, clipped, response, usable_rows

METHODS = ("robust", "ordinary", "binned")

_MIN_ROWS, _MIN_SCREENED = 10, 6  # Before and after screening. Fewer leave a robust line no majority.
_OFF_LINE = {"i_mp": 0.1, "v_mp": 0.15}  # Shares of the line's value. The seasons alone move Vmp by a tenth.
_CLEAR_MAJORITY = 0.6  # Of the bright rows. So many on one line are more than a robust line's bare half.
_MANY_MISSED = 0.25  # Of the bright rows. Clouds and passing shade put fewer than this off the line.
_LEAST_IMP = 0.8  # Of Isc. Sound modules have 0.8 to 0.97.


def fit_logger(
    table: Any,
    method: str = "robust",
    *,
    i_sc: float | None = None,
    v_oc: float | None = None,
    beta_voc: float | None = None,
    min_irradiance: float = 50.0,
    bin_width: float = 70.0,
    screen: bool = True,
) -> LoggerModel:
    """Fit temperature, Imp and Vmp as functions of irradiance.

    Parameters
    ----------
    table
        A DataFrame or mapping with ``irradiance`` in W/m², ``temperature`` in °C, ``i_mp`` in A and ``v_mp``
        in V. Night rows and gaps are left out and counted, as by `usable_rows`.
    method
        "robust": lines by reweighted least squares with Tukey's bisquare weights and tuning constant
        4.685. "ordinary": least-squares lines. "binned": the means in each interval of irradiance.
    i_sc, v_oc, beta_voc
        The datasheet's values in A, V and V/K. One left out is estimated from the table's ``i_sc`` or
        ``v_oc`` column. Without either, the model gives the maximum power point but no curve (NaN).
    min_irradiance, bin_width
        In W/m².
    screen
        Leave out the rows that an inverter clipped and, where snow or shade has pulled even a robust
        line away from the clean rows, the rows off their line. Vmp then takes a term in ln(irradiance),
        to reach the light that the remaining rows may lack. False gives the paper's method, unwarned.

    Warns
    -----
    UserWarning
        Rows were screened out, lie on no one line, or contradict the given `i_sc`.
    """
    check_switches(screen=screen)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    for name, value in (("i_sc", i_sc), ("v_oc", v_oc), ("bin_width", bin_width)):
        if value is not None and value <= 0:
            raise ValueError(f"{name} must be positive, not {value:g}")
    if beta_voc is not None and beta_voc >= 0:
        raise ValueError(f"beta_voc must be negative, not {beta_voc:g}")
    data, rows = usable_rows(table, min_irradiance)
    if len(data) < _MIN_ROWS:
        counted = ", ".join(f"{count} {cause}" for cause, count in rows.items())
        raise ValueError(
            f"a logger fit needs {_MIN_ROWS} complete rows with at least {min_irradiance:g} W/m² and a "
            f"positive current and voltage; the table has {counted}"
        )
    _check_spread(data)
    data, left_out, notes = _screened(data, i_sc) if screen else (data, {}, [])
    light, given_i_sc = data["irradiance"].to_numpy(), i_sc

    if method == "binned":
        coefficients = data[list(LOGGED)].groupby(light // bin_width).mean()
        bins = coefficients.index.to_numpy()
        coefficients.index = pd.IntervalIndex.from_arrays(bins * bin_width, (bins + 1) * bin_width, "left")
    else:
        lines = {
            name: regression(data[name].to_numpy(), 1.0, light, robust=method == "robust")
            for name in LOGGED[1:]
        }
        coefficients = pd.DataFrame(lines, index=["intercept", "slope"])
        if left_out:
            coefficients = _with_log_term(coefficients, data, method == "robust")
    if i_sc is None:
        i_sc = (1000 * data["i_sc"] / light).median() if "i_sc" in data else np.nan
    if v_oc is None or beta_voc is None:
        estimate = _open_circuit(data)
        v_oc, beta_voc = v_oc or estimate[0], beta_voc or estimate[1]
    if beta_voc < -0.012 * v_oc:
        raise ValueError(f"beta_voc {beta_voc:g} is too steep for a v_oc of {v_oc:g} V; give it in V/K")
    sunny = data[light >= np.median(light)]
    i_mp, v_mp = (1000 * sunny["i_mp"] / sunny["irradiance"]).median(), sunny["v_mp"].median()
    for name, end, point, unit in (("i_sc", i_sc, i_mp, "A"), ("v_oc", v_oc, v_mp, "V")):
        if end <= point or end >= 2 * point:
            raise ValueError(
                f"{name} of {end:.4g} {unit} does not fit a logged maximum power point near {point:.4g} "
                f"{unit} in full sun; give the value of the whole logged array, and a log without snow"
            )
    counts = Counter(rows | {"used": len(data)} | left_out)  # A cause that never arose counts 0.
    model = LoggerModel(method, coefficients, float(i_sc), float(v_oc), float(beta_voc), counts)
    logged = data[["i_mp", "v_mp"]].assign(p_mp=data["i_mp"] * data["v_mp"])
    predicted = pd.DataFrame(model.predict(light), data.index)[logged.columns]
    errors = np.sqrt(np.mean(np.square(predicted.to_numpy() - logged.to_numpy()), axis=0)) / logged.mean()
    if screen:
        notes += _misses(data, predicted, given_i_sc)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return replace(model, errors=errors.to_dict(), warnings=tuple(notes))


def _check_spread(data: pd.DataFrame) -> None:
    light = data["irradiance"].to_numpy()
    if np.ptp(light) < 0.01 * light.max():
        raise ValueError(f"every row has an irradiance near {light[0]:g} W/m², which gives no slope")


def _screened(data: pd.DataFrame, i_sc: float | None) -> tuple[pd.DataFrame, dict[str, int], list[Finding]]:
    """Return the rows that show a clean array at its maximum power point, the rest's counts, and warnings."""
    left_out, notes = {}, []
    if (held := clipped(data)).any():
        power = (data["i_mp"] * data["v_mp"])[held].median()
        notes.append(finding("clipped", count=held.sum(), total=len(data), power=power))
        data, left_out["clipped"] = data[~held], int(held.sum())
        if len(data) < _MIN_SCREENED:
            raise ValueError(f"{notes[0]}: too few remain for a fit")
    note, off_line = _snow_or_shade(data, i_sc)
    notes += note
    if off_line.any():
        data, left_out["off_line"] = data[~off_line], int(off_line.sum())
    if left_out:
        _check_spread(data)
        notes[-1] = finding("rests_on", found=notes[-1], irradiance=data["irradiance"].max())
    return data, left_out, notes


def _snow_or_shade(data: pd.DataFrame, i_sc: float | None) -> tuple[list[Finding], np.ndarray]:
    """Return a warning if even a robust line misses the clean rows, and a mask of the rows to leave out."""
    light, clean = data["irradiance"].to_numpy(), clean_response(data, i_sc or np.inf)
    on_line, none = np.abs(response(data) / clean - 1) <= _OFF_LINE["i_mp"], np.zeros(len(data), dtype=bool)
    if not (group := on_line & bright(data)).any():
        return [], none
    intercept, slope = regression(data["i_mp"].to_numpy(), 1.0, light)
    line = 1000 * (intercept / light + slope)
    strong = light >= np.quantile(light[group], 0.75)  # Here a healthy line's intercept counts for little.
    if np.abs(line[strong] / clean - 1).max() <= GROUP:
        return [], none
    about = {"count": on_line.sum(), "total": len(data), "clean": clean, "overall": intercept + 1000 * slope}
    # A covered sensor also makes a higher group. Only Isc can overrule a clear majority.
    has_majority = np.mean(np.abs(response(data) / line - 1)[bright(data)] <= GROUP) > _CLEAR_MAJORITY
    if on_line.sum() < _MIN_SCREENED or (has_majority and i_sc is None):
        return [finding("two_lines_kept", **about)], none
    return [finding("two_lines", **about, others=np.sum(~on_line))], ~on_line


def _with_log_term(lines: pd.DataFrame, data: pd.DataFrame, robust: bool) -> pd.DataFrame:
    """`lines` with a term in ln(irradiance) for Vmp, no steeper than a diode's: nNsVth is about Vmp/20."""
    light, v_mp = data["irradiance"].to_numpy(), data["v_mp"].to_numpy()
    log = np.log(light / 1000)
    factor = np.clip(regression(v_mp, 1.0, light, log, robust=robust)[2], 0, 0.06 * np.median(v_mp))
    line = regression(v_mp - factor * log, 1.0, light, robust=robust)
    return lines.reindex([*lines.index, "log"], fill_value=0.0).assign(v_mp=[*line, factor])


def _misses(data: pd.DataFrame, predicted: pd.DataFrame, i_sc: float | None) -> list[Finding]:
    """Return the warnings of a model that misses many of its own rows, or the given Isc."""
    notes, rows = [], bright(data)
    for name, limit in _OFF_LINE.items():
        missed = np.abs(predicted[name].to_numpy() / data[name].to_numpy() - 1)[rows] > limit
        if missed.mean() > _MANY_MISSED:
            notes.append(
                finding("no_one_line", name=name, limit=100 * limit, count=missed.sum(), total=rows.sum())
            )
    if (share := np.median(response(data)[rows]) / (i_sc or np.nan)) < _LEAST_IMP:
        notes.append(finding("i_sc_contradicted", value=i_sc, share=share))
    return notes


def most_probable_temperature(
    irradiance: Any, temperature: Any, *, bin_width: float = 70.0, half_width: float = 1.0
) -> pd.DataFrame:
    """The temperature about which most rows lie, in each interval of irradiance.

    The paper describes its algorithm in one sentence. Here a window of ± `half_width` K slides over the
    temperatures in °C of each interval of `bin_width` W/m², and the fullest window's mean is taken.
    Returns the interval's mean ``irradiance``, that ``temperature``, and the interval's ``rows``.
    """
    if not (bin_width > 0 and half_width > 0):
        raise ValueError(f"bin_width and half_width must be positive, not {bin_width:g} and {half_width:g}")
    frame = pd.DataFrame({"light": np.ravel(irradiance), "heat": np.ravel(temperature)}).dropna()
    trend = []
    for _, group in frame.groupby(frame["light"] // bin_width):
        heat = np.sort(group["heat"])
        ends = np.searchsorted(heat, heat + 2 * half_width, side="right")
        first = np.argmax(ends - np.arange(len(heat)))
        trend.append((group["light"].mean(), heat[first : ends[first]].mean(), len(heat)))
    return pd.DataFrame(trend, columns=["irradiance", "temperature", "rows"])


def _open_circuit(data: pd.DataFrame) -> tuple[float, float]:
    """Voc at STC and its temperature coefficient, from logged Voc; NaN if the table does not tell."""
    known = data[data["v_oc"] > 0] if "v_oc" in data else data[:0]
    if len(known) < _MIN_ROWS or known["temperature"].std() < 1:
        return np.nan, np.nan
    warmth = known["temperature"].to_numpy() - 25
    light = (1 + warmth / 298.15) * np.log(known["irradiance"].to_numpy() / 1000)
    v_oc, beta_voc, _ = regression(known["v_oc"].to_numpy(), 1.0, warmth, light)
    return v_oc, beta_voc
