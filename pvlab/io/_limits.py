"""The sizes that the readers refuse."""

import zipfile

from pvlab.io._messages import say

MAX_FILE_BYTES = 2_000_000_000  # a text file, and each member of an archive once unpacked
MAX_ARCHIVE_BYTES = 20_000_000_000  # all members of a zip, unpacked
MAX_WORKBOOK_BYTES = 500_000_000  # a workbook, unpacked
MAX_LINE_CHARACTERS = 64_000_000
MAX_POINTS = 1_000_000  # a curve
MAX_COLUMNS = 50_000  # with names, or with curves running down them
MAX_FILES = 1_000_000
MAX_PREAMBLE_LINES = 5000


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse more than `limit` bytes."""
    if size > limit:
        raise ValueError(f"{what} is larger than the limit of {limit / 1e9:g} GB; split it into parts")


def check_points(count: int) -> None:
    """Refuse a curve that is too long."""
    if count > MAX_POINTS:
        raise ValueError(say("too_many_points", limit=MAX_POINTS))


def check_columns(count: int) -> None:
    """Refuse a table that is too wide."""
    if count > MAX_COLUMNS:
        raise ValueError(f"a table has more than the limit of {MAX_COLUMNS:,} columns; split it")


def check_member(member: zipfile.ZipInfo, what: str) -> None:
    """Refuse a member that is too large, or that zipfile cannot unpack in bounded memory (bzip2, LZMA)."""
    check_size(member.file_size, MAX_FILE_BYTES, f"{what}, unpacked,")
    if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{what} is encrypted, or not packed with deflate; unpack it first")
