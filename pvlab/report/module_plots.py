"""Figures of a module model against its measurements, and of curves against a rating."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pvlab.curves import points
from pvlab.models import ModuleModel
from pvlab.report.rating import curve_rows
from pvlab.report.reading import spread

_IRRADIANCE = "Irradiance (W/m²)"
_CURVES = 12  # that are drawn in full, spread from the lowest power to the highest
_BARS = 150  # curves, of which more would hide each other's error bars
_MOST_LEVELS = 6  # of temperature that get a line each, as the four of an IEC 61853 matrix do


def draw_fit(figure: Figure, model: ModuleModel) -> None:
    """Efficiency against irradiance, measured and modelled, and the model's error in Pmp."""
    rows = model.details.to_dataframe().dropna(subset="p_mp_error")
    rated = model.predict(1000, 25)["p_mp"]
    rows["efficiency"] = 100 * rows["p_mp"] / rated * 1000 / rows["irradiance"]
    rows["error"] = 100 * rows["p_mp_error"]
    used, left_out = rows[rows["used"]], rows[~rows["used"]]
    scale = {"vmin": rows["temperature"].min() - 1, "vmax": rows["temperature"].max() + 1}
    size = 22 if len(rows) <= _BARS else 4

    efficiency, error = figure.subplots(1, 2, sharex=True)
    for axis, name in ((efficiency, "efficiency"), (error, "error")):
        for own, area, mark in ((used, size, "o"), (left_out, 2 * size, "x")):
            dots = axis.scatter(own["irradiance"], own[name], area, own["temperature"], marker=mark, **scale)
    levels = np.unique(rows["temperature"].round())
    light = np.linspace(rows["irradiance"].min(), rows["irradiance"].max(), 100)
    if len(levels) > _MOST_LEVELS:
        levels = np.quantile(rows["temperature"], [0.05, 0.5, 0.95]).round()
    for level in levels:
        line = 100 * model.predict(light, level)["p_mp"] / rated * 1000 / light
        efficiency.plot(light, line, color=dots.to_rgba(level), label=f"model, {level:g} °C")
    efficiency.legend()
    efficiency.set(
        xlabel=_IRRADIANCE,
        ylabel="Efficiency (% of the model's at 1000 W/m², 25 °C)",
        title="Measurements and the model",
    )
    error.axhline(0, color="0.3", lw=0.8)
    crosses = f"; crosses: {len(left_out)} left out" * bool(len(left_out))
    title = f"{np.sqrt(np.mean(used['error'] ** 2)):.2f} % rms on {len(used):,} measurements{crosses}"
    error.set(xlabel=_IRRADIANCE, ylabel="Pmp, model against measured (%)", title=title)
    figure.colorbar(dots, ax=error, label="Cell temperature (°C)")


def draw_check(figure: Figure, checked: xr.Dataset, curves: xr.Dataset, model: ModuleModel) -> None:
    """Curves as measured and as translated, and each one's power against the rating."""
    shapes, powers = figure.subplots(1, 2)
    rows = curve_rows(checked).dropna(subset="p_mp")
    ranked = rows.sort_values("deviation")
    for k, row in ranked.iloc[spread(len(rows), _CURVES)].iterrows():
        for source, colour in ((curves, "0.75"), (checked, row["colour"])):
            voltage, current = points(source, k)
            one_module = voltage / row["modules_in_series"], current / row["strings_in_parallel"]
            shapes.plot(*np.take(one_module, np.argsort(voltage), axis=1), color=colour, lw=1)
    ends = model.predict(1000, 25)
    voltage = np.linspace(0, ends["v_oc"], 200)
    shapes.plot([], color="0.75", label="as measured")
    shapes.plot(voltage, model.current(voltage, 1000, 25), "k--", lw=1, label="model at 1000 W/m², 25 °C")
    shapes.set(
        xlabel="Voltage a module (V)",
        ylabel=f"Current a string ({checked['current'].attrs.get('units', 'A')})",
        title="Translated curves, coloured by verdict"
        + f" ({_CURVES} of {len(rows):,})" * (len(rows) > _CURVES),
        xlim=(0, None),
        ylim=(0, 1.3 * max(ends["i_sc"], (rows["i_sc"] / rows["strings_in_parallel"]).max())),
    )
    shapes.legend(loc="upper left", ncols=2)

    for (answer, colour), group in rows.groupby(["answer", "colour"]):
        bars = group["uncertainty"] * (1 + group["deviation"] / 100) if len(rows) <= _BARS else None
        style = {"color": colour, "ms": 4 if len(rows) <= _BARS else 1.5}
        powers.errorbar(group.index, group["deviation"], bars, fmt="o", lw=1, label=answer, **style)
    powers.axhline(-checked.attrs["tolerance"], color="k", lw=1, label="limit")
    powers.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    typical = f"Power, each to about ± {rows['uncertainty'].median():.1f} %"
    title = "Power, with 95 % intervals" if len(rows) <= _BARS else typical
    powers.set(xlabel="Curve", ylabel="Pmp at 1000 W/m², 25 °C, from the rating (%)", title=title)
    figure.legend(*powers.get_legend_handles_labels(), loc="outside lower center", ncols=5)
