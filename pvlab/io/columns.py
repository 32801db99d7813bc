"""Find the columns that a reader wants in a table of key points, and convert their units.

The readers of matrices, logs and datasheets each list their quantities and leave the headings to this module,
so all of them take the same spellings and units. docs/headings.md gives the rules.
"""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvlab.findings import Finding, as_finding
from pvlab.io._cells import dialect
from pvlab.io._messages import in_file
from pvlab.io._units import Unit, parse_unit
from pvlab.io._vocabulary import DESCRIPTIVE
from pvlab.io.names import BRACKETS, Name, beside_points, understand
from pvlab.quantities import UNITS, Array

_UNITS = UNITS | {"alpha_sc": "A/K", "beta_voc": "V/K", "gamma_pmp": "%/K", "rated_power": "W"}
_UNITS |= {"low_light_efficiency": "%"}
_NO_READING = -999  # Loggers write -999 or -9999 where a reading is missing.
_BARE_NUMBER = r"[-+−–]?\s*[\d.,]+(?:[eE][-+]?\d+)?"
_UNIT_WORD = re.compile(r"(?i)[\W_]*(units?|einheit|^unnamed)(?![a-z])[\W\d]*")
# Of several equally good headings for one of these, the first counts. They change no fitted parameter.
_FIRST_COUNTS = ("label", "rated_power")


class Column(NamedTuple):
    """The cells of one quantity, and the unit that its heading states; empty if it states none."""

    heading: str
    cells: pd.Series
    unit: str


def _fits(quantity: str, unit: Unit | None) -> bool:
    """Return True if a value in this unit can be converted to the quantity's own."""
    own = parse_unit(_UNITS.get(quantity, ""))
    if unit is None or own is None:
        return False
    return unit.kind == own.kind or (unit.kind == "percent/K" and own.kind.endswith("/K"))


def _stated_unit(name: Name) -> str:
    """Return a heading's unit as text. One that is unknown or in dispute is returned as it is written."""
    brackets = [text.strip() for text in BRACKETS.findall(unicodedata.normalize("NFKC", name.text))]
    if name.unit is None or len(name.text) == 1:  # A column may simply be called A.
        words = [text for text in brackets if not DESCRIPTIVE.issuperset(text.lower().split())]
        unknown = [text for text in words if not understand(text).quantity]  # "(Voc)" is only a symbol.
        return name.text if name.odd_unit and not unknown else next(iter(unknown), "")
    if re.search(r"\bMWp?\b(?!/)", name.text):  # An instrument's milliwatts in capitals, or megawatts
        return "MW, which may be mW"
    units = [text for text in brackets if parse_unit(text) not in (None, name.unit)]
    return " or ".join([*units, name.unit.name or name.text])


def _preference(name: Name, quantity: str) -> tuple[int, ...]:
    """Rank a heading among those for one quantity. Earlier entries count for more than later ones."""
    return (
        name.unit is None or _fits(quantity, name.unit),
        not name.qualifiers,
        name.qualifiers <= DESCRIPTIVE,
        name.quantity == quantity or quantity in _FIRST_COUNTS,  # "Vmp" wins over its stand-in "Vdc".
        name.rank if quantity in ("irradiance", "temperature") else 0,  # "Tcell" wins over "T".
        re.sub(r"[\W_]", "", BRACKETS.sub("", name.text).lower()) == quantity.replace("_", "").lower(),
    )


def with_unit(cells: pd.Series, unit: Any) -> pd.Series:
    """Write a unit, or one for each row, after the cells that are bare numbers."""
    text = cells.astype(object).map(str)
    return cells.astype(object).mask(text.str.fullmatch(_BARE_NUMBER) & (unit != ""), text + " " + unit)


def join_unit_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Move the units in a column such as "Voc unit" into the cells of the column that they belong to.

    That is the column of the same quantity. Under a bare "Unit" or no heading, it is the one on the left.
    """
    headings = list(table.columns)
    for left, heading in zip(["", *headings], headings, strict=False):
        stem, is_of_units = _UNIT_WORD.subn("", heading)
        if not is_of_units or table[heading].dtype.kind != "O":
            continue
        units, quantity = table[heading].fillna("").map(str), understand(stem or left).quantity
        if stem:
            alike = [x for x in table if quantity in _UNITS and understand(x).quantity == quantity]
            owners = [x for x in table if x == stem or x in alike]
        else:  # "Unit" may as well name an inverter.
            owners = [left] if any(_fits(quantity, parse_unit(unit)) for unit in units.unique()) else []
        if owners:
            table = table.drop(columns=heading).assign(**{x: with_unit(table[x], units) for x in owners})
    return table


@contextmanager
def naming_file(path: Any) -> Iterator[None]:
    """Put the file's name before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(in_file(str(path), as_finding(error))) from None


def find_columns(
    table: pd.DataFrame,
    wanted: Collection[str],
    chosen: Mapping[str, str] | None = None,
    *,
    stand_ins: Mapping[str, str] | None = None,
    optional: Collection[str] = (),
) -> dict[str, Column]:
    """Return the column of each wanted quantity that the table has.

    `chosen` gives the user's own heading for a quantity. `stand_ins` maps other quantities to the wanted one
    for which they may serve. A quantity in `optional` is left out rather than taken from a heading with
    unknown words.
    """
    chosen, stand_ins = chosen or {}, stand_ins or {}
    if unknown := sorted(set(chosen) - set(wanted)):
        wording = "{columns:name} can name {known}, not {unknown}"
        raise ValueError(Finding("unknown_quantity", wording, known=list(wanted), unknown=unknown))
    table = join_unit_columns(table)
    names = [beside_points(understand(heading)) for heading in table.columns]
    found = {}
    for quantity in wanted:
        if quantity in chosen:
            best = [x for x in names if chosen[quantity] in (x.text, BRACKETS.sub("", x.text).strip())]
            if not best:
                raise ValueError(f"no column is named {chosen[quantity]!r} among {', '.join(table.columns)}")
        else:
            named = [x for x in names if quantity in (x.quantity, stand_ins.get(x.quantity))]
            named = [x for x in named if quantity not in optional or x.qualifiers <= DESCRIPTIVE]
            top = max((_preference(x, quantity) for x in named), default=None)
            best = [x for x in named if _preference(x, quantity) == top]
        if len(best) > 1 and quantity not in _FIRST_COUNTS:
            twins = " and ".join(repr(name.text) for name in best)
            raise ValueError(f"{twins} could each be {quantity}; rename the one that is not")
        for name in best[:1]:
            unit = _stated_unit(name) if quantity in _UNITS else ""
            found[quantity] = Column(name.text, table[name.text], unit)
    return found


def value_of(quantity: str, text: str, whole: float = np.nan) -> float:
    """Return the value of text such as ``-80 mV/K`` in the quantity's own unit, or NaN if it marks a gap.

    `whole` is the key point of which a coefficient in %/K is a part. Other text raises ValueError.
    """
    found = dialect.quantity(re.sub(r"^([-+−–])\s+", r"\1", text.strip()))
    may_group_thousands = "," in text  # A file's decimal commas are points by now.
    if found is None or may_group_thousands or not (found[1] is None or _fits(quantity, found[1])):
        raise ValueError(f"{text!r} is not a number with a unit that fits {quantity}")
    value, unit = found
    if unit is None:
        return value
    if unit.kind == "percent":
        return value / 100
    is_relative = unit.kind == "percent/K" and quantity != "gamma_pmp"
    return float(unit.convert(value) / 100 * whole if is_relative else unit.convert(value))


def numbers_of(quantity: str, column: Column, *, strict: bool = False) -> Array:
    """Return a measured column in the quantity's own unit, with NaN for each cell that holds no reading.

    Text that is no value, such as a logger's "sensor fault", becomes NaN too, or is refused if `strict`.
    """
    unit = parse_unit(column.unit)
    if column.unit and not _fits(quantity, unit):
        wording = "column {heading!r} must be in {own} or a unit that converts to it, not in {unit}"
        about = {"heading": column.heading, "own": _UNITS[quantity], "unit": column.unit}
        raise ValueError(Finding("wrong_unit", wording, **about))
    bare = pd.to_numeric(column.cells, errors="coerce").to_numpy(float, na_value=np.nan)
    values = np.where(bare > _NO_READING, unit.convert(bare) if unit else bare, np.nan)
    for row in np.flatnonzero(np.isnan(bare) & column.cells.notna()):
        text = str(column.cells.iloc[row])
        try:
            values[row] = np.nan if re.match(r"-999+\b", text) else value_of(quantity, text)
        except ValueError as error:
            if strict:
                raise ValueError(f"column {column.heading!r}: {error}") from None
    return values
