"""The sheets of an xlsx workbook, as tab-separated text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pvlab.io import _limits as limits
from pvlab.io._cells.lines import CHUNK_CHARACTERS

MAX_CELLS = 100_000_000  # a sheet, counting the empty ones before a row's last
_LEAST_ROW = 64  # cells that even an empty row counts for; Excel's last row is within the limit


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether a zip is an xlsx or xlsm file."""
    return "xl/workbook.xml" in archive.namelist()


@contextmanager
def _damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise.
        raise ValueError(
            f"the workbook is damaged ({type(error).__name__}); save it again, or as CSV"
        ) from None


def _cell(value: Any) -> str:
    if isinstance(value, float):
        # With an exponent, "1.234" cannot be taken for a thousand among numbers typed with decimal commas.
        text = repr(value)
        return f"{text}e0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else re.sub(r'[\t\n\r"]+', " ", str(value))


def _chunks(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # Many programs state them wrongly.
    rows, cells = sheet.iter_rows(values_only=True), 0
    while True:
        lines, size = [], 0
        with _damage():
            for row in rows:
                lines.append("\t".join(map(_cell, row)).rstrip("\t") + "\n")
                size, cells = size + len(lines[-1]), cells + max(len(row), _LEAST_ROW)
                if size > CHUNK_CHARACTERS or cells > MAX_CELLS:
                    break
        if cells > MAX_CELLS:
            raise ValueError(f"a sheet spans more than the limit of {MAX_CELLS:,} cells; save it as CSV")
        if not lines:
            return
        yield "".join(lines)


def sheets(path: Path, wanted: str | int | None) -> Iterator[tuple[str, Iterator[str]]]:
    """Name and text of the wanted sheet, or of each visible one. The only sheet has no name."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(info.file_size for info in archive.infolist())
        limits.check_size(unpacked, limits.MAX_WORKBOOK_BYTES, "the workbook, unpacked,")
        for info in archive.infolist():
            limits.check_packing(info)
    with path.open("rb") as stream:
        with _damage():
            book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        every = book.worksheets
        chosen = [sheet for sheet in every if sheet.sheet_state == "visible"]
        if wanted is not None:
            chosen = [
                sheet
                for sheet in every
                if isinstance(wanted, str) and sheet.title.casefold() == wanted.casefold()
            ]
            if not chosen and str(wanted).isdecimal() and int(wanted) > 0:
                chosen = every[int(wanted) - 1 : int(wanted)]
            if not chosen:
                titles = ", ".join(repr(sheet.title) for sheet in every[:20])
                raise ValueError(f"sheet={wanted!r} matches none of {titles}, which are counted from 1")
        for sheet in chosen:
            yield sheet.title if len(every) > 1 else "", _chunks(sheet)
