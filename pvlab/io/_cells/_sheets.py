"""The sheets of a workbook, and DataFrames, as tab-separated text."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from pvlab.findings import Finding
from pvlab.io import _limits as limits
from pvlab.io._cells.lines import CHUNK_CHARACTERS
from pvlab.io._messages import NoTableError

MAX_CELLS = 100_000_000  # a sheet, counting the empty ones before a row's last
_LEAST_ROW = 64  # cells that even an empty row counts for; Excel's last row is within the limit
_XLSX = "xl/workbook.xml"
_SAVED_FORMULA = re.compile(rb"</f><v>(?!0?<)")  # Programs that cannot calculate save nothing, or 0.
_UNSAVED = "its formulas have no saved values; open it in a spreadsheet program and save it again"

Rows = Iterable[Sequence[Any]]


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Rows]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Return True if a zip is an xlsx, xlsm, xlsb or ods file."""
    names = archive.namelist()
    if "mimetype" in names:
        with archive.open("mimetype") as kind:
            return b"opendocument.spreadsheet" in kind.read(100)
    return _XLSX in names or "xl/workbook.bin" in names


@contextmanager
def _damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # Whatever the zip and XML layers raise, and calamine's panics.
        raise ValueError(
            f"the workbook is damaged ({type(error).__name__}); save it again, or as CSV"
        ) from None


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        # With an exponent, "1.234" cannot be taken for a thousand among numbers typed with decimal commas.
        text = repr(float(value)).removesuffix(".0") if value == value else ""
        return f"{text}e0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, np.ndarray | pd.Series):
        value = value.tolist()
    missing = value is None or value is pd.NaT or value is pd.NA
    return "" if missing else re.sub(r'[\t\n\r"]+', " ", str(value))


def row_chunks(rows: Rows) -> Iterator[str]:
    """Yield the rows as whole lines, about a megabyte at a time."""
    lines: list[str] = []
    size = 0
    for row in rows:
        lines.append("\t".join(map(_cell, row)).rstrip("\t") + "\n")
        if (size := size + len(lines[-1])) > CHUNK_CHARACTERS:
            yield "".join(lines)
            lines, size = [], 0
    if lines:
        yield "".join(lines)


def sheet_chunks(rows: Callable[[], Rows]) -> Iterator[str]:
    """Like `row_chunks`, for a sheet that may be damaged or too large."""
    cells = 0

    def counted() -> Rows:
        nonlocal cells
        for row in rows():
            if (cells := cells + max(len(row), _LEAST_ROW)) > MAX_CELLS:
                return
            yield row

    chunks = row_chunks(counted())
    while True:
        with _damage():
            chunk = next(chunks, None)
        if cells > MAX_CELLS:
            raise ValueError(f"a sheet spans more than the limit of {MAX_CELLS:,} cells; save it as CSV")
        if chunk is None:
            return
        yield chunk


def frame_rows(frame: pd.DataFrame) -> Rows:
    """Yield the names and rows of a DataFrame. Labels that only count its rows or columns are left out."""
    index = frame.index
    indexed = any(name is not None for name in index.names) or index.dtype.kind not in "iu"
    if not frame.columns.equals(pd.RangeIndex(frame.shape[1])) or (indexed and any(index.names)):
        for level in range(frame.columns.nlevels):
            corner = index.names if level == frame.columns.nlevels - 1 else [None] * index.nlevels
            yield [*(corner if indexed else ()), *frame.columns.get_level_values(level)]
    columns = [index.get_level_values(level) for level in range(index.nlevels)] if indexed else []
    yield from zip(*columns, *(column for _, column in frame.items()), strict=True)


def _lacks_values(archive: zipfile.ZipFile) -> bool:
    """Return True if an xlsx file has formulas, and a saved value for none of them."""
    formulas = False
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
            with archive.open(name) as xml:
                while block := xml.read(1 << 20):
                    if _SAVED_FORMULA.search(block):
                        return False
                    formulas |= b"</f>" in block
    return formulas


def _xlsx_sheets(stream: IO[bytes]) -> list[_Sheet]:
    """List the sheets with openpyxl, which streams a sheet's rows."""
    from openpyxl import load_workbook

    def rows(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # Many programs state them wrongly.
        yield from sheet.iter_rows(values_only=True)

    with _damage():
        book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    return [_Sheet(x.title, x.sheet_state == "visible", partial(rows, x)) for x in book.worksheets]


def _other_sheets(stream: IO[bytes]) -> list[_Sheet]:
    """List the sheets with calamine, which holds a sheet whole."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def rows(title: str) -> Rows:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    with _damage(), suppress(CalamineError):
        book = CalamineWorkbook.from_filelike(stream)
        tables = [x for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        return [_Sheet(x.name, x.visible == SheetVisibleEnum.Visible, partial(rows, x.name)) for x in tables]
    raise NoTableError("it is damaged, has a password, or is no workbook; save it as .xlsx or CSV")


def _chosen(every: list[_Sheet], wanted: str | int | None) -> list[_Sheet]:
    if wanted is None:
        return [sheet for sheet in every if sheet.visible]
    chosen = [x for x in every if isinstance(wanted, str) and x.title.casefold() == wanted.casefold()]
    if not chosen and str(wanted).isdecimal() and int(wanted) > 0:
        chosen = every[int(wanted) - 1 : int(wanted)]
    if not chosen:
        titles = ", ".join(repr(sheet.title) for sheet in every[:20])
        wording = "{sheet:option} matches none of {titles}, which are counted from 1"
        raise ValueError(Finding("no_such_sheet", wording, sheet=wanted, titles=titles))
    return chosen


def sheets(path: Path, wanted: str | int | None) -> Iterator[tuple[str, Callable[[], Rows], str]]:
    """Yield the name and rows of the wanted sheet, or of each visible one, and why cells may be missing.

    A workbook's only sheet is given no name.
    """
    xlsx, flaw = False, ""
    with path.open("rb") as stream:
        if stream.read(2) == b"PK":
            with zipfile.ZipFile(stream) as archive:
                unpacked = sum(info.file_size for info in archive.infolist())
                limits.check_size(unpacked, limits.MAX_WORKBOOK_BYTES, "the workbook, unpacked,")
                for info in archive.infolist():
                    limits.check_member(info, "it")
                xlsx = _XLSX in archive.namelist()
                with _damage():
                    flaw = _UNSAVED if xlsx and _lacks_values(archive) else ""
        else:
            limits.check_size(path.stat().st_size, limits.MAX_WORKBOOK_BYTES, "the workbook")
        stream.seek(0)
        every = _xlsx_sheets(stream) if xlsx else _other_sheets(stream)
        for sheet in _chosen(every, wanted):
            yield sheet.title if len(every) > 1 else "", sheet.rows, flaw
