"""Addresses in an OpenStreetMap extract's own tags: houses, and failing those, streets and towns."""

import re
import threading
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agileopt.addresses import ONLY_STREET, ONLY_TOWN, SAME_PLACE_KM, SEVERAL, Match
from agileopt.base.geometry import Places
from agileopt.errors import InputError, require_extra

TOWNS = ("city", "town", "village", "hamlet", "suburb")  # values of the tag "place"
TOWN_KM = 15.0  # from a town's centre, beyond which a house that names no town is not in it
MOST_NAME_WORDS = 8
_SHORT_FORMS = {
    "st": "street str strasse straat saint",
    "rd": "road",
    "av": "avenue ave avenida avinguda avda",
    "bd": "boulevard blvd",
    "ln": "lane",
    "dr": "drive",
    "pl": "place platz plaza",
    "sq": "square",
    "c": "calle carrer",
    "r": "rue rua",
    "ul": "ulica",
    "jl": "jalan",
    "ул": "улица",
}
_SHORTENED = {word: short for short, words in _SHORT_FORMS.items() for word in words.split()}
Words = tuple[str, ...]


class Entry(NamedTuple):
    lon: float
    lat: float
    name: str  # of the street or the town
    number: str = ""
    town: str = ""
    postcode: str = ""

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [f"{self.name} {self.number}".strip(), f"{self.postcode} {self.town}".strip()]))


def address_words(text: str) -> Words:
    """ "Hauptstr. 12 a" and "Haupt-Straße 12A" have the same."""
    bare = "".join(
        letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter)
    )
    bare = re.sub(r"(?<=\w{3})(strasse|str|straat)\b", r" \1", re.sub(r"(?<=\d) (?=[a-z](?:,|$))|['’]", "", bare))
    return tuple(_SHORTENED.get(word, word) for word in re.findall(r"\w+", bare))


class Gazetteer:
    """It reads the extract when the first address is asked for."""

    credit = "© OpenStreetMap contributors"

    def __init__(self, path: Path) -> None:
        self.name, self._path, self._lock = path.name, path, threading.Lock()
        self._streets: dict[Words, list[Entry]] = {}  # their houses, and their own stretches
        self._towns: dict[Words, list[Entry]] = {}

    def locate(self, addresses: Sequence[str]) -> list[Match | None]:
        with self._lock:
            if not (self._streets or self._towns):
                streets, towns = defaultdict[Words, list[Entry]](list), defaultdict[Words, list[Entry]](list)
                for entry, is_town in _entries(self._path):
                    (towns if is_town else streets)[address_words(entry.name)].append(entry)
                self._streets, self._towns = dict(streets), dict(towns)
        return list(map(self._match, addresses))

    def _match(self, address: str) -> Match | None:
        words = address_words(address)
        street, rest = _longest_name(words, self._streets)
        town, others = _longest_name(rest, self._towns)
        if not street:
            return _one_of(self._towns[town], ONLY_TOWN) if town else None
        entries = self._streets[street]
        local = [entry for entry in entries if self._lies_in(entry, town, rest)]
        # A house of that number in another town is no match, but a town that the map lacks may be a typing error.
        is_elsewhere = not local and (
            bool(town) or (any(entry.town for entry in entries) and any(map(str.isalpha, others)))
        )
        # The house number is the first number, since a flat's and a postcode come after it.
        number = next((word for word in others if word[0].isdigit()), "")
        houses = [entry for entry in local or entries if number and number in address_words(entry.number)]
        if is_elsewhere:
            return _one_of(houses or entries, 'matches only a street in another town, "{}"')
        if houses:
            return _one_of(houses, "")
        return _one_of([entry._replace(number="") for entry in local or entries], ONLY_STREET)

    def _lies_in(self, entry: Entry, town: Words, words: Words) -> bool:
        """Tell whether an entry is where the address says. One that names no town goes by the nearest."""
        if any(own and _without(words, address_words(own)) is not None for own in (entry.town, entry.postcode)):
            return True
        if entry.town or not town:
            return False
        names, centres = self._town_centres
        apart = centres.distances(Places(np.array(entry[:2]), True))
        return names[apart.argmin()] == town and apart.min() < TOWN_KM

    @cached_property
    def _town_centres(self) -> tuple[list[Words], Places]:
        names = [name for name, entries in self._towns.items() for _ in entries]
        return names, Places(np.array([one[:2] for entries in self._towns.values() for one in entries]), True)


def _longest_name(words: Words, names: dict[Words, Any]) -> tuple[Words, Words]:
    """Return the longest of the names that stands in the words, and the other words."""
    for length in range(min(MOST_NAME_WORDS, len(words)), 0, -1):
        for at in range(len(words) - length + 1):
            if words[at : at + length] in names:
                return words[at : at + length], words[:at] + words[at + length :]
    return (), words


def _without(words: Words, name: Words) -> Words | None:
    found, rest = _longest_name(words, {name: None})
    return rest if found else None


def _one_of(entries: list[Entry], doubt: str) -> Match:
    """Take the entry nearest to the middle of all."""
    places = Places(np.array([entry[:2] for entry in entries]), True)
    apart = places.distances(Places(np.median(places.points, axis=0), True))
    entry = entries[int(apart.argmin())]
    doubt = doubt or (SEVERAL if 2 * apart.max() > SAME_PLACE_KM else "")
    return Match(entry.lon, entry.lat, entry.label, doubt.format(entry.label))


def _entries(path: Path) -> Iterator[tuple[Entry, bool]]:
    """Yield each house, stretch of a named street, and town, and whether it is a town."""
    with require_extra("roads"):
        import osmium

    try:
        objects = osmium.FileProcessor(path, osmium.osm.NODE | osmium.osm.WAY).with_locations()
        one: Any
        for one in objects.with_filter(osmium.filter.KeyFilter("addr:housenumber", "highway", "place")):
            tags, nodes = one.tags, [one] if one.is_node() else one.nodes
            if not (points := [(node.lon, node.lat) for node in nodes if node.location.valid()]):
                continue
            if (street := tags.get("addr:street") or tags.get("addr:place")) and "addr:housenumber" in tags:
                lon, lat = (sum(axis) / len(axis) for axis in zip(*set(points), strict=True))
                where = tags["addr:housenumber"], tags.get("addr:city", ""), tags.get("addr:postcode", "")
                yield Entry(lon, lat, street, *where), False
            elif "name" in tags and (tags.get("place") in TOWNS if one.is_node() else "highway" in tags):
                yield Entry(*points[len(points) // 2], tags["name"]), one.is_node()
    except RuntimeError as error:
        raise InputError(f"{path.name}: its addresses cannot be read ({error})") from None
