"""The summary of a check against the rating, for the terminal and the page alike."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pvlab.models import ModuleModel
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Table, Text, message
from pvlab.report.messages import by_kind

# Each stored verdict: what it is called where people read it, its colour in a figure, and what it means.
# "Within uncertainty" would read as a pass.
VERDICTS = pd.DataFrame(
    {
        "meets": ("meets", "C2", "The whole interval reaches the limit: the rating less its tolerance."),
        "within uncertainty": ("cannot be decided", "C0", "The limit lies in the interval. This is no pass."),
        "below": ("does not meet", "C1", "The whole interval lies under the limit."),
        "no loss seen": ("cannot be decided (inferred)", "C5", "An inferred condition may hide a loss."),
        "no verdict": ("no verdict", "C7", "The curve cannot be translated, or has an unbelievable power."),
    },
    index=["answer", "colour", "meaning"],
).T
_PARTS = ("irradiance", "temperature", "tracer", "translation")  # Of the uncertainty.
# How the reader tells unnamed curves apart.
_READERS_COUNT = re.compile(r"(^|: )\d+$|:? ?sweep \d+ \(\w+\)$")


def curve_rows(checked: xr.Dataset) -> pd.DataFrame:
    """Return a row a curve, with its entry in `VERDICTS`, its limit, and whether anything was inferred."""
    rows = checked.drop_dims("point").to_dataframe().reset_index(drop=True).join(VERDICTS, "verdict")
    rows["inferred"] = rows["irradiance_inferred"] | rows["temperature_inferred"]
    return rows.assign(limit=rows["rated_power"] * (1 - checked.attrs["tolerance"] / 100))


def _modules(checked: xr.Dataset) -> list[str]:
    """Return the module or string that each curve is of: its ``module``, or else the name in its label."""
    names = (_READERS_COUNT.sub("", label) for label in read.own_labels(checked))
    return [module or name for module, name in zip(read.texts(checked, "module"), names, strict=True)]


def _answer(rows: pd.DataFrame, low: float, high: float, limit: float) -> str:
    """Answer for one module, from its curves and the interval of their median power."""
    verdicts = rows["verdict"]
    undecided = "the question cannot be decided, since"
    answers = {  # The first that applies is given.
        f"{undecided} that power is too high to believe": (verdicts == "no verdict").mean() > 0.5,
        f"{undecided} its curves contradict each other": {"meets", "below"} <= set(verdicts),
        "it does not meet its rating": high < limit,
        f"{undecided} a condition was inferred from the curve, which hides a loss": rows["inferred"].any(),
        "it meets its rating": low >= limit,
        f"{undecided} the limit lies inside the interval": True,
    }
    return next(answer for answer, applies in answers.items() if applies)


def _module_sentence(name: str, rows: pd.DataFrame, unit: str) -> str:
    """Say whether one module or string meets its rating.

    Its power is the median of its curves'. So is its uncertainty, which does not shrink with their number,
    since the sensors err in the same way on each.
    """
    device = "string" if (rows["modules_in_series"] * rows["strings_in_parallel"]).max() > 1 else "module"
    subject = f"{device.capitalize()} {name}" if name else f"The {device}"
    if (rows := rows.dropna(subset=["p_mp", "uncertainty"])).empty:
        return f"{subject} has no curve that could be translated: the question cannot be decided."
    if not rows["inferred"].all():
        rows = rows[~rows["inferred"]]  # These could hide a loss that the others show.
    power, percent, limit = rows[["p_mp", "uncertainty", "limit"]].median()
    low, high = power * (1 - percent / 100), power * (1 + percent / 100)
    form = _power_format(limit)
    median = f", the median of {len(rows):,} curves" if len(rows) > 1 else ""
    return (
        f"{subject} gives {power:{form}} {unit} (95 % interval {low:{form}} to {high:{form}} {unit}{median}) "
        f"against a limit of {limit:{form}} {unit}: {_answer(rows, low, high, limit)}."
    )


def _power_format(power: float) -> str:
    """Return the format that gives a power of this size four digits."""
    return f".{max(0, 3 - int(np.floor(np.log10(power))))}f"


def _assumed_error(checked: xr.Dataset, condition: str, unit: str) -> str:
    """Return the error of a condition: the sensor's, unless it was inferred from the curve."""
    inferred, stated = checked[f"{condition}_inferred"], f"{checked.attrs[f'{condition}_error']:g} {unit}"
    if not inferred.any():
        return stated
    other = f"{checked.attrs[f'{condition}_inferred_error']:g} {unit}"
    return f"{other} (as inferred)" if inferred.all() else f"{stated} ({other} where inferred)"


def verdicts(checked: xr.Dataset, model: ModuleModel, notes: Sequence[str]) -> Iterator[Block]:
    """Yield a sentence for each module, then what the verdicts rest on, and then the `notes` as warnings."""
    rows, facts, unit = curve_rows(checked), checked.attrs, checked["p_mp"].attrs["units"]
    modules = rows.groupby(pd.Series(_modules(checked)), sort=False)
    for name, own in modules:
        yield Text(_module_sentence(name, own, unit), "lead")
    is_unrated = model.rated_power is None and facts["rating"] == model.predict(1000, 25)["p_mp"]
    rating = f"{facts['rating']:.4g} {unit} a module{' (the power of the model)' if is_unrated else ''}"
    counts = rows[["modules_in_series", "strings_in_parallel"]].dropna()
    if counts.max(axis=None) > 1:
        series, parallel = (" or ".join(f"{n:g}" for n in np.unique(counts[name])) for name in counts)
        rating += f", {series} in series and {parallel} in parallel"
    yield Text(f"Powers are at 1000 W/m² and 25 °C. The limit is {rating}, less {facts['tolerance']:g} %.")
    if len(rows) > modules.ngroups:
        tally = ", ".join(f"{answer}: {count:,}" for answer, count in rows["answer"].value_counts().items())
        yield Text(f"Curves without names of their own count as one module's. Curve by curve, {tally}.")
    parts = ", ".join(f"{name} {rows[f'uncertainty_{name}'].median():.1f} %" for name in _PARTS)
    yield Text(
        f"Uncertainty (95 %): {parts}. It assumes errors of {_assumed_error(checked, 'irradiance', '%')} in "
        f"irradiance, {_assumed_error(checked, 'temperature', 'K')} in cell temperature and "
        f"{facts['tracer_error']:g} % in the tracer's power. More curves do not average them out."
    )
    if faults := int(rows["points_left_out"].sum()):
        yield Text(f"{faults:,} faulty readings (dropouts, spikes or clamped ones) were left out.")
    yield from (message("warning", note) for note in notes)


def _listing(checked: xr.Dataset, rows: pd.DataFrame, caption: str) -> Table:
    """Return a table of some of the `curve_rows`, with the warnings that do not hold for all of them."""
    own = read.numbered(checked).isel(curve=rows.index)

    def cells(name: str, form: str, starred: str = "") -> list[str]:
        stars = np.where(rows[starred], "*", "") if starred else [""] * len(rows)
        return [
            "–" if np.isnan(x) else f"{x:{form}}{star}" for x, star in zip(rows[name], stars, strict=True)
        ]

    columns = {
        "curve": list(map(str, own["curve"].values)),
        "G\nW/m²": cells("source_irradiance", ".0f", "irradiance_inferred"),
        "T\n°C": cells("source_temperature", ".1f", "temperature_inferred"),
        f"Pmp\n{checked['p_mp'].attrs['units']}": cells("p_mp", _power_format(checked.attrs["rating"])),
        "±\n%": cells("uncertainty", ".1f"),
        "ΔPmp\n%": cells("deviation", "+z.1f"),
        "ΔIsc\n%": cells("deviation_i_sc", "+z.1f"),
        "ΔVoc\n%": cells("deviation_v_oc", "+z.1f"),
        "ΔFF\n%": cells("deviation_fill_factor", "+z.1f"),
        "verdict": list(rows["answer"]),
    }
    labels = read.short_labels(own, read.shared_start(read.full_labels(checked)))
    columns["label" if any(labels) else ""] = labels
    found = by_kind(own)
    shared = set.intersection(*map(set, found)) if (rows["verdict"] != "no verdict").all() else set()
    titles = {"not fitted": "no verdict"}
    below = [[message(titles.get(k, k), x) for k, x in row if (k, x) not in shared] for row in found]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption, (9, 10), below)


def curve_tables(checked: xr.Dataset, most: int, most_without_verdict: int | None) -> Iterator[Block]:
    """Yield the `most` curves of lowest power, and then the curves that got no verdict."""
    rows = curve_rows(checked)
    judged, unjudged = (rows[(rows["verdict"] == "no verdict") == x] for x in (False, True))
    caption = "G and T are as measured. ΔPmp is from the rating; ΔIsc, ΔVoc and ΔFF are from the model."
    if rows["inferred"].any():
        caption += " * marks a condition that was inferred from the curve."
    if len(judged):
        yield Text(
            "Curves" if len(judged) <= most else f"The {most} lowest of {len(judged):,} curves", "heading"
        )
        yield _listing(checked, judged.nsmallest(most, "deviation").sort_index(), caption)
    if len(unjudged):
        yield Text(f"Curves without a verdict ({len(unjudged):,})", "heading")
        listed = unjudged.iloc[:most_without_verdict]
        rest = f"These are the first {len(listed)}. The page and the result file list them all."
        yield _listing(checked, listed, rest if len(listed) < len(unjudged) else "")


def about_model(model: ModuleModel) -> list[Block]:
    """Return a module model's parameters, and its warnings as findings."""
    warnings = [message("warning", finding) for finding in model.warnings]
    return [Text(repr(replace(model, warnings=())), "verbatim"), *warnings]
