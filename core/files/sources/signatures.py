"""Names the format of a text that a reader refused, when that is the true cause."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from agileopt.errors import InputError
from agileopt.files.sources.source import Source

Reader = TypeVar("Reader", bound=Callable[..., Any])
SAMPLE_LETTERS, SAMPLE_LINES = 1 << 14, 30


class Signature(NamedTuple):
    name: str
    problem: str | None  # that reads it
    pattern: str  # for the start of the text, with single spaces, and without blank lines or spaces at a line's ends


SIGNATURES = (
    Signature("a TPPLIB file", "tpp", r"(?=\w+ ?:)(?:.*\n)*?(?:TYPE ?: ?\w*TPP|OFFER_SECTION)"),
    Signature("a TSPLIB or VRPLIB file", "vrp", r"(?=\w+ ?:)(?=(?:.*\n)*?DIMENSION ?:)(?:.*\n)*?TYPE ?:"),
    Signature("a file in Solomon's format", "vrp", r"(?:.*\n)?VEHICLE\sNUMBER CAPACITY\n"),
    Signature("a file in Chao's format", "vrp", r"n[ ;]\d+\nm[ ;]\d+\ntmax[ ;]"),
    Signature("a file in Li and Lim's format", "vrp", r"\d+(?: [\d.]+){1,2}\n0(?: -?[\d.]+){8}\n"),
    Signature("a UflLib file", "uflp", r"FILE ?:.*\n\d+ \d+ 0\n"),
    Signature("a file in Cordeau's format", None, r"[0-7] \d+ \d+ \d+\n(?:[\d.]+ [\d.]+\n)+[01](?: -?[\d.]+){4,}\n"),
    Signature("a file in Sartori and Buriol's format", None, r"NAME ?:(?:.*\n)*?SIZE ?:(?:.*\n)*?NODES\n"),
    Signature("a solution", None, r"Route ?#? ?\d+ ?:"),
    Signature(
        "a modelling language's data file", None, r"(?:#.*\n)*(?:data;|(?:param|set) \w+ ?:=|\w+ ?= ?[^,\n]+;\n)"
    ),
    Signature("XML", None, r"<[?!\w]"),
)
_NUMBERS = re.compile(r"[-+.\deE ]+")
_READS_BARE_NUMBERS, _READS_XML = "uflp", "iov"  # their own errors are the more exact


def other_format(text: str, problem: str | None) -> str | None:
    """Return what the text is and what would work, if it is plainly nothing that the problem reads."""
    lines = [" ".join(line.split()) for line in text[:SAMPLE_LETTERS].splitlines() if line.strip()]
    head, advice = "\n".join(lines) + "\n", "give a table with a header row, or the JSON form"
    for name, reader, pattern in SIGNATURES:
        if re.match(pattern, head, re.IGNORECASE):
            if reader == problem or (name == "XML" and problem == _READS_XML):
                return None
            if reader:
                return f"is {name}, which is for the problem {reader}, not {problem}"
            return f"is {name}, which is not read as an instance; {advice}"
    sample = lines[:-1][:SAMPLE_LINES]  # a table's last line may be uneven because it was cut
    is_uneven = len({line.count(" ") for line in sample}) > 1 and not text.startswith("\t")
    if is_uneven and problem != _READS_BARE_NUMBERS and all(map(_NUMBERS.fullmatch, sample)):
        return f"holds bare numbers in a layout that {problem} does not read; {advice}"
    return None


def names_other_formats(read: Reader) -> Reader:
    """Decorate a reader. Only a refused text is looked at, so no table can be mistaken for another format."""

    @functools.wraps(read)
    def checked(source: Source, *arguments: Any, **options: Any) -> Any:
        try:
            return read(source, *arguments, **options)
        except InputError:
            if source.text and (cause := other_format(source.text, source.problem)):
                raise source.error(cause) from None
            raise

    return cast(Reader, checked)
