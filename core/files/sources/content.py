"""From a file's bytes to its text, however it was saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from agileopt.base.memory import require_memory
from agileopt.errors import InputError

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
_SAVE, _UNPACK = "save its table as CSV or as a workbook", "unpack it first"
_OTHER_FORMATS = (
    (rb"%PDF-", "a PDF", _SAVE),
    (rb"PAR1\x15", "a Parquet file", _SAVE),
    (rb"ARROW1\0", "an Arrow file", _SAVE),
    (rb"SQLite format 3", "an SQLite database", _SAVE),
    (rb"\0\x01\0\0Standard (?:Jet|ACE) DB", "an Access database", _SAVE),
    (rb"\0\0\x27\x0a", "a shapefile", _SAVE),
    (rb"\x93NUMPY", "a NumPy array", _SAVE),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _SAVE),
    (rb"\{\\rtf", "an RTF document", _SAVE),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "packed in another way than by gzip", _UNPACK),
    (rb"(?s).{257}ustar[\0 ][0 ][0\0]", "a tar archive", _UNPACK),
)
_PADDING = "\x1a\0\r\n "  # after the end mark of DOS, which filled up a file's last block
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
    for mark, kind, advice in _OTHER_FORMATS:
        if re.match(mark, content):
            raise InputError(f"{origin}: is {kind}; {advice}")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    is_marked, head = encoding is not None, content[:1024].rstrip(b"\0") or content[:1024]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    note = None
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            hint = "; the file may be cut short" if is_marked and error.end >= len(error.object) else ""
            raise InputError(f"{origin}, byte {error.start}: not valid {encoding}{hint}") from None
        text = content.decode("cp1252", errors="replace")
        note = f"{origin} is not UTF-8, and was read as Windows-1252."
    if (end := text.find("\x1a")) >= 0 and not text[end:].strip(_PADDING):
        text = text[:end]
    if (unpadded := text.rstrip("\0")).endswith(("\n", "\r")):  # elsewhere, zeros may stand for what was lost
        text = unpadded
    if (zero := text.find("\0")) >= 0:
        if "\n" in text[:zero] and "".join(text[:zero].split()).isprintable() and zero >= len(head):
            raise InputError(f"{origin}, {place_in(text, zero)}: the text is damaged by zero bytes")
        raise InputError(f"{origin}: neither text nor a workbook")
    return text.lstrip("\ufeff"), note


def place_in(text: str, offset: int) -> str:
    """Return "line L, column C" for an offset."""
    line_start = text.rfind("\n", 0, offset) + 1
    return f"line {text.count(chr(10), 0, offset) + 1}, column {offset - line_start + 1}"
