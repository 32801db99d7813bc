"""Figures of a module model against its measurements."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pvlab.io.storage.store import atomic_path
from pvlab.models import ModuleModel
from pvlab.report.plots.canvas import drawing, render

_IRRADIANCE = "Irradiance (W/m²)"


def save_drawing(path: Path, draw: Callable[..., None], *arguments: Any) -> None:
    """Write what ``draw(figure, *arguments)`` draws, atomically, in the format that the name gives."""
    with drawing(10, 4.2) as figure, atomic_path(path) as temporary:
        draw(figure, *arguments)
        temporary.write_bytes(render(figure, path.suffix[1:].lower()))


def draw_fit(figure: Figure, model: ModuleModel) -> None:
    """Efficiency against irradiance, measured and modelled, and the model's error in Pmp."""
    rows = model.details.to_dataframe().dropna(subset="p_mp_error")
    rated = model.predict(1000, 25)["p_mp"]
    rows["efficiency"] = 100 * rows["p_mp"] / rated * 1000 / rows["irradiance"]
    rows["error"] = 100 * rows["p_mp_error"]
    used, left_out = rows[rows["used"]], rows[~rows["used"]]
    scale = {"vmin": rows["temperature"].min() - 1, "vmax": rows["temperature"].max() + 1}
    size = 22 if len(rows) < 200 else 4

    efficiency, error = figure.subplots(1, 2, sharex=True)
    for axis, name in ((efficiency, "efficiency"), (error, "error")):
        dots = axis.scatter(used["irradiance"], used[name], size, used["temperature"], **scale)
        axis.scatter(
            left_out["irradiance"], left_out[name], 2 * size, left_out["temperature"], marker="x", **scale
        )
    levels = np.unique(rows["temperature"].round())
    light = np.linspace(rows["irradiance"].min(), rows["irradiance"].max(), 100)
    for level in levels if len(levels) <= 6 else np.quantile(rows["temperature"], [0.05, 0.5, 0.95]).round():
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
