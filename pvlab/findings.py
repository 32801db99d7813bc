"""Findings: what pvlab has to say about a file, a curve or a model, kept as data.

A finding is a code with its values. Programs decide by the code and the values, never by the words, so any
message can be reworded without changing a result. The words are made for the place where they are shown:
the same advice reads ``area=0.16`` in Python and ``--area 0.16`` at the command line.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

# How one place writes an option, given its Python name and a value. The value None asks for the name alone,
# and the value ... for an option whose value is left to the user.
Spelling = Callable[[str, Any], str]

SEPARATOR = "; "  # Between the findings of one row, in a text variable such as `warning`.

# Only these forms are filled in, so that a wording from a stored file can neither reach into Python's
# objects nor ask for a huge width, as it could through `str.format`.
_FIELD = re.compile(r"\{(\w+)(?:(!r)|:(option|name|count [a-z -]+|\+?,?(?:\.\d\d?)?[defg%]?))?\}")


def as_argument(name: str, value: Any) -> str:
    """Spell an option as the argument of a Python function."""
    if value is None:
        return name
    return f"{name}=" if value is ... else f"{name}={value!r}"


class Finding(str):
    """One thing that pvlab found: a code, its values, and the wording that explains them.

    A finding is also the string of its words as Python shows them. It can therefore be printed, or be the
    message of an exception or a warning.

    Parameters
    ----------
    code : str
        Names the kind of finding. The codes of `pvlab.extraction.FLAGS` keep their meaning in later releases.
    wording : str
        The words, with a field in braces for each value. ``{x}``, ``{x!r}`` and ``{x:.3g}`` work as in
        `str.format`, and ``{x:count point}`` gives "1 point" or "2 points". ``{area:option}`` advises the
        option of that name, with the value ``area`` if there is one, and ``{area:name}`` only names it.
    **values : object
        Numbers, text, other findings, or lists and dicts of these. A list is written with commas.

    Attributes
    ----------
    code : str
        The kind of finding.
    values : dict
        The values, by their names in the wording.

    Examples
    --------
    >>> from pvlab.findings import Finding
    >>> found = Finding("no_area", "{n:count curve} lack an area: give {area:option}", n=2, area=0.16)
    >>> print(found)
    2 curves lack an area: give area=0.16
    >>> found.code, found.values["n"]
    ('no_area', 2)
    """

    code: str
    wording: str
    values: dict[str, Any]

    def __new__(cls, code: str, wording: str, /, **values: Any) -> "Finding":
        self = super().__new__(cls, _filled(wording, values, as_argument))
        self.code, self.wording, self.values = code, wording, values
        return self

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.code, self.wording), self.values

    @cached_property
    def _json(self) -> str:
        return json.dumps(_as_plain_data(self), ensure_ascii=False)


def _filled(wording: str, values: Mapping[str, Any], spelling: Spelling) -> str:
    """Put the values into the fields of a wording."""

    def shown(value: Any, form: str) -> str:
        if isinstance(value, list | tuple):
            return ", ".join(shown(item, form) for item in value)
        return words(value, spelling) if isinstance(value, Finding) else format(value, form)

    def field(match: re.Match[str]) -> str:
        name, quoted, form = match[1], match[2], match[3] or ""
        if form in ("option", "name"):
            return spelling(name, values.get(name, ...) if form == "option" else None)
        value = values[name]
        if form.startswith("count "):
            return f"{value:,} {form.removeprefix('count ')}{'' if value == 1 else 's'}"
        return repr(value) if quoted else shown(value, form)

    return _FIELD.sub(field, wording)


def as_finding(message: str | BaseException) -> Finding:
    """Return the finding that an exception or a warning carries. Plain text becomes one without a code."""
    if isinstance(message, BaseException) and len(message.args) == 1 and isinstance(message.args[0], Finding):
        return message.args[0]
    return message if isinstance(message, Finding) else Finding("", "{text}", text=str(message))


def words(message: str | BaseException, spelling: Spelling = as_argument) -> str:
    """Put a finding, or the one that an exception carries, into words for the place with this `spelling`."""
    finding = as_finding(message)
    return _filled(finding.wording, finding.values, spelling)


class RowFindings:
    """The findings of each row of a batch, in the order in which they were made.

    Rows are chosen as in numpy: by a mask, by positions or by a slice.
    """

    def __init__(self, rows: int | Iterable[tuple[Finding, ...]]) -> None:
        """Start with so many rows without findings, or with the given findings of each row."""
        self.rows = np.fromiter([()] * rows if isinstance(rows, int) else rows, object)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> "RowFindings":
        return RowFindings(self.rows[rows])

    def __setitem__(self, rows: Any, other: "RowFindings") -> None:
        self.rows[rows] = other.rows

    def _positions(self, rows: Any) -> list[int]:
        return np.arange(len(self))[rows].ravel().tolist()

    def add(self, rows: Any, finding: Finding) -> None:
        """Add one finding to all of these rows."""
        if positions := self._positions(rows):
            self.rows[positions] = self[positions].map(lambda earlier: (*earlier, finding))

    def add_each(self, rows: Any, code: str, wording: str, /, **values: Any) -> None:
        """Add a finding to each of these rows. A value that is an array has one entry a row of the batch."""
        for row in self._positions(rows):
            own = {name: x.item(row) if isinstance(x, np.ndarray) else x for name, x in values.items()}
            self.rows[row] += (Finding(code, wording, **own),)

    def clear(self, rows: Any) -> None:
        """Forget the findings of these rows."""
        for row in self._positions(rows):
            self.rows[row] = ()

    def map(self, function: Callable[[tuple[Finding, ...]], Any]) -> np.ndarray:
        """Apply a function to each row's findings.

        Rows that got the same findings from `add` share one tuple, for which the function is called once.
        This keeps a large batch quick, since it has few kinds of row.
        """
        keys = list(map(id, self.rows))
        results = {key: function(row) for key, row in dict(zip(keys, self.rows, strict=True)).items()}
        return np.fromiter(map(results.__getitem__, keys), object, len(keys))

    def any(self) -> np.ndarray:
        """Return a mask of the rows that have a finding."""
        return self.rows.astype(bool)

    def has(self, *codes: str) -> np.ndarray:
        """Return a mask of the rows that have a finding with one of these codes."""
        found = self.any()
        if found.any():
            found[found] = self[found].map(lambda row: any(finding.code in codes for finding in row))
        return found


# Storing. A result shows its findings as text, for people, and keeps them as JSON beside it, for programs.


def _as_plain_data(value: Any) -> Any:
    """Turn findings and numpy's numbers into what JSON can hold."""
    if isinstance(value, Finding):
        return {"code": value.code, "values": _as_plain_data(value.values), "wording": value.wording}
    if isinstance(value, Mapping):
        return {name: _as_plain_data(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_plain_data, value))
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else str(value)


def _revived(data: dict[str, Any]) -> Any:
    is_finding = data.keys() == {"code", "values", "wording"}
    return Finding(data["code"], data["wording"], **data["values"]) if is_finding else data


def to_json(**lists: Sequence[str]) -> str:
    """Write named lists of findings as one JSON object, or as empty text if all are empty."""
    parts = [f'"{name}": [{", ".join(as_finding(x)._json for x in xs)}]' for name, xs in lists.items() if xs]
    return "{" + ", ".join(parts) + "}" if parts else ""


def from_json(stored: Any, name: str) -> tuple[Finding, ...]:
    """Read one list of what `to_json` wrote. JSON that is absent or damaged holds no findings."""
    try:
        return tuple(map(as_finding, json.loads(stored, object_hook=_revived)[name]))
    except (ValueError, KeyError, TypeError):
        return ()


def _findings_behind(text: Any, stored: Any, name: str, separator: str) -> tuple[Finding, ...]:
    """Return the stored findings if they give this text, and otherwise the text's sentences without codes.

    The text stands alone in the files of releases 8f263af and 5027b53, and where a user has edited it.
    """
    if not isinstance(text, str) or not text:
        return ()
    if separator.join(findings := from_json(stored, name)) == text:
        return findings
    sentences = [text] if name == "reason" else text.split(separator)  # A failure has one reason.
    return tuple(as_finding(sentence) for sentence in sentences if sentence)


def as_columns(**texts: RowFindings) -> dict[str, np.ndarray]:
    """Return a text column for each name, and the column ``findings`` that holds all of them as data."""
    count = len(next(iter(texts.values())))
    columns = {name: np.full(count, "", object) for name in (*texts, "findings")}
    rows = np.flatnonzero(np.any([findings.any() for findings in texts.values()], axis=0))
    written: dict[
        tuple[int, ...], list[str]
    ] = {}  # By the identity of the findings, as in `RowFindings.map`.
    cells = []
    for own in zip(*(findings.rows[rows] for findings in texts.values()), strict=True):
        if (key := tuple(map(id, own))) not in written:
            written[key] = [*map(SEPARATOR.join, own), to_json(**dict(zip(texts, own, strict=True)))]
        cells.append(written[key])
    for column, values in zip(columns.values(), zip(*cells, strict=True), strict=False):
        column[rows] = values
    return columns


def findings_of(result: "xr.Dataset", name: str = "warning") -> list[tuple[Finding, ...]]:
    """Return the findings behind a text variable of a result or a curve set.

    Parameters
    ----------
    result : xarray.Dataset
        A fit, a curve set or another result on ``curve``. It may have been stored and loaded.
    name : str
        The text variable: "warning", "reason", "notes" or "doubts".

    Returns
    -------
    list of tuple of Finding
        The findings of each row; none if `result` has no such variable. Text that was stored without its
        findings, as earlier releases did, gives findings whose code is empty. A result without curves that
        keeps the text as an attribute, as a posterior keeps its warning, counts as one row.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.findings import findings_of
    >>> curves = pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=5e-3, seed=0)
    >>> curves["current"][0, 40] = 0.0
    >>> (found,) = findings_of(pvlab.fit_curves(curves))[0]
    >>> found.code, found.values
    ('dropout', {'points': 1})
    """
    if name in result.attrs and "curve" not in result.dims:
        return [from_attributes(result.attrs, name)]
    if name not in result.variables:
        return [()] * result.sizes.get("curve", 1)
    texts = result.variables[name].values.ravel().tolist()
    stored = result["findings"].values.ravel().tolist() if "findings" in result else [""] * len(texts)
    rows = list(zip(texts, stored, strict=True))
    distinct = {row: _findings_behind(*row, name, SEPARATOR) for row in set(rows)}
    return [distinct[row] for row in rows]


def as_attributes(name: str, findings: Sequence[str], separator: str = SEPARATOR) -> dict[str, str]:
    """Return the attributes that keep the findings of a whole result: their text, and any as data."""
    stored = to_json(**{name: findings})
    return {name: separator.join(findings)} | ({f"{name}_findings": stored} if stored else {})


def from_attributes(attrs: Mapping[Any, Any], name: str, separator: str = SEPARATOR) -> tuple[Finding, ...]:
    """Read what `as_attributes` wrote."""
    return _findings_behind(attrs.get(name), attrs.get(f"{name}_findings"), name, separator)
