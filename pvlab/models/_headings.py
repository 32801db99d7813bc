"""Datasheets as makers and lists print them: wordy headings, and one column for each power class."""

import re
from itertools import zip_longest

import pandas as pd

_NUMBER = re.compile(r"[-+−–]?\s*\.?\d")
_PEAK = r"max\w* power|mpp|pmax|opt\w* operating|peak"
_QUANTITIES = {  # In words of lower case. The first that matches counts.
    "i_sc": r"\bi ?sco?\b|short circuit",
    "v_oc": r"\b[vu] ?(oc|oco)\b|open circuit",
    "i_mp": rf"\bi ?(mp[po]?|pm|pmax|m)\b|current.*({_PEAK})|({_PEAK}).*current",
    "v_mp": rf"\b[vu] ?(mp[po]?|pm|pmax|m)\b|voltage.*({_PEAK})|({_PEAK}).*voltage",
    "rated_power": r"\bp ?(mpp?|max|m|nom)\b|\bpower\b|^stc$",
    "cells_in_series": r"^((no|number) of )?(solar )?cells( in series| per module)?$|^cell (count|number)$",
    "label": r"^(model|module|product|part)( (number|no|type|name))?$|^type$",
}
_COEFFICIENTS = {"i_sc": "alpha_sc", "v_oc": "beta_voc", "rated_power": "gamma_pmp"}
_LETTERS = {"alpha_sc": r"alpha|α", "beta_voc": r"beta|β", "gamma_pmp": r"gamma|γ"}
_OF_TEMPERATURE = r"coef|\b(tc|tk|mu|alpha|beta|gamma|[αβγδ])\b"
_PER_KELVIN = r"(?:%|ppm|m?[AVW]|1)?\s*/\s*(?:K|[°º]?C|℃|degC)"
_NOT_STANDARD = r"\b(n[om][co]t|bnpi|bstc|bifacial gain|rear)\b"
_OTHER = rf"{_NOT_STANDARD}|\b(low|ptc|tolerance|sorting|system|fuse|warranty|degradation|stderr)\b"
BRACKETS = re.compile(r"[(\[（［]\s*(.*?)\s*[)\]）］]")
_KEY_POINTS = ("v_mp", "i_mp", "v_oc", "i_sc")


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[αβγδ]|[a-z0-9]+", heading.lower()))


def quantity_of(heading: str) -> str | None:
    """Which argument of `fit_datasheet` a heading such as ``Short Circuit Current (Isc/A)`` names."""
    words = _words(heading)
    if re.search(_OTHER, words):
        return None
    name = next((name for name, pattern in _QUANTITIES.items() if re.search(pattern, words)), None)
    if not re.search(_OF_TEMPERATURE, words) and not re.search(_PER_KELVIN + r"(?!\w)", heading):
        return name
    if name:
        return _COEFFICIENTS.get(name)
    return next((name for name, letter in _LETTERS.items() if re.match(rf"({letter})\b", words)), None)


def unit_of(heading: str) -> str:
    """The unit in a heading's brackets or at its end; a symbol such as Voc or γ, or STC, is none."""
    for text in BRACKETS.findall(heading):
        symbol, _, rest = text.partition("/")
        unit = rest if quantity_of(symbol) else text
        if unit.strip():
            return unit.strip()
    found = re.search(rf"[\s/,_]({_PER_KELVIN}|[mk]?[VA]|k?Wp?)$", heading)
    return found[1] if found else ""


def _bracketed(cell: str) -> str:
    return cell if BRACKETS.fullmatch(cell) else f"({cell})"


def by_columns(rows: list[list[str]]) -> pd.DataFrame | None:
    """A table with a module in each column, turned to one in each row; None if `rows` are no such table.

    Blocks and columns for NOCT or bifacial gain are left out, and a coefficient given once serves all.
    """
    lines, standard = [], True
    for cells in rows:
        if (count := sum(bool(_NUMBER.match(cell)) for cell in cells)) == 0:  # It may be a block's title.
            words = _words(" ".join(cells))
            standard = bool(re.search(r"\bstc\b", words)) or (
                standard and not re.search(_NOT_STANDARD, words)
            )
        first = next((k for k, cell in enumerate(cells) if _NUMBER.match(cell)), 1)
        heading = " ".join(
            _bracketed(cell) if k else cell for k, cell in enumerate(filter(None, cells[:first]))
        )
        if quantity_of(heading) in _COEFFICIENTS and re.search(_PER_KELVIN, " ".join(cells[first:])):
            heading = f"coefficient of {heading}"  # Only its unit tells it from the key point.
        name = quantity_of(heading)
        if standard or name not in (*_KEY_POINTS, "rated_power"):
            lines.append((name if count or name == "label" else None, heading, cells))
    points = [cells for name, _, cells in lines if name in _KEY_POINTS]
    if len({name for name, _, _ in lines if name in _KEY_POINTS}) < 2:
        return None

    places = sorted({k for cells in points for k, cell in enumerate(cells) if _NUMBER.match(cell)})
    above = [cells for _, _, cells in lines[: [cells for _, _, cells in lines].index(points[0])]]
    titles = [_words(" ".join(column)) for column in zip_longest(*above, points[0], fillvalue="")]
    kept = [k for k in places if k >= len(titles) or not re.search(_NOT_STANDARD, titles[k])]
    table: dict[str, list[str]] = {}
    seen = set()
    for name, heading, cells in lines:
        values = [cells[k] if k < len(cells) else "" for k in kept]
        numbers = [cell for cell in cells[1:] if _NUMBER.match(cell)]
        if name not in (*_KEY_POINTS, "rated_power", "label") and len(numbers) == 1:
            values = numbers * len(kept)
        if (name or heading) not in seen and (numbers or name):
            seen.add(name or heading)
            after = [_bracketed(cell) for cell in cells[places[-1] + 1 :] if cell][:1]  # A column of units
            table["label" if name == "label" else " ".join([heading, *after])] = values
    for cells in [*above[:1], *(cells for name, _, cells in lines if name == "rated_power")]:
        if all(k < len(cells) and cells[k] for k in kept):
            table.setdefault("label", [cells[k] for k in kept])
    return pd.DataFrame(table)
