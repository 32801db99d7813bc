"""The lines above a run of numbers, lined up with its columns."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, zip_longest

from pvlab.io._cells.dialect import COMMENT, Dialect, is_number, is_text, numbers, quantity, split
from pvlab.io._messages import excerpt, say
from pvlab.io._tables.shapes import is_counter
from pvlab.io._times import is_time
from pvlab.io._units import parse_unit
from pvlab.io.names import BRACKETS, Name, understand
from pvlab.quantities import Array

DEPTH = 6  # So many lines above the numbers may belong to the header.
CURRENTS = ("current", "density")
ELECTRIC = ("voltage", *CURRENTS)
Rows = Sequence[list[str]]

_SWEPT = 0.2  # Over a table's first rows, a voltage changes by more than this share, and a current by less.
_IN_SERIES = {"a": "b", "A": "B", "2": "1"}  # Beside "B" or "m1", an "A" or "m2" is a sample and no unit.
_DEFINITION = re.compile(r"\W*(?:col(?:umn)?|label|spalte)\.?\s*#?(\d{1,3})\s*[:=\t,;]+\s*(.+)", re.I)
_WORD = re.compile(r"(?:[^\s_,:/()\[\]<>]|/(?=\d))+")
_SYMBOL = re.compile(r"(?<![^\s_-])(?:[eijuv](?![^\s_-])|(?<=_)[EIJUV](?=\d+_))")  # In "i_fw", "s_U1_2R"
_COLUMNS_ARE = re.compile(r"^(?:columns?|fields|variables)\s*[:=]\s*", re.I)
_STATEMENT = re.compile(r"[^:=]*[:=] +[-+]?[\d.,]+(?:[eE][-+]?\d+)?(?: +\S+)? *")  # "Voc: 0.6 V"


def cells_of(rows: Rows, k: int) -> list[str]:
    """Return a column's cells, empty where a row is short."""
    return [row[k] if k < len(row) else "" for row in rows]


def numbers_of(rows: Rows, k: int, dialect: Dialect | None = None) -> Array:
    """Return a column's numbers, with NaN for the cells that hold none."""
    return numbers(cells_of(rows, k), dialect)


def numeric_columns(rows: Rows) -> list[int]:
    """Return the columns that hold a number, and more numbers than text."""
    found = []
    for column, cells in enumerate(zip_longest(*rows, fillvalue="")):
        count = sum(map(is_number, cells))
        if count and (count == len(cells) or count > sum(map(is_text, cells))):
            found.append(column)
    return found


def is_units(cells: list[str]) -> bool:
    """Return True if most of a row's cells are units."""
    marked = [cell for cell in cells if cell]
    units = sum(bool(parse_unit(cell)) or cell[0] in "([-" or "/" in cell for cell in marked)
    return 2 * units > len(marked)


def _spaced(line: str) -> Iterator[list[str]]:
    """Yield ways to split names that spaces both separate and run through."""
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


def _by_separator(cells: list[str], rows: Rows, filled: list[int]) -> list[str]:
    """Line up names that have the rows' own separator, but may be indented or lack the first."""
    names = [cell for cell in cells if cell]
    if len(names) < len(filled):  # Some names may be set apart by spaces.
        names = [part for cell in names for part in re.split(r" {2,}", cell)]
    if len(cells) <= filled[-1] and len(names) == len(filled):
        return _placed(names, filled)
    return ["", *cells] if len(cells) == filled[-1] and _has_row_names(rows) else cells


def _by_spaces(line: str, rows: Rows, filled: list[int]) -> list[str] | None:
    """Line up names that are fewer than the cells of a table separated by spaces."""
    clocks = [k for k in range(1, len(rows[0])) if is_time(rows[0][k - 1]) and is_time(rows[0][k])]
    for cells in _spaced(line):
        if len(cells) == len(filled) - 1 > 1 and (clocks or _has_row_names(rows)):
            cells.insert(clocks[0] if clocks else 0, "time" if clocks else "")
            return cells
        go_on_with_text = all(is_text(row[len(cells)]) for row in rows if len(row) > len(cells))
        if len(cells) == min(map(len, rows)) > 1 and go_on_with_text:
            return cells
    return None


def _placed(cells: list[str], filled: list[int]) -> list[str]:
    by_column = dict(zip(filled, cells, strict=True))
    return [by_column.get(k, "") for k in range(filled[-1] + 1)]


def aligned(line: str, rows: Rows, separator: str) -> list[str] | None:
    """Return a line's cells, one for each column of `rows`, or None if they do not line up."""
    comment = COMMENT.match(line)
    bare = _COLUMNS_ARE.sub("", line[comment.end() :]) if comment else line
    filled = [k for k, cells in enumerate(zip_longest(*rows, fillvalue="")) if any(cells)]
    own = [] if separator == " " else split(line if '"' in line[:2] else bare, separator)
    if separator == "\t" and comment and len(split(line, separator)) == filled[-1] + 1:
        own = split(line, separator)
    if sum(map(bool, own)) > 1 or (own and not own[0]):
        return _by_separator(own, rows, filled)
    if _STATEMENT.fullmatch(bare):
        return None
    for cells in (*(split(bare, other) for other in "\t;,|"), *_spaced(bare)):
        if len(cells) == len(filled) > 1:
            return _placed(cells, filled)
    return _by_spaces(bare, rows, filled) if separator == " " else None


def _has_row_names(rows: Rows) -> bool:
    """Return True if the first column is an index that the header leaves out, as R and pandas write it."""
    if is_text(rows[0][0]):
        return not is_time(rows[0][0]) or len(rows[0]) > 2
    first, second = numbers_of(rows, 0), numbers_of(rows, 1)
    is_swept = abs(second[-1] - second[0]) > abs(second).max() * _SWEPT
    return is_counter(first) and bool(is_swept)


def joined_rows(upper: list[str], lower: list[str]) -> list[str]:
    """Join two rows of a header. A title above a group of columns is spread over the group."""
    repeats = len({cell for cell in lower if cell}) < sum(map(bool, lower))
    cells, title, over_samples, left = [], "", False, ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        role = understand(below).role
        is_sample = bool(below) and role in ("", "id")
        over_samples = is_sample and (understand(above).role in CURRENTS if above else over_samples)
        ends_pair = left == "voltage" and role in CURRENTS and not any(map(parse_unit, lower))
        title = above or (title if over_samples or ends_pair or (repeats and below) else "")
        is_unit = title and parse_unit(below)
        cells.append(f"{title} [{below.strip('[]()')}]" if is_unit else f"{title} {below}".strip())
        left = role
    return cells


def _titled(cell: str, below: str) -> Name:
    """Read a name with its title. A voltage or current that the title hides becomes the alternative."""
    name, own = understand(cell), understand(below)
    is_hidden = own.role in ELECTRIC and name.role not in ELECTRIC and own.rank > 0
    return name._replace(role="other", alternative=(own.role, own.rank), unit=own.unit) if is_hidden else name


def _score(names: Sequence[Name], numeric: Sequence[int]) -> tuple[int, int]:
    """Say how well the names tell voltage and current, by word and by unit, and how many pairs they tell."""
    scores: dict[bool, list[int]] = {True: [], False: []}
    for name in (names[k] for k in numeric if k < len(names)):
        role = name.alternative[0] if name.alternative and name.role == "other" else name.role
        if role in ELECTRIC:
            is_worded = name.rank > 0 and not parse_unit(name.text)
            scores[role == "voltage"].append((4 + is_worded + 2 * bool(name.unit)) * (role == name.role))
    return sum(max(side, default=0) for side in scores.values()), min(map(len, scores.values()))


def _adds_titles(names: Sequence[Name], before: Sequence[Name]) -> bool:
    """Return True if a further row of the header tells equal names apart, or gives units their names."""

    def distinct(names: Sequence[Name]) -> tuple[int, int]:
        voltages = {name.tag for name in names if name.unit and name.unit.kind == "voltage"}
        return len({name.text for name in names}), len(voltages)

    were_units = all(parse_unit(name.text) for name in before if name.role)
    return (distinct(names) > distinct(before) or were_units) and len(names) <= len(before) + 1


def _is_names(cells: list[str], numeric: Sequence[int]) -> bool:
    """Return True if a row names columns, and neither states a value ("Area, 0.16") nor is data."""
    over = [cells[k] for k in numeric if k < len(cells) and cells[k]]
    words = [cell for cell in over if is_text(cell) and not is_time(cell)]
    if len(words) < len(over) or not words:
        named = [understand(cell).role in ELECTRIC for cell in words]
        return any(named) and (len(over) > 2 or all(map(is_text, over)))
    return any(re.search(r"\w", cell) for cell in words)


def _header_rows(above: Sequence[str], rows: Rows, dialect: Dialect) -> Iterator[tuple[int, list[str]]]:
    """Yield the lines that may name the columns, from the rows upwards, each with its height."""
    numeric, below = numeric_columns(rows), list[str]()
    for height, line in enumerate(reversed(above[-DEPTH:]), 1):
        cells = aligned(line, rows, dialect.separator)
        if cells is not None and not re.search(r"\w", line):  # A rule, such as "---,---".
            continue
        # Titles above equal names may be numbers.
        are_titles = len(set(below)) < len(below) and cells and len(cells) > 2 and not cells[1]
        if cells is not None and (are_titles or _is_names(cells, numeric)):
            yield height, cells
            below = joined_rows(cells, below) if below else cells
        elif below or sum(map(is_number, split(line, dialect.separator))) > 1:
            return


def read_header(above: Sequence[str], rows: Rows, dialect: Dialect) -> tuple[list[Name], int]:
    """Return the columns' names, if there are any, and how many lines of `above` they reach up.

    Each row of the header is tried alone and joined to those below it. The best reading wins.
    """
    numeric = numeric_columns(rows)
    matches = [match for match in map(_DEFINITION.fullmatch, above) if match]
    defined = {int(match[1]): match[2].strip(",;\t ").replace("\t", " ") for match in matches}
    if len(defined) > 1:  # A line for each column. Only what stands below these can be a header.
        above = above[len(above) - above[::-1].index(matches[-1][0]) :]
    best, best_score, depth = list[Name](), (-1, 0), 0
    below: list[str] = []
    for height, cells in _header_rows(above, rows, dialect):
        joined = joined_rows(cells, below) if below else cells
        with_titles = [_titled(*pair) for pair in zip_longest(joined, below, fillvalue="")]
        for names in (with_titles, list(map(understand, cells)))[: 1 + bool(below)]:
            score = _score(names, numeric)
            adds_titles = score == best_score and names is with_titles and _adds_titles(names, best)
            if score > best_score or adds_titles:
                best, best_score, depth = names, score, height
        below = joined
    if best_score[0] <= 0 and len(defined) > 1:
        return [understand(defined[k]) for k in sorted(defined)], 0
    headings = frozenset(name.text for name in best)
    return [as_written(name, headings) for name in best], depth


@lru_cache(maxsize=256)  # Rows repeat their names.
def as_written(name: Name, headings: frozenset[str]) -> Name:
    """Give a column the name of its sweep as the file writes it.

    The "i" of "i_fw" is a pixel and no symbol if other words name the quantity, or if there is an "a_fw".
    """
    text = name.text
    if text[-1:] in _IN_SERIES and text[:-1] + _IN_SERIES[text[-1]] in headings and parse_unit(text):
        return Name(text, tag=text)
    for match in _SYMBOL.finditer(name.text):
        before, after = name.text[: match.start()], name.text[match.end() :]
        masked = understand(f"{before}{match[0]}qq{after}")  # Now the letter means nothing.
        is_worded = "_" in text and masked.role in ELECTRIC and masked.rank > 1
        pixels = sum(before + letter + after in headings for letter in "abcdfh")
        if masked.unit == name.unit and (is_worded or pixels > (0 if before + after else 2)):
            name = masked
            break
    bare = BRACKETS.sub(lambda match: " " if parse_unit(match[1]) else match[0], name.text)
    is_all_name = name.role in ELECTRIC and not name.rank and bare != name.text and not name.conditions
    own = [x for x in _WORD.findall(bare) if x in name.tag.split("_") or understand(x).tag]
    tag = re.sub(" *_ *", "_", bare).strip(" _,") if is_all_name else ("_" if "_" in text else " ").join(own)
    # A symbol that is joined to the name, as in "Vdark", has to stay apart from it.
    is_same = is_all_name or re.sub(r"[\W_]", "", tag) == re.sub(r"[\W_]", "", name.tag)
    return name._replace(text=text, tag=re.sub("(?i)(?<=[eijuv])qq", "", tag if is_same else name.tag))


def with_cell_units(names: Sequence[Name], rows: Rows) -> list[Name]:
    """Return a name for every column, with the unit that is typed in its cells or fills the next column."""
    result = [*names, *[Name("")] * (max(map(len, rows)) - len(names))]
    for k, (cell, next_cell) in enumerate(pairwise([*rows[0], ""])):
        if result[k].unit or not (found := quantity(cell)):
            continue
        unit = found[1]
        if not unit and next_cell and is_text(next_cell) and len(set(cells_of(rows, k + 1))) == 1:
            unit = parse_unit(next_cell) if re.search("^$|unit|einheit", result[k + 1].text, re.I) else None
        if unit and unit.name:
            name = understand(f"{result[k].text} [{unit.name}]".strip())
            result[k] = name if name.rank > 0 else name._replace(tag="")
    return result


def check_unread_header(above: Sequence[str], width: int) -> None:
    """Refuse to guess at columns under a line that plainly names them with units, but does not line up."""
    for line in (line[:2000] for line in above[-2:]):
        roles = {understand(word).role for word in re.split(r"[\s,;|]+", line)}
        states_values = roles & {"summary", "i_sc", "v_oc"} or re.search(r"\d\.\d|[:=]", line)
        units = [x.unit for x in map(understand, list(_spaced(line))[2]) if x.unit and len(x.text) > 1]
        if units and "voltage" in roles and roles & {*CURRENTS} and not states_values:
            hint = {"voltage": "voltage_unit", "current": "current_unit", "density": "current_unit"}
            named = tuple((hint[unit.kind], unit.name) for unit in reversed(units) if unit.kind in hint)
            raise ValueError(say("header_not_aligned", header=excerpt(line), width=width, units=named))
