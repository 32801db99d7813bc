"""Bytes to text: byte-order marks, UTF-16, code pages and line ends."""

import codecs
import io
import os
import re
from typing import IO

SAMPLE_BYTES = 1 << 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In UTF-16, Latin text has a zero in every second byte. The share of zeros among the even and the odd bytes
# then differs by nearly 1, and in any other text by nearly 0.
_UTF16_CONTRAST = 0.6
_MOST_MESS = 0.5  # The share of implausible characters that charset-normalizer may accept in a few words
_FOREIGN = ["cp1251", "cp932", "gb18030", "cp949", "big5"]
# Code pages are told apart by how they write units.
_UNIT_SIGNS = re.compile(r"m²|°[CF]|µ[AV]|\bмк?[АВ]\b|[毫微][安伏]|电[压流]")


def _western(error: UnicodeError) -> tuple[str, int]:
    """Read what is not UTF-8 as Windows-1252: the first such byte may lie far into a file."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("pvlab.western", _western)


def detect_encoding(sample: bytes) -> str:
    """Return the encoding of a file that begins with `sample`."""
    for mark, name in _MARKS:
        if sample.startswith(mark):
            return name
    even, odd = (sample[start:4096:2].count(0) / max(len(sample[start:4096:2]), 1) for start in (0, 1))
    if abs(even - odd) > _UTF16_CONTRAST:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return _code_page(sample)
    return "utf-8"


def _code_page(sample: bytes) -> str:
    """Return the code page under which the most units are readable, or else that of a non-Western script."""
    pages = ("cp1252", "cp850", "mac_roman", "cp1251", "gb18030")
    page = max(pages, key=lambda page: len(_UNIT_SIGNS.findall(sample.decode(page, "replace"))))
    # Western words never hold four accents in a row.
    if page not in _FOREIGN and re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in sample.splitlines() if not line.isascii())
        match = from_bytes(words, cp_isolation=_FOREIGN, threshold=_MOST_MESS).best()
        if match is not None:
            return match.encoding
    return page


def open_text(source: str | os.PathLike[str] | IO[bytes], encoding: str | None = None) -> io.TextIOWrapper:
    """Open a file as streaming text whose lines end in ``\\n``.

    Parameters
    ----------
    source
        A path, or a binary stream such as a zip member. Closing the result closes the stream.
    encoding
        A Python codec name. By default it is taken from the byte-order mark or the first 64 kB.
    """
    if encoding is not None:
        try:
            b"\0\0\0\0".decode(encoding, "ignore")
        except (LookupError, UnicodeError):
            raise ValueError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
    raw = open(source, "rb", buffering=0) if isinstance(source, str | os.PathLike) else source  # noqa: SIM115
    stream = io.BufferedReader(raw, SAMPLE_BYTES)  # type: ignore[type-var]
    name = codecs.lookup(encoding or detect_encoding(stream.peek(SAMPLE_BYTES))).name
    if name.startswith("utf-8"):
        return io.TextIOWrapper(stream, "utf-8-sig", "pvlab.western")
    return io.TextIOWrapper(stream, name, "replace")
