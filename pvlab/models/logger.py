"""A model driven by irradiance alone, from logged maximum power points.

Di Piazza, Ragusa and Vitale, "Identification of photovoltaic array model parameters by robust linear
regression methods", ICREPQ 2009. The paper's four parameter relations were not legible in the copy used,
and are rebuilt from the key points and dP/dV = 0.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pvlab.extraction import spr
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, FitError

METHODS = ("robust", "ordinary", "binned")
LOGGED = ("irradiance", "temperature", "i_mp", "v_mp")

_MIN_ROWS = 10


@dataclass(frozen=True, eq=False)
class LoggerModel:
    """What `fit_logger` found.

    Attributes
    ----------
    method
        "robust", "ordinary" or "binned".
    coefficients
        Columns ``temperature``, ``i_mp`` and ``v_mp``. For lines, the rows ``intercept`` and ``slope`` (per
        W/m²). For bins, their means and that of ``irradiance``, in one row an interval of irradiance.
    i_sc, v_oc, beta_voc
        At 1000 W/m² and 25 °C, in A, V and V/K.
    rows
        How many of the table's rows were used, and how many were left out for each cause.
    """

    method: str
    coefficients: pd.DataFrame = field(repr=False)
    i_sc: float
    v_oc: float
    beta_voc: float
    rows: dict[str, int]

    def predict(self, irradiance: Any) -> dict[str, Any]:
        """``temperature`` in °C and the five key points at `irradiance` in W/m²; those are 0 at night."""
        given = np.asarray(irradiance, dtype=float)
        table = self.coefficients
        if self.method == "binned":
            borders = (
                table.index.right[:-1] + table.index.left[1:]
            ) / 2  # Empty bins go to their neighbours.
            row = np.searchsorted(borders, given, side="right")
            at = {name: np.where(np.isnan(given), np.nan, table[name].to_numpy()[row]) for name in LOGGED}
        else:
            at = {name: line["intercept"] + line["slope"] * given for name, line in table.items()}
            at["irradiance"] = given
        at["i_sc"] = self.i_sc * at["irradiance"] / 1000
        at["v_oc"] = self.v_oc + self.beta_voc * (at["temperature"] - 25)
        found = {name: np.where(given <= 0, 0.0, np.maximum(at[name], 0.0))[()] for name in KEY_POINTS[:4]}
        return {"temperature": at["temperature"][()], **found, "p_mp": found["i_mp"] * found["v_mp"]}

    def parameters(self, irradiance: Any) -> dict[str, Any]:
        """The five parameters of the curve through `predict`'s key points, for `pvlab.current`.

        This is the paper's model without a shunt, with K1 = 1/nNsVth and K2 = ln(saturation_current). Where
        that needs a negative series resistance, a shunt takes its place, as in the SPR method. Where no curve
        fits, as when the lines give Imp >= Isc in weak light, the parameters are NaN.
        """
        predicted = self.predict(irradiance)
        keys = np.stack([predicted[name] for name in KEY_POINTS[:4]], axis=-1)
        found = np.full((*keys.shape[:-1], 5), np.nan)
        for index in np.ndindex(keys.shape[:-1]):
            with suppress(FitError):
                found[index] = spr.from_key_points(*keys[index].tolist())
        return dict(zip(PARAMETERS, np.moveaxis(found, -1, 0), strict=True))


def usable_rows(table: Any, min_irradiance: float = 50.0) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows that `fit_logger` uses, and the count of those used and left out, by cause.

    A gap is a missing value or a logger's mark for one: -999 or less, or a temperature or irradiance that
    no module sees. Night is less than `min_irradiance` in W/m². Idle is no current or no voltage by day.
    """
    frame = pd.DataFrame(table)
    if missing := [name for name in LOGGED if name not in frame]:
        raise ValueError(f"the table lacks {', '.join(missing)}; it has {', '.join(map(str, frame.columns))}")
    frame = frame[[name for name in (*LOGGED, "i_sc", "v_oc") if name in frame]]
    frame = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    frame = frame.where(np.isfinite(frame) & (frame > -999))
    if (typical := frame["temperature"].median()) > 200:
        raise ValueError(f"temperature is about {typical:g}, which looks like kelvin; give it in °C")
    if 0 < (most := frame["irradiance"].max()) <= min(2, min_irradiance):
        raise ValueError(f"irradiance is at most {most:g}, which looks like suns or kW/m²; give it in W/m²")
    night = frame["irradiance"] < min_irradiance
    seen = frame["temperature"].between(-90, 150) & (frame["irradiance"] < 3000)
    gap = ~night & ~(seen & frame[list(LOGGED)].notna().all(axis=1))
    idle = ~night & ~gap & ((frame["i_mp"] <= 0) | (frame["v_mp"] <= 0))
    used = ~(night | gap | idle)
    counts = {"used": used, "night": night, "gap": gap, "idle": idle}
    return frame[used], {cause: int(rows.sum()) for cause, rows in counts.items()}


def fit_logger(
    table: Any,
    method: str = "robust",
    *,
    i_sc: float | None = None,
    v_oc: float | None = None,
    beta_voc: float | None = None,
    min_irradiance: float = 50.0,
    bin_width: float = 70.0,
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
    """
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
    light = data["irradiance"].to_numpy()
    if np.ptp(light) < 0.01 * light.max():
        raise ValueError(f"every row has an irradiance near {light[0]:g} W/m², which gives no slope")

    if method == "binned":
        coefficients = data[list(LOGGED)].groupby(light // bin_width).mean()
        bins = coefficients.index.to_numpy()
        coefficients.index = pd.IntervalIndex.from_arrays(bins * bin_width, (bins + 1) * bin_width, "left")
    else:
        lines = {name: _regression(data[name].to_numpy(), [light], method == "robust") for name in LOGGED[1:]}
        coefficients = pd.DataFrame(lines, index=["intercept", "slope"])
    if i_sc is None:
        i_sc = (1000 * data["i_sc"] / light).median() if "i_sc" in data else np.nan
    if v_oc is None or beta_voc is None:
        estimate = _open_circuit(data)
        v_oc, beta_voc = v_oc or estimate[0], beta_voc or estimate[1]
    if beta_voc < -0.012 * v_oc:
        raise ValueError(f"beta_voc {beta_voc:g} is too steep for a v_oc of {v_oc:g} V; give it in V/K")
    bright = data[light >= np.median(light)]
    i_mp, v_mp = (1000 * bright["i_mp"] / bright["irradiance"]).median(), bright["v_mp"].median()
    for name, end, point, unit in (("i_sc", i_sc, i_mp, "A"), ("v_oc", v_oc, v_mp, "V")):
        if end <= point or end >= 2 * point:
            raise ValueError(
                f"{name} of {end:.4g} {unit} does not fit a logged maximum power point near {point:.4g} "
                f"{unit} in full sun; give the value of the whole logged array"
            )
    return LoggerModel(method, coefficients, float(i_sc), float(v_oc), float(beta_voc), rows)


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


def _regression(values: Array, columns: list[Array], robust: bool) -> Array:
    """The intercept and one slope a column."""
    design = np.column_stack([np.ones(len(values)), *columns])
    ordinary = np.linalg.lstsq(design, values)[0]
    if not robust or np.allclose(design @ ordinary, values, rtol=1e-12, atol=0):
        return ordinary
    from statsmodels.robust.norms import TukeyBiweight
    from statsmodels.robust.robust_linear_model import RLM

    with warnings.catch_warnings():  # It warns when most rows lie exactly on the line, which it has found.
        warnings.simplefilter("ignore")
        return RLM(values, design, TukeyBiweight(4.685)).fit(conv="coefs", tol=1e-9, maxiter=200).params


def _open_circuit(data: pd.DataFrame) -> tuple[float, float]:
    """Voc at STC and its temperature coefficient, from logged Voc; NaN if the table does not tell."""
    known = data[data["v_oc"] > 0] if "v_oc" in data else data[:0]
    if len(known) < _MIN_ROWS or known["temperature"].std() < 1:
        return np.nan, np.nan
    warmth = known["temperature"].to_numpy() - 25
    light = (1 + warmth / 298.15) * np.log(known["irradiance"].to_numpy() / 1000)
    v_oc, beta_voc, _ = _regression(known["v_oc"].to_numpy(), [warmth, light], robust=True)
    return v_oc, beta_voc
