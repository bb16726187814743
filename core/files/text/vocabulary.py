"""The words that headers are made of, from a file for each language in `languages/`.

Roles know only English. Another language's `words` and `units` give, for each English word or symbol, its own spellings.
"""

import re
import tomllib
import unicodedata
from importlib import resources
from typing import Any

_UNACCENTED = str.maketrans({"ı": "i", "ł": "l", "Ł": "L", "ø": "o", "Ø": "O"})
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_LANGUAGES: dict[str, dict[str, Any]] = {
    file.name.removesuffix(".toml"): tomllib.loads(file.read_text("utf-8"))
    for file in sorted(resources.files(__package__).joinpath("languages").iterdir(), key=lambda file: file.name)
    if file.name.endswith(".toml")
}
_ENGLISH = _LANGUAGES["en"]
_OTHERS = [language for language in _LANGUAGES.values() if language is not _ENGLISH]


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return "".join(letters).translate(_UNACCENTED)


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


def _spellings(text: str) -> list[str]:
    """Return each entry as headers are compared, and as it is typed without umlauts."""
    return [unaccented(form).casefold() for entry in _entries(text) for form in (entry, entry.translate(_UMLAUTS))]


FILLERS, RULE_WORDS, BOOKKEEPING = (frozenset(_entries(_ENGLISH[key])) for key in ("fillers", "rules", "bookkeeping"))
LOOK_ALIKES = frozenset(_entries(_ENGLISH["look_alikes"]))
CANONICAL = {word: meaning for meaning, words in _ENGLISH["words"].items() for word in (meaning, *_entries(words))}
ANSWERS = {
    word: answer
    for language in _LANGUAGES.values()
    for key, answer in (("yes", True), ("no", False))
    for word in _entries(language[key])
}
# By a phrase of another language, its words in English.
TRANSLATIONS = {
    tuple(phrase.split()): tuple(meaning.split())
    for language in _OTHERS
    for meaning, phrases in language["words"].items()
    for phrase in _spellings(phrases)
}
UNIT_SYMBOLS = {
    spelling: symbol
    for language in _OTHERS
    for symbol, spellings in language["units"].items()
    for spelling in (*_entries(spellings), *_spellings(spellings))
}
TOTAL_WORDS = [word for language in _OTHERS for word in _entries(language["words"].get("total", ""))]
# Chinese and Japanese have no spaces, so their words are found in the text, the longest first.
_UNSPACED_LETTER = "[\u3040-\u30ff\u3400-\u9fff]"
_UNSPACED_WORDS = [word for word in (*map("".join, TRANSLATIONS), *UNIT_SYMBOLS) if re.match(_UNSPACED_LETTER, word)]
_UNSPACED = re.compile(
    "|".join(
        [*sorted(set(_UNSPACED_WORDS), key=lambda word: (-len(word), word)), f"(?<={_UNSPACED_LETTER})(?=[A-Za-z])"]
    )
)


def with_spaces(text: str) -> str:
    return text if text.isascii() else _UNSPACED.sub(r" \g<0> ", text)
