"""Lines, or bins, through a log's rows."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pvlab._arguments import check_choice, check_switches
from pvlab.findings import Finding
from pvlab.models._messages import finding
from pvlab.models._regression import regression
from pvlab.models.checks import STEEPEST_BETA, check_temperature
from pvlab.models.logger._model import LoggerModel
from pvlab.models.logger._rows import GROUP, LOGGED, bright, clean_response, clipped, response, usable_rows

METHODS = ("robust", "ordinary", "binned")

_MIN_ROWS, _MIN_SCREENED = 10, 6  # Before and after screening. Fewer leave a robust line no majority.
_OFF_LINE = {"i_mp": 0.1, "v_mp": 0.15}  # Shares of the line's value. The seasons alone move Vmp by a tenth.
_CLEAR_MAJORITY = 0.6  # Of the bright rows. So many on one line are more than a robust line's bare half.
_MANY_MISSED = 0.25  # Of the bright rows. Clouds and passing shade put fewer than this off the line.
_LEAST_IMP = 0.8  # Of Isc. Sound modules have 0.8 to 0.97.
_STEEPEST_LOG = 0.06  # Of Vmp for each factor of e in irradiance. That is a diode's nNsVth.
_LEAST_RANGE = 0.01  # Of the irradiance. A narrower range is the sensor's noise.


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
    table : pandas.DataFrame or mapping
        The columns ``irradiance`` in W/m², ``temperature`` in °C, ``i_mp`` in A and ``v_mp`` in V. Night
        rows and gaps are left out and counted.
    method : {"robust", "ordinary", "binned"}
        "robust" fits lines by reweighted least squares, with Tukey's bisquare weights and the tuning constant
        4.685. "ordinary" fits least-squares lines. "binned" takes the means in each interval of irradiance.
    i_sc : float, optional
        The array's Isc at 1000 W/m² and 25 °C, in A. By default it is estimated from a column ``i_sc``.
        Without Isc and Voc, the model gives the maximum power point but no curve.
    v_oc : float, optional
        The array's Voc at 1000 W/m² and 25 °C, in V. By default it is estimated from a column ``v_oc``.
    beta_voc : float, optional
        The temperature coefficient of that Voc, in V/K. By default it is estimated with Voc.
    min_irradiance : float
        The irradiance in W/m² below which a row counts as night.
    bin_width : float
        The width in W/m² of the intervals of the method "binned".
    screen : bool
        Leave out the rows that an inverter clipped and, where snow or shade has pulled even a robust
        line away from the clean rows, the rows off their line. Vmp then takes a term in ln(irradiance),
        to reach the light that the remaining rows may lack. False gives the paper's method, unwarned.

    Returns
    -------
    LoggerModel
        The lines or bins, with the counts of the rows and the errors on them.

    Warns
    -----
    UserWarning
        Rows were screened out, lie on no one line, or contradict the given `i_sc`.

    References
    ----------
    .. [1] Di Piazza, Ragusa and Vitale, "Identification of photovoltaic array model parameters by robust
       linear regression methods", ICREPQ 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from pvlab.models.logger import fit_logger
    >>> sun = np.linspace(100, 1000, 50)
    >>> log = {"irradiance": sun, "temperature": 20 + sun / 40, "i_mp": 0.0035 * sun, "v_mp": 17 - sun / 500}
    >>> model = fit_logger(log, i_sc=3.8, v_oc=21.1, beta_voc=-0.08)
    >>> print(f"{model.predict(800)['p_mp']:.1f} W")
    43.1 W
    """
    check_switches(screen=screen)
    check_choice("method", method, METHODS)
    for name, value in (("i_sc", i_sc), ("v_oc", v_oc), ("bin_width", bin_width)):
        if value is not None and value <= 0:
            raise ValueError(f"{name} must be positive, not {value:g}")
    data, rows = usable_rows(table, min_irradiance)
    if len(data) < _MIN_ROWS:
        counted = [f"{count} {cause}" for cause, count in rows.items()]
        raise ValueError(finding("too_few_rows", least=_MIN_ROWS, irradiance=min_irradiance, counted=counted))
    _check_spread(data)
    data, left_out, notes = _screened(data, i_sc) if screen else (data, {}, [])

    if method == "binned":
        coefficients = _bins(data, bin_width)
    else:
        coefficients = _lines(data, robust=method == "robust", curved=bool(left_out))
    counts = Counter(rows | {"used": len(data)} | left_out)  # A cause that never arose counts 0.
    model = LoggerModel(method, coefficients, *_ends(data, i_sc, v_oc, beta_voc), counts)
    logged = data[["i_mp", "v_mp"]].assign(p_mp=data["i_mp"] * data["v_mp"])
    predicted = pd.DataFrame(model.predict(data["irradiance"]), data.index)[logged.columns]
    errors = np.sqrt(np.mean(np.square(predicted.to_numpy() - logged.to_numpy()), axis=0)) / logged.mean()
    notes += _misses(data, predicted, i_sc) if screen else []
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return replace(model, errors=errors.to_dict(), warnings=tuple(notes))


def _check_spread(data: pd.DataFrame) -> None:
    light = data["irradiance"].to_numpy()
    if np.ptp(light) < _LEAST_RANGE * light.max():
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
    if has_majority and i_sc is None:
        return [finding("two_lines_kept", **about)], none
    return [finding("two_lines", **about, others=np.sum(~on_line))], ~on_line


def _bins(data: pd.DataFrame, width: float) -> pd.DataFrame:
    """Return the means in each interval of irradiance."""
    means = data[list(LOGGED)].groupby(data["irradiance"].to_numpy() // width).mean()
    left, right = means.index * width, (means.index + 1) * width
    return means.set_axis(pd.IntervalIndex.from_arrays(left, right, "left"))


def _lines(data: pd.DataFrame, *, robust: bool, curved: bool) -> pd.DataFrame:
    """Return each quantity's line in irradiance. If `curved`, Vmp also has a term in ln(irradiance)."""
    light, values = data["irradiance"].to_numpy(), {name: data[name].to_numpy() for name in LOGGED[1:]}
    log, v_mp, factor = np.log(light / 1000), values["v_mp"], 0.0
    if curved:
        fitted = regression(v_mp, 1.0, light, log, robust=robust)[2]
        factor = np.clip(fitted, 0, _STEEPEST_LOG * np.median(v_mp))
    values["v_mp"] = v_mp - factor * log
    lines = {name: regression(x, 1.0, light, robust=robust) for name, x in values.items()}
    table = pd.DataFrame(lines, index=["intercept", "slope"])
    if curved:
        table.loc["log"] = [0.0, 0.0, factor]
    return table


def _ends(data: pd.DataFrame, i_sc: Any, v_oc: Any, beta_voc: Any) -> tuple[float, float, float]:
    """Return Isc, Voc and beta_voc, as given or as logged, after checking them against Imp and Vmp."""
    if i_sc is None:
        i_sc = (1000 * data["i_sc"] / data["irradiance"]).median() if "i_sc" in data else np.nan
    if beta_voc is not None and beta_voc >= 0:
        raise ValueError(f"beta_voc must be negative, not {beta_voc:g}")
    if v_oc is None or beta_voc is None:
        estimate = _open_circuit(data)
        v_oc, beta_voc = v_oc or estimate[0], beta_voc or estimate[1]
    if beta_voc < STEEPEST_BETA * v_oc:
        raise ValueError(f"beta_voc {beta_voc:g} is too steep for a v_oc of {v_oc:g} V; give it in V/K")
    sunny = data[data["irradiance"] >= data["irradiance"].median()]
    i_mp, v_mp = np.median(response(sunny)), sunny["v_mp"].median()
    for name, end, logged, unit in (("i_sc", i_sc, i_mp, "A"), ("v_oc", v_oc, v_mp, "V")):
        if end <= logged or end >= 2 * logged:  # No diode's curve has its maximum there.
            raise ValueError(finding("end_misfits", name=name, value=end, logged=logged, unit=unit))
    return float(i_sc), float(v_oc), float(beta_voc)


def _misses(data: pd.DataFrame, predicted: pd.DataFrame, i_sc: float | None) -> list[Finding]:
    """Return the warnings of a model that misses many of its own rows, or the given Isc."""
    notes, rows = [], bright(data)
    for name, limit in _OFF_LINE.items():
        missed = np.abs(predicted[name].to_numpy() / data[name].to_numpy() - 1)[rows] > limit
        if missed.mean() > _MANY_MISSED:
            counts = {"count": missed.sum(), "total": rows.sum()}
            notes.append(finding("no_one_line", name=name, limit=100 * limit, **counts))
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
    check_temperature(frame["heat"].median())
    trend = []
    for _, group in frame.groupby(frame["light"] // bin_width):
        heat = np.sort(group["heat"])
        ends = np.searchsorted(heat, heat + 2 * half_width, side="right")
        first = np.argmax(ends - np.arange(len(heat)))
        trend.append((group["light"].mean(), heat[first : ends[first]].mean(), len(heat)))
    return pd.DataFrame(trend, columns=["irradiance", "temperature", "rows"])


def _open_circuit(data: pd.DataFrame) -> tuple[float, float]:
    """Return Voc at standard conditions and its temperature coefficient; NaN if the log does not tell."""
    known = data[data["v_oc"] > 0] if "v_oc" in data else data[:0]
    if len(known) < _MIN_ROWS or known["temperature"].std() < 1:  # K; less is the sensor's noise.
        return np.nan, np.nan
    warmth = known["temperature"].to_numpy() - 25
    light = (1 + warmth / 298.15) * np.log(known["irradiance"].to_numpy() / 1000)
    v_oc, beta_voc, _ = regression(known["v_oc"].to_numpy(), 1.0, warmth, light)
    return v_oc, beta_voc
