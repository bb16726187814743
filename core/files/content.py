"""From a file's bytes to its text, however it was saved."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from agileopt.errors import InputError
from agileopt.memory import require_memory

MAX_BYTES = 1 << 31
PARSED_BYTES_PER_BYTE = 12  # short numbers in text become Python objects of this many times their size
GZIP_MARK = b"\x1f\x8b"
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FORMATS = ((b"%PDF-", "a PDF"), (b"PAR1\x15", "a Parquet file"), (b"SQLite format 3", "an SQLite database"))
_CHUNK = 1 << 24


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzip."""
    try:
        require_room(path.stat().st_size, path)
        with path.open("rb") as file:
            content = _read_within_limits(file, path)
        if content.startswith(GZIP_MARK):
            content = _read_within_limits(gzip.GzipFile(fileobj=io.BytesIO(content)), path)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return content


def _read_within_limits(file: io.BufferedIOBase, path: Path) -> bytes:
    chunks: list[bytes] = []
    while chunk := file.read(_CHUNK):
        chunks.append(chunk)
        require_room(sum(map(len, chunks)), path)
    return b"".join(chunks)


def require_room(size: int, origin: object) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{origin}: holds more than the limit of {MAX_BYTES >> 30} GiB")
    require_memory(PARSED_BYTES_PER_BYTE * size, f"{origin}: reading it")


def decode(content: bytes, origin: str) -> tuple[str, str | None]:
    """Return the text, and a note if its encoding had to be assumed."""
    for mark, kind in _OTHER_FORMATS:
        if content.startswith(mark):
            raise InputError(f"{origin}: is {kind}; save its table as CSV or as a workbook")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:1024]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    note = None
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{origin}, byte {error.start}: not valid {encoding}; the file may be cut short") from None
        text = content.decode("cp1252", errors="replace")
        note = f"{origin} is not UTF-8, and was read as Windows-1252."
    if "\0" in text:
        raise InputError(f"{origin}: neither text nor a workbook")
    return text.lstrip("\ufeff").rstrip("\x1a"), note


def place_in(text: str, offset: int) -> str:
    """Return "line L, column C" for an offset."""
    line_start = text.rfind("\n", 0, offset) + 1
    return f"line {text.count(chr(10), 0, offset) + 1}, column {offset - line_start + 1}"
