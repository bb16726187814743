"""What tables and columns can be for, and how well a header and its cells suit each purpose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from agileopt.files.text import units
from agileopt.files.text.cells import FITS, is_blank
from agileopt.files.text.headers import Header, english_key, interpretations, key_of, text_of, words_of
from agileopt.files.text.vocabulary import BOOKKEEPING, FILLERS, RULE_WORDS

# A header is one of the role's own names; or means the same; or has words besides that nobody knows here.
LITERAL, LIKELY, DOUBTFUL = 100, 70, 40
MISFIT = 20  # a literal name over cells of another kind, which an error will then point at
MOST_UNKNOWN_WORDS = 2
FEWEST_TELLING_CELLS = 3


@dataclass(frozen=True)
class Role:
    """What a column can be for. Lists of phrases are parted by commas, and word order does not count."""

    name: str  # as --column takes it
    about: str
    names: str  # headers that say so outright
    kind: str = "number"  # of its cells: a key of `cells.FITS`
    quantity: str = ""  # a key of `units.DIMENSIONS`
    also: str = ""  # phrases that say so if no other column does
    beside: str = ""  # words that may go with any of those
    vague: str = ""  # phrases that say so only among known words
    is_rule: bool = True  # whether a plan may be wrong without it
    unless: str = ""  # canonical words that rule it out
    is_expected: bool = False  # whether, without it, any unused column of amounts may be it

    @cached_property
    def literal_keys(self) -> frozenset[str]:
        return frozenset(map(key_of, self.names.split(",")))

    @cached_property
    def spelled_words(self) -> frozenset[str]:
        return frozenset(f"{self.names} {self.also} {self.beside} {self.vague}".replace(",", " ").split())

    def but(self, **changes: Any) -> "Role":
        return replace(self, **changes)


class Match(NamedTuple):
    score: float
    header: Header


@dataclass(frozen=True)
class TableRole:
    """What a sheet or file can be for, as the built-in problems tell it to their shared reader of tables."""

    name: str  # as --table takes it
    about: str
    names: str  # of sheets and files, parted by commas
    columns: Sequence[Role] = ()
    subject: str = ""  # what its rows are, in words that may stand in any header; the first ones may head its names
    also: str = ""  # names that it takes if no other table has them
    telling: str = ""  # roles of columns that make a table this one, whatever it is called
    is_matrix: bool = False
    is_single: bool = False  # whether `telling` holds only for a table of one row
    refers_to: str = ""  # canonical words for rows of other tables, which a column may tie this one's rows to
    unless: str = ""  # canonical words in a table's name that keep `telling` from holding

    @cached_property
    def vocabulary(self) -> frozenset[str]:
        own = f"{self.subject} {self.names} {self.also}".replace(",", " ").split()
        return frozenset(own).union(*(role.spelled_words for role in self.columns))

    @cached_property
    def _phrases(self) -> dict[str, list[tuple[frozenset[str], float, bool]]]:
        """By role: each phrase's words, its rank, and whether it bears unknown words."""
        return {
            role.name: [
                (frozenset(words_of(phrase, self.vocabulary)), rank, phrase.strip() not in vague)
                for vague in [set(map(str.strip, role.vague.split(",")))]
                for phrases, rank in ((role.names, 10), (role.also, 4), (role.vague, 0))
                for phrase in phrases.split(",")
                if phrase.strip()
            ]
            for role in self.columns
        }

    @cached_property
    def _neutral_words(self) -> dict[str, frozenset[str]]:
        return {
            role.name: FILLERS.union(
                *(words_of(word, self.vocabulary) for word in f"{self.subject} {role.beside}".split())
            )
            for role in self.columns
        }

    def role(self, name: str) -> Role:
        return next(role for role in self.columns if role.name == name)

    def match(self, label: str, role: Role) -> Match:
        """Score a header by its words and its unit. 0 is no match."""
        headers = interpretations(label, self.vocabulary)
        # Of equal readings, the one that knows the unit is the better.
        best = max((Match(self._score(header, role), header) for header in headers), key=_preference)
        if not role.literal_keys.isdisjoint((key_of(label), english_key(label))):
            if best.score < LIKELY and not _says_otherwise(label, self.vocabulary):
                return Match(LITERAL - 1, headers[0])
            if best.score >= LIKELY:
                return Match(
                    LITERAL, next((one for one in headers if units.unit_of(one.unit, role.quantity)), best.header)
                )
        return best

    def _score(self, header: Header, role: Role) -> float:
        is_share = role.quantity == "money" and units.unit_of(header.unit, "share")
        if header.unit and header.unit != "mm:ss" and not (units.unit_of(header.unit, role.quantity) or is_share):
            return 0
        words, neutral, best = frozenset(header.words), self._neutral_words[role.name], 0.0
        if not words.isdisjoint(role.unless.split()):
            return 0
        for phrase, rank, bears_unknown in self._phrases[role.name]:
            if phrase <= words:
                unknown = {word for word in words - phrase - neutral if not word.isdigit()}
                score = rank + 3 * len(phrase) - 0.5 * len(words - phrase) - 2 * header.is_implied
                if not unknown:
                    best = max(best, LIKELY + 5 + score)
                elif bears_unknown and len(unknown) <= MOST_UNKNOWN_WORDS and not header.is_implied:
                    best = max(best, (DOUBTFUL + 5 + score) * unknown.isdisjoint(RULE_WORDS | BOOKKEEPING))
        return min(best, LITERAL - 2)

    def match_column(self, label: str, cells: Sequence[Any], role: Role) -> Match:
        """Score a header together with the first cells below it."""
        match = self.match(label, role)
        if not match.score or fits(cells, role.kind):
            return match
        filled = [text_of(cell) for cell in cells if not is_blank(cell)]
        is_wordy = len(filled) >= FEWEST_TELLING_CELLS and not any(map(str.isdigit, "".join(filled)))
        return match._replace(score=MISFIT * (match.score >= LITERAL - 1 and not is_wordy))


def _preference(match: Match) -> tuple[float, bool]:
    return match.score + 2 * bool(match.score and match.header.unit), bool(match.header.unit)


def _says_otherwise(label: str, vocabulary: frozenset[str]) -> bool:
    """Whether a remark in brackets has a rule's word, as in "Time window (start)"."""
    remark = label[min((label.find(mark) for mark in "([" if mark in label), default=len(label)) :]
    return not (RULE_WORDS | {"latitude", "longitude"}).isdisjoint(interpretations(remark, vocabulary)[0].words)


def fits(cells: Sequence[Any], kind: str) -> bool:
    """Whether most of the filled cells are of a kind."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return not filled or 2 * sum(map(FITS[kind], filled)) > len(filled)


_PLACE = "coordinate location address point geocode"
LATITUDE = Role("lat", "latitude", "lat, latitude, lat deg", "angle", beside=f"{_PLACE} y")
LONGITUDE = Role(
    "lon",
    "longitude",
    "lon, lng, long, longitude, lon deg",
    "angle",
    beside=f"{_PLACE} x",
)
X = Role("x", "x", "x, x coord, x coordinate, coord x, x pos, pos x, easting", quantity="distance", beside=_PLACE)
Y = Role("y", "y", "y, y coord, y coordinate, coord y, y pos, pos y, northing", quantity="distance", beside=_PLACE)
POINT = Role(
    "coordinates",
    "both coordinates",
    "coordinates",
    "point",
    also="latitude longitude, x y, wkt, geometry, geom, point, location, geocode",
    beside=_PLACE,
)
NAME = Role("name", "name", "name", "text", is_rule=False)
IDENTIFIER = Role("id", "id", "id", "text", is_rule=False)
NAMED = (NAME, IDENTIFIER)
PLACED = (*NAMED, LATITUDE, LONGITUDE, X, Y, POINT)


def settings_role(*columns: Role, also: str = "") -> TableRole:
    names = "settings, rules, parameters"
    return TableRole("settings", "rules that hold for all", names, columns, "default vehicle route", also)
