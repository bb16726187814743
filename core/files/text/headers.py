"""Splits a header into its words and its unit: `maxLoad_kg` is "max", "load" and kg."""

import difflib
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from agileopt.files.text import units
from agileopt.files.text.vocabulary import (
    BOOKKEEPING,
    CANONICAL,
    FILLERS,
    LOOK_ALIKES,
    RULE_WORDS,
    TRANSLATIONS,
    unaccented,
    with_spaces,
)

LONGEST_HEADER = 80  # letters; more is a sentence
MOST_PHRASE_WORDS = max(map(len, TRANSLATIONS))
SHORTEST_STEM = 4  # letters of a word of another language that may have an ending, or stand in a compound
MOST_UNIT_WORDS = 3  # "miles per hour"
SHORTEST_MISSPELT, SPELLING_LIKENESS = 7, 0.88
_COMMON_WORDS = frozenset(CANONICAL) | FILLERS | RULE_WORDS | BOOKKEEPING
_WHOLE_NUMBER = re.compile(r"0*(\d+)(?:\.0)?")
_FOREIGN_WORDS = frozenset(word for phrase in TRANSLATIONS for word in phrase)
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_WORD = re.compile(r"(?:[cmd]?m|ft)[23](?!\d)|wgs84|[^\W\d_]+|\d+|[$€£¥₹%#]")
_PERIOD = re.compile(r"(?:/|[\s_]per[\s_])\s*(day|week|month|year|annum|yr)\b", re.IGNORECASE)
_FORMAT = re.compile(r"(?:hh?|mm)[:.]?(?:mm|ss)(?::ss)?|24\s*h(?:rs?)?|y(?:es)?/no?|1/0|0/1|utc|local|optional")
# Phrases whose words would mislead one by one.
_IDIOMS = {
    r"\bnot? (?:(?:earlier|sooner) than|before)": "earliest",
    r"\bnot? (?:later than|after)": "latest",
    r"how many": "count",
    r"out of (?:service|order|use)|off (?:the )?road|not available": "unavailable",
    r" (?:after|since|from|past) (?:midnight|00:00)": "",
}
_POINTS = ("day", "week")  # in time, and no lengths of it
_NUMBER_WORDS = ("no", "nr", "number", "#")
# What a header that is only a unit, such as "kg" or "max hours", is about.
_IMPLIED = (
    ("load", {"mass": "weight", "volume": "volume", **dict.fromkeys(units.COUNTED, "quantity")}),
    ("distance", {"length": "distance"}),
    ("time", {"time": "duration"}),
    ("speed", {"speed": "speed"}),
    ("money", dict.fromkeys(units.DIMENSIONS["money"], "cost")),
)


class Header(NamedTuple):
    """One way to read a label."""

    words: tuple[str, ...]  # canonical
    unit: str = ""
    per: str = ""  # the "km" of a cost per km
    period: str = ""  # the "year" of a cost per year
    is_implied: bool = False  # its last word follows from its unit


def text_of(cell: Any) -> str:
    """Return a cell as text; a spreadsheet holds the name 7 as 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def key_of(label: Any) -> str:
    """Return a label as it is compared: without case, accents, punctuation or a remark in brackets."""
    bare = unicodedata.normalize("NFKD", text_of(label)[:1000])
    if "(" in bare or "[" in bare:
        bare = re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", "", bare)
    return "".join(filter(str.isalnum, bare.casefold()))


@lru_cache(8192)
def english_key(label: str) -> str:
    """Return a label's key, with the words of other languages in English."""
    bare = _BRACKETS.sub("", label[:LONGEST_HEADER])
    words = _split(bare, frozenset())
    return (
        key_of(label)
        if "".join(words) == key_of(unaccented(bare)) or not any(map(_is_foreign, _tokens(bare)))
        else "".join(words)
    )


def name_key(name: str) -> str:
    """Return a name as it is compared when one table refers to another. The id 007 is also 7 and 7.0."""
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return match[1] if key[:1].isdigit() and (match := _WHOLE_NUMBER.fullmatch(key)) else key


def words_of(text: str, vocabulary: frozenset[str] = frozenset()) -> tuple[str, ...]:
    """Return the canonical words of any short text, such as a sheet's name."""
    return tuple(canonical(word, vocabulary) for word in _split(text[:LONGEST_HEADER], vocabulary))


@lru_cache(8192)
def interpretations(label: str, vocabulary: frozenset[str] = frozenset()) -> tuple[Header, ...]:
    """Return each way to read a label. "tw_min" may be a window in minutes, or a window's minimum."""
    text = unicodedata.normalize("NFKC", label[:LONGEST_HEADER])
    for idiom, word in _IDIOMS.items():
        text = re.sub(idiom.replace(" ", "[ _]"), word, text, flags=re.IGNORECASE)
    period = (match[1].casefold() if (match := _PERIOD.search(text)) else "").replace("annum", "year")
    text, unit, per = _PERIOD.sub(" ", text), "", ""
    for remark in _BRACKETS.findall(text):
        above, below = [*re.split(r"/|\bper\b", remark, maxsplit=1), ""][:2]
        if _FORMAT.fullmatch(remark.casefold().strip()):
            unit = "mm:ss" if remark.casefold().startswith("mm") else unit
        elif units.is_unit(remark):
            unit = remark
        elif units.is_unit(below) and (not above.strip() or units.is_unit(above)):
            unit, per = above.strip(), below.strip()
        else:
            continue
        text = re.sub(rf"[(\[]{re.escape(remark)}[)\]]", " ", text)
    words = _split(text.replace("/", " per ") if _has_rate(text) else text, vocabulary)
    found = [(words, unit, per), *([] if unit else _without_unit(words, per))]
    headers = []
    for rest, own, rate in found:
        if not rate and "per" in rest[:-1] and _rate_word(rest[rest.index("per") + 1]):
            at = rest.index("per")
            rest, rate = (*rest[:at], *rest[at + 2 :]), rest[at + 1]
        meant = (*(canonical(word, vocabulary) for word in rest), *filter(None, [_rate_word(rate)]))
        headers.append(Header(meant, own, rate, period))
        for quantity, implied in _IMPLIED:
            if (measure := units.unit_of(own, quantity)) and measure.dimension in implied and own not in _POINTS:
                headers.append(Header((*meant, implied[measure.dimension]), own, rate, period, True))
    return tuple(headers)


def singular(word: str) -> str:
    """Return a word as it is compared where one and many are the same thing."""
    return canonical(word).removesuffix("s")


def is_misspelt(label: str, vocabulary: frozenset[str]) -> bool:
    return any(
        not _known_form(word, vocabulary) and canonical(word, vocabulary) != word for word in _split(label, vocabulary)
    )


def _has_rate(text: str) -> bool:
    """Whether a slash means "per", as in "km/h" and "cost/km". In "load/kg" it only sets the unit off."""
    above = _split(text.partition("/")[0], frozenset())
    is_ratio = any(map(units.is_unit, above[-1:])) or not {"cost", "price", "rate"}.isdisjoint(map(canonical, above))
    return is_ratio and any(units.is_unit(word) for word in re.findall(r"/\s*([^\W\d_]+)", text))


def _rate_word(unit: str) -> str:
    return "distance" if units.unit_of(unit, "distance") else "time" if units.unit_of(unit, "time") else ""


def _without_unit(words: tuple[str, ...], per: str) -> list[tuple[tuple[str, ...], str, str]]:
    """A single letter is a unit only at the end. Longer ones stand anywhere: "kg delivered"."""
    found = []
    for length in range(MOST_UNIT_WORDS, 0, -1):
        for at in range(len(words) - length, -1, -1):
            text, is_last = " ".join(words[at : at + length]), at + length == len(words)
            is_clear = is_last or (text != "min" and (len(text) > 1 or not text.isalpha()))
            if is_clear and words[at - 1 : at] != ("per",) and not text.isdigit() and units.is_unit(text):
                found.append(((*words[:at], *words[at + length :]), text, per))
    return found[:2]


def _tokens(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\b[xy])(?=[A-Z])", " ", unaccented(text))
    return _WORD.findall(with_spaces(spaced).casefold())


def _is_foreign(token: str) -> bool:
    return token in _FOREIGN_WORDS or any(_stem(part) for part in _segments(token, frozenset()))


def _stem(word: str) -> str | None:
    """Return the word of another language that this is, perhaps with the ending of a plural or a compound."""
    if (word,) in TRANSLATIONS:
        return word
    forms = word.removesuffix("s"), word.removesuffix("es"), word.removesuffix("en"), re.sub("en$", "e", word)
    return next((form for form in forms if len(form) >= SHORTEST_STEM and (form,) in TRANSLATIONS), None)


def _in_english(tokens: list[str], vocabulary: frozenset[str]) -> Iterator[str]:
    """The longest phrase goes first. A single word that English has too stays as it is."""
    at = 0
    while at < len(tokens):
        phrases = (tuple(tokens[at : at + length]) for length in range(min(MOST_PHRASE_WORDS, len(tokens) - at), 1, -1))
        phrase = next((phrase for phrase in phrases if phrase in TRANSLATIONS), ())
        yield from TRANSLATIONS[phrase] if phrase else ()
        for part in () if phrase else _segments(tokens[at], vocabulary):
            stem = None if _known_form(part, vocabulary) or part in LOOK_ALIKES else _stem(part)
            yield from TRANSLATIONS[(stem,)] if stem else (part,)
        at += len(phrase) or 1


def _split(text: str, vocabulary: frozenset[str]) -> tuple[str, ...]:
    words = tuple(_in_english(_tokens(text), vocabulary))
    # "No. of vans" counts them, and "Van no." names one.
    is_numbering = len(words) > 1 and words[-1] in _NUMBER_WORDS and words[-2] not in ("total", "max", "yes")
    return (*words[:-1], "id") if is_numbering else words


@lru_cache(8192)
def _segments(word: str, vocabulary: frozenset[str]) -> tuple[str, ...]:
    """Part words that are run together, into as few known ones as cover them."""
    if _known_form(word, vocabulary) or units.is_unit(word) or _stem(word):
        return (word,)
    covers: dict[int, tuple[str, ...]] = {0: ()}
    for end in range(1, len(word) + 1):
        options = [
            (*covers[start], part)
            for start in covers
            if (len(part := word[start:end]) > 2 or part in ("x", "y", "id", "no", "tw", "to", "by", "kg", "km"))
            and (_known_form(part, vocabulary) or part.removesuffix("s") in units.SPELLINGS or _is_compound_part(part))
        ]
        if options:
            covers[end] = min(options, key=len)
    return covers.get(len(word), (word,))


def _is_compound_part(part: str) -> bool:
    return (len(part) >= SHORTEST_STEM or part == "fix") and _stem(part) is not None


def _known_form(word: str, vocabulary: frozenset[str]) -> str | None:
    forms = word, word.removesuffix("s"), word.removesuffix("es"), re.sub("ies$", "y", word)
    return next((form for form in forms if form in _COMMON_WORDS or form in vocabulary), None)


@lru_cache(8192)
def canonical(word: str, vocabulary: frozenset[str] = frozenset()) -> str:
    """Return the word that stands for this one, its plural, or a slight misspelling of it."""
    form = "count" if word == "#" else _known_form(word, vocabulary)
    if form is None and len(word) >= SHORTEST_MISSPELT:
        close = difflib.get_close_matches(word, sorted(_COMMON_WORDS | vocabulary), 1, SPELLING_LIKENESS)
        form = close[0] if close and not word.endswith(close[0]) else None  # "unavailable" is no misspelling
    return CANONICAL.get(form or word, form or word)
