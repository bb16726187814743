"""Bounds what a workbook unpacks to, before the reader, which has no bound of its own, is given it."""

import copy
import zipfile
from xml.parsers import expat

from agileopt.errors import InputError

MAX_UNPACKED_BYTES = 1 << 30  # the XML of some 25 million cells
_SHARED_STRINGS = "xl/sharedstrings.xml"
_CHUNK = 1 << 20
_SHORTEST_CELL = len('<c t="s"><v>0</v></c>')


def require_bounded(packed: zipfile.ZipFile, origin: str) -> None:
    advice = "save its tables as CSV files"
    too_large = InputError(f"{origin}: unpacked, it is past the limit of {MAX_UNPACKED_BYTES:,} bytes; {advice}")
    left = MAX_UNPACKED_BYTES - sum(part.file_size for part in packed.infolist())
    if left < 0:
        raise too_large
    for part in packed.infolist():
        if _is_understated(packed, part):
            raise zipfile.BadZipFile(f"{part.filename} is longer than the archive says")
    if repeats_more_than(packed, left):
        raise too_large


def _is_understated(packed: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    """Python stops at the size that an archive states, and the reader does not."""
    longer, size = copy.copy(part), 0
    longer.file_size += 2 * _CHUNK
    with packed.open(longer) as file:
        while size <= part.file_size and (chunk := file.read(_CHUNK)):
            size += len(chunk)
    return size > part.file_size


def repeats_more_than(packed: zipfile.ZipFile, most: int) -> bool:
    """Tell whether the cells' shared strings, each stored once but copied for every cell, exceed so many letters."""
    tables = [part for part in packed.infolist() if part.filename.lower() == _SHARED_STRINGS]
    lengths = [length for part in tables for length in _string_lengths(packed, part)]
    sheets = [part for part in packed.infolist() if part.filename.lower().endswith(".xml") and part not in tables]
    if max(lengths, default=0) * sum(part.file_size for part in sheets) // _SHORTEST_CELL <= most:
        return False
    return sum(_letters_used(packed, part, lengths) for part in sheets) > most


def _string_lengths(packed: zipfile.ZipFile, part: zipfile.ZipInfo) -> list[int]:
    lengths = [0]  # of what precedes the first string

    def start(tag: str, _: object) -> None:
        if tag.rpartition(":")[2] == "si":
            lengths.append(0)

    def count(text: str) -> None:
        lengths[-1] += len(text)

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = start, count
    with packed.open(part) as file:
        parser.ParseFile(file)
    return lengths[1:]


def _letters_used(packed: zipfile.ZipFile, part: zipfile.ZipInfo, lengths: list[int]) -> int:
    total, is_shared, longest = 0, False, max(lengths, default=0)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal is_shared
        if tag.rpartition(":")[2] == "c":
            is_shared = attributes.get("t") == "s"

    def count(text: str) -> None:
        nonlocal total
        if is_shared and (index := text.strip()):
            is_plain = index.isdecimal() and len(index) < 10 and int(index) < len(lengths)
            total += lengths[int(index)] if is_plain else longest

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler, parser.buffer_text = start, count, True
    with packed.open(part) as file:
        parser.ParseFile(file)
    return total
