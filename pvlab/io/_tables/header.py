"""The lines above a run of numbers, lined up with its columns."""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from pvlab.findings import Finding
from pvlab.io._cells.dialect import COMMENT, Dialect, is_number, is_text, numbers, quantity, split
from pvlab.io._messages import excerpt
from pvlab.io._tables.shapes import is_counter
from pvlab.io._times import is_time
from pvlab.io._units import parse_unit
from pvlab.io.names import Name, understand

SHAPE_ROWS = 12  # rows that show which columns hold numbers
DEPTH = 6  # lines above the numbers that may belong to the header
ELECTRIC = ("voltage", "current", "density")
Rows = Sequence[list[str]]

_LIKE_UNITS = {"a": "b", "m2": "m1"}  # Beside the second, the first is a sample's name.
_DEFINITION = re.compile(r"\W*(?:col(?:umn)?|label|spalte)\.?\s*#?(\d{1,3})\s*[:=\t,;]+\s*(.+)", re.I)
_STATEMENT = re.compile(r"[^:=]*[:=] +[-+]?[\d.,]+(?:[eE][-+]?\d+)?(?: +\S+)? *")  # "Voc: 0.6 V"


def cells_of(rows: Rows, k: int) -> list[str]:
    """A column's cells, empty where a row is short."""
    return [row[k] if k < len(row) else "" for row in rows]


def numeric_columns(rows: Rows) -> list[int]:
    """The columns that hold a number, and more numbers than text."""
    found = []
    for column, cells in enumerate(zip_longest(*rows, fillvalue="")):
        count = sum(map(is_number, cells))
        if count and (count == len(cells) or count > sum(map(is_text, cells))):
            found.append(column)
    return found


def is_units(cells: list[str]) -> bool:
    """Whether most of a row's cells are units."""
    marked = [cell for cell in cells if cell]
    units = sum(bool(parse_unit(cell)) or cell[0] in "([-" or "/" in cell for cell in marked)
    return 2 * units > len(marked)


def _spaced(line: str) -> Iterator[list[str]]:
    """Ways to split names that spaces both separate and run through."""
    yield split(line, " ")
    yield re.split(r"\s{2,}|\t", line.strip())
    cells: list[str] = []
    for word in re.findall(r"\([^()]*\)|\[[^\[\]]*\]|[^\s(\[]+", line):
        if cells and (word[0] in "([/" or cells[-1].endswith("/") or word.lower() == "density"):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    yield cells
    worded: list[str] = []
    for cell in cells:
        if worded and parse_unit(cell) and understand(worded[-1]).unit is None:
            worded[-1] += f" {cell}"
        else:
            worded.append(cell)
    yield worded


def aligned(line: str, rows: Rows, separator: str) -> list[str] | None:
    """A line's cells, one a column of `rows`; None if they do not line up."""
    comment = COMMENT.match(line)
    bare = (
        re.sub(r"(?i)^(?:columns?|fields|variables)\s*[:=]\s*", "", line[comment.end() :])
        if comment
        else line
    )
    filled = [k for k, cells in enumerate(zip_longest(*rows, fillvalue="")) if any(cells)]
    own = [] if separator == " " else split(line if '"' in line[:2] else bare, separator)
    if separator == "\t" and comment and len(split(line, separator)) == filled[-1] + 1:
        own = split(line, separator)
    if sum(map(bool, own)) > 1 or (own and not own[0]):
        names = [cell for cell in own if cell]
        if len(names) < len(filled):  # Some names may be set apart by spaces.
            names = [part for cell in names for part in re.split(r" {2,}", cell)]
        if len(own) <= filled[-1] and len(names) == len(filled):  # Padded with tabs, or indented.
            return [dict(zip(filled, names, strict=True)).get(k, "") for k in range(filled[-1] + 1)]
        if len(own) == filled[-1] and _has_row_names(rows):
            return ["", *own]
        return own
    if _STATEMENT.fullmatch(bare):
        return None
    for cells in (*(split(bare, other) for other in "\t;,"), *_spaced(bare)):
        if len(cells) == len(filled) > 1:
            return [dict(zip(filled, cells, strict=True)).get(k, "") for k in range(filled[-1] + 1)]
    if separator == " ":
        first = rows[0]
        clock = [k for k in range(1, len(first)) if is_time(first[k - 1]) and is_time(first[k])]
        for cells in _spaced(bare):
            if len(cells) == len(filled) - 1 > 1 and (clock or _has_row_names(rows)):
                cells.insert(clock[0] if clock else 0, "time" if clock else "")
                return cells
            # Some rows go on with a remark or a summary.
            if len(cells) == min(map(len, rows)) > 1 and all(
                map(is_text, (c for r in rows for c in r[len(cells) :][:1]))
            ):
                return cells
    return None


def _has_row_names(rows: Rows) -> bool:
    """Whether the first column is an index that the header leaves out, as R and pandas write it."""
    if is_text(rows[0][0]):
        return not is_time(rows[0][0]) or len(rows[0]) > 2
    first, second = (numbers(cells_of(rows, k)) for k in (0, 1))
    return is_counter(first) and bool(abs(second[-1] - second[0]) > 0.2 * abs(second).max())


def _merged(upper: list[str], lower: list[str]) -> list[str]:
    """Two header rows as one. A name above a group of columns is spread over the group."""
    repeats = len({cell for cell in lower if cell}) < sum(map(bool, lower))
    units = all(parse_unit(cell) for cell in lower if cell) and len(upper) >= len(lower) and all(upper[1:])
    cells, group, samples = [], "", False
    for above, below in zip_longest(upper, lower, fillvalue=""):
        sample = bool(below) and understand(below).role in ("", "id")
        samples = sample and (understand(above).role in ELECTRIC[1:] if above else samples)
        group = above or (group if samples or (repeats and below and not units) else "")
        cells.append(
            f"{group} [{below.strip('[]()')}]" if group and parse_unit(below) else f"{group} {below}".strip()
        )
    return cells


def _score(names: Sequence[Name], numeric: Sequence[int]) -> int:
    """How well the names tell voltage and current: by word or unit, and by both."""
    best = {"voltage": 0, "current": 0}
    for name in (names[k] for k in numeric if k < len(names) and names[k].role in ELECTRIC):
        side = "voltage" if name.role == "voltage" else "current"
        worded = name.rank > 0 and not parse_unit(name.text)
        best[side] = max(best[side], 4 + worded + 2 * (name.unit is not None))
    return sum(best.values())


def _is_names(cells: list[str], numeric: Sequence[int]) -> bool:
    """Whether a row names columns, rather than stating a value ("Area, 0.16") or being data."""
    over = [cells[k] for k in numeric if k < len(cells) and cells[k]]
    words = [cell for cell in over if is_text(cell) and not is_time(cell)]
    if len(words) < len(over) or not words:
        named = [understand(cell).role in ELECTRIC for cell in words]
        return any(named) and (len(over) > 2 or all(map(is_text, over)))
    return any(re.search(r"\w", cell) for cell in words)


def read_header(above: Sequence[str], rows: Rows, dialect: Dialect) -> tuple[list[Name], int]:
    """The columns' names, and how many lines of `above` they reach up; no names if there are none."""
    numeric = numeric_columns(rows)
    if len(numeric) < 2:
        return [], 0
    matches = [match for match in map(_DEFINITION.fullmatch, above[-40:]) if match]
    defined = {int(match[1]): match[2].strip(",;\t ").replace("\t", " ") for match in matches}
    definitions = {match[0] for match in matches if len(defined) > 1}
    best: tuple[int, list[Name], int] = (-1, [], 0)
    stack: list[str] = []
    for depth, line in enumerate(reversed(above[-DEPTH:]), 1):
        if line in definitions:
            break
        cells = aligned(line, rows, dialect.separator)
        if cells is not None and not re.search(r"\w", line):
            continue
        if cells is None or not _is_names(cells, numeric):
            repeated = len(set(stack)) < len(stack) and cells is not None and depth == best[2] + 1
            if not (repeated and cells and len(cells) > 2 and not cells[1]):
                if stack or sum(map(is_number, split(line, dialect.separator))) > 1:
                    break
                continue
        assert cells is not None
        options = [_merged(cells, stack), cells] if stack else [cells]
        for option in options:
            names = [understand(cell) for cell in option]
            score = _score(names, numeric)
            # A row of group names adds nothing to the score, but it tells equal names apart.
            tells_apart = len(set(option)) > len({name.text for name in best[1]}) and option is options[0]
            tells_apart |= option is options[0] and all(
                parse_unit(name.text) for name in best[1] if name.role
            )
            if score > best[0] or (score == best[0] and tells_apart and len(option) <= len(best[1]) + 1):
                best = (score, names, depth)
        stack = options[0]
    if best[0] <= 0 and definitions:
        return [understand(defined[k]) for k in sorted(defined)], 0
    return best[1], best[2]


def with_cell_units(names: Sequence[Name], rows: Rows) -> list[Name]:
    """A name for every column, with the unit that is typed in its cells or fills the next column."""
    first = rows[0]
    result = [*names, *[Name("")] * (max(map(len, rows)) - len(names))]
    for k, cell in enumerate(first):
        found = quantity(cell) if result[k].unit is None else None
        if not found:
            continue
        unit = found[1]
        if (
            not unit
            and len(after := set(cells_of(rows, k + 1))) == 1
            and is_text(first[k + 1 :][0] if after != {""} else "")
        ):
            told = result[k + 1].text.lower()
            unit = parse_unit(first[k + 1]) if not told or "unit" in told or "einheit" in told else None
        if unit and unit.name:
            result[k] = understand(f"{result[k].text} [{unit.name}]".strip())
            if result[k].rank <= 0:
                result[k] = result[k]._replace(tag="")
    texts = {name.text.lower() for name in result}
    samples = {unit for unit, sibling in _LIKE_UNITS.items() if sibling in texts}
    return [Name(name.text) if name.text.lower() in samples else name for name in result]


def check_unread_header(above: Sequence[str], width: int) -> None:
    """Refuse to guess at columns under a line that plainly names them, but does not line up."""
    for line in above[-2:]:
        roles = {understand(word).role for word in re.split(r"[\s,;|]+", line[:2000])}
        if roles & {"summary", "i_sc", "v_oc"} or re.search(r"\d\.\d|[:=]", line):
            continue
        units = any(understand(cell).unit for cell in list(_spaced(line[:2000]))[2] if len(cell) > 1)
        if units and "voltage" in roles and roles & {"current", "density"}:
            raise ValueError(
                Finding(
                    "header_not_aligned",
                    "the header {header!r} does not line up with the {width} columns below it; give "
                    "{voltage_column:option} and {current_column:option} by number, "
                    "with {voltage_unit:option} and {current_unit:option}",
                    header=excerpt(line),
                    width=width,
                )
            )
