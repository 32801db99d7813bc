"""A check against the rating in words and rows, for the terminal and the page alike."""

import numpy as np
import xarray as xr

from pvlab.models import ModuleModel
from pvlab.models.translation import VERDICTS
from pvlab.report._reading import printable

PARTS = ("irradiance", "temperature", "tracer", "translation")


def summary(checked: xr.Dataset, model: ModuleModel) -> list[str]:
    """The verdicts, the typical power, and what they rest on: a sentence each."""
    count, facts, unit = checked.sizes["curve"], checked.attrs, checked["p_mp"].attrs["units"]
    verdicts = checked["verdict"].values
    tally = ", ".join(f"{n:,} {name}" for name in VERDICTS if (n := np.sum(verdicts == name)))
    rows = checked.drop_dims("point").to_dataframe().dropna(subset="p_mp")
    middle = rows.median(numeric_only=True)
    counts = {name: rows[name].unique() for name in ("modules_in_series", "strings_in_parallel")}
    string = ""
    if max(x.max() for x in counts.values()) > 1:
        series, parallel = (" or ".join(f"{n:g}" for n in sorted(x)) for x in counts.values())
        string = f", {series} in series and {parallel} in parallel"
    unrated = model.rated_power is None and facts["rating"] == model.predict(1000, 25)["p_mp"]
    faults = int(rows["points_left_out"].sum())
    power = f"{middle['p_mp']:.{_decimals(checked)}f} {unit} ± {middle['uncertainty']:.1f} %"
    return [
        f"Verdict: {verdicts[0]}." if count == 1 else f"Verdicts on {count:,} curves: {tally}.",
        f"{'Power' if count == 1 else 'Median power'} at 1000 W/m² and 25 °C: {power}, "
        f"{middle['deviation']:+.1f} % from the rating.",
        f"Rating: {facts['rating']:.4g} {unit} a module"
        + " (the model's own power)" * bool(unrated)
        + f"{string}; tolerance {facts['tolerance']:g} % below.",
        "Uncertainty (95 %): "
        + ", ".join(f"{name} {middle[f'uncertainty_{name}']:.1f} %" for name in PARTS)
        + ".",
        f"It assumes errors of {_assumed(checked, 'irradiance', '%')} in irradiance, "
        f"{_assumed(checked, 'temperature', 'K')} in cell temperature and {facts['tracer_error']:g} % in "
        "the tracer's power." + " More curves do not average them out." * (count > 1),
        *[f"{faults:,} faulty readings (dropouts, spikes or clamped ones) were left out."] * bool(faults),
    ]


def _assumed(checked: xr.Dataset, condition: str, unit: str) -> str:
    """The error of a condition: the sensor's, unless it was inferred from the curve."""
    inferred, stated = checked[f"{condition}_inferred"], f"{checked.attrs[f'{condition}_error']:g} {unit}"
    if not inferred.any():
        return stated
    other = f"{checked.attrs[f'{condition}_inferred_error']:g} {unit}"
    return f"{other} (as inferred)" if inferred.all() else f"{stated} ({other} where inferred)"


def _decimals(checked: xr.Dataset) -> int:
    return max(0, 3 - int(np.floor(np.log10(checked["rated_power"].values.max()))))


def listing(checked: xr.Dataset, most: int) -> tuple[tuple[str, ...], list[tuple[str, ...]], np.ndarray]:
    """A header, at most `most` rows, and their positions. Of more curves, the lowest are listed."""
    frame = checked.drop_dims("point").to_dataframe().reset_index(drop=True)
    chosen = np.sort(np.argsort(frame["deviation"].values, kind="stable")[:most])

    def cell(value: float, form: str) -> str:
        return "-" if np.isnan(value) else format(value, form)

    rows = [
        (
            f"{k + 1} {printable(row.get('label', ''), 60)}".strip(),
            cell(row["source_irradiance"], ".0f") + "*" * row["irradiance_inferred"],
            cell(row["source_temperature"], ".1f") + "*" * row["temperature_inferred"],
            cell(row["p_mp"], f".{_decimals(checked)}f"),
            cell(row["uncertainty"], ".1f"),
            *(cell(row[f"deviation{name}"], "+z.1f") for name in ("", "_i_sc", "_v_oc", "_fill_factor")),
            row["verdict"],
        )
        for k, row in zip(chosen, frame.iloc[chosen].to_dict("records"), strict=True)
    ]
    power = f"Pmp ({checked['p_mp'].attrs['units']})"
    return (
        ("Curve", "W/m²", "°C", power, "± %", "ΔPmp %", "ΔIsc %", "ΔVoc %", "ΔFF %", "Verdict"),
        rows,
        chosen,
    )


def caption(checked: xr.Dataset, shown: int) -> str:
    """How to read the `listing`."""
    count, inferred = checked.sizes["curve"], checked["irradiance_inferred"] | checked["temperature_inferred"]
    return (
        f"The {shown} lowest of {count:,} curves. "
        * (shown < count)
        + "Conditions as measured, the rest at 1000 W/m² and 25 °C. ΔPmp is from the rating; ΔIsc, "
        "ΔVoc and ΔFF are from the model." + " * Inferred from the curve." * bool(inferred.any())
    )
