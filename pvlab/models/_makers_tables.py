"""Datasheets as makers print them: a quantity in each row, and a column for each power class."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import pandas as pd

from pvlab.io.names import BRACKETS, understand

CURVE_POINTS = ("v_mp", "i_mp", "v_oc", "i_sc")
_OF_EACH_MODULE = (*CURVE_POINTS, "rated_power")
STAND_INS = {"p_mp": "rated_power", "p_dc": "rated_power", "module": "label"}  # Their meaning on a datasheet
_NUMBER = re.compile(r"[-+−–]?\s*\.?\d")
_NOT_STANDARD = re.compile(r"(?<![a-z])(noct|nmot|bnpi|bstc|bifacial\W+gain|rear)(?![a-z])", re.I)


class _Line(NamedTuple):
    quantity: str  # Empty in a title, and in a row that pvlab has no use for.
    heading: str
    cells: list[str]


def _heading(cells: list[str]) -> str:
    """Join a row's name to the symbol and the unit that stand before or after its values, in brackets."""
    numbers = [k for k, cell in enumerate(cells) if _NUMBER.match(cell)]
    before = [cell for cell in cells[: numbers[0] if numbers else 1] if cell]
    if not before or not numbers:
        return "".join(before)
    name, *others = before + [cell for cell in cells[numbers[-1] + 1 :] if cell][:1]
    heading = " ".join([name, *(cell if BRACKETS.fullmatch(cell) else f"({cell})" for cell in others)])
    # In a row "Isc, 0.04 %/K", only the unit of the values tells the coefficient from the key point.
    unit = understand(_NUMBER.split(cells[numbers[0]])[-1]).unit
    return f"{heading} coefficient" if unit and unit.kind.endswith("/K") else heading


def _lines(rows: list[list[str]]) -> Iterator[_Line]:
    """Name each row's quantity, and leave out the key points under a title such as "NOCT"."""
    at_standard_conditions = True
    for cells in rows:
        heading = _heading(cells)
        quantity = understand(heading).quantity
        quantity = STAND_INS.get(quantity, quantity)
        if not any(map(_NUMBER.match, cells)):
            title = " ".join(cells)
            if re.search(r"(?i)(?<![a-z])stc\b", title):
                at_standard_conditions = True
            elif _NOT_STANDARD.search(title):
                at_standard_conditions = False
            quantity = quantity if quantity == "label" else ""
        if at_standard_conditions or quantity not in _OF_EACH_MODULE:
            yield _Line(quantity, heading, cells)


def _module_columns(above: list[list[str]], points: list[_Line]) -> list[int]:
    """Return the columns that hold key points, without those whose titles say NOCT or bifacial gain."""
    filled = {k for line in points for k, cell in enumerate(line.cells) if _NUMBER.match(cell)}
    titles = map(" ".join, zip_longest(*above, points[0].cells, fillvalue=""))
    return sorted(filled - {k for k, title in enumerate(titles) if _NOT_STANDARD.search(title)})


def one_module_a_row(rows: list[list[str]]) -> pd.DataFrame | None:
    """Turn a table with a module in each column into one with a module in each row.

    Of a repeated row the first counts, and a coefficient that is given once serves all modules. Returns None
    if `rows` are no such table.
    """
    lines = list(_lines(rows))
    points = [line for line in lines if line.quantity in CURVE_POINTS]
    if len({line.quantity for line in points}) < 2:
        return None
    above = [line.cells for line in lines[: lines.index(points[0])]]
    kept = _module_columns(above, points)
    columns: dict[str, tuple[str, list[str]]] = {}
    for quantity, heading, cells in lines:
        values = [cells[k] if k < len(cells) else "" for k in kept]
        numbers = [cell for cell in cells[1:] if _NUMBER.match(cell)]
        if len(numbers) == 1 and quantity not in (*_OF_EACH_MODULE, "label"):
            values = numbers * len(kept)
        if numbers or quantity:
            columns.setdefault(quantity or heading, ("label" if quantity == "label" else heading, values))
    # Without a row of names, the modules are called after the top row or their power.
    for cells in [*above[:1], *(line.cells for line in lines if line.quantity == "rated_power")]:
        if all(k < len(cells) and cells[k] for k in kept):
            columns.setdefault("label", ("label", [cells[k] for k in kept]))
    return pd.DataFrame(dict(columns.values()))
