"""The page's own words for messages that were written for the command line and for JSON."""

import re
from collections.abc import Iterable, Sequence

from agileopt.model.options import Option

_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_RULE_NAME = re.compile(r"\b(?:max_(?:duration|shift|driving_time|distance|stops|reloads|ride_time)|back_by|on_time)\b")
_ROUTE = re.compile(r"\b[Rr]oute (\d+)\b")
_NOT_PLAIN = re.compile(rf"--|_|\[|{_ROUTE.pattern}")
_ASSUMPTION = re.compile(r"Times are minutes, at --speed (\S+) km/h (in a straight line|by the matrix)\.")
_REPLACEMENTS = (
    (r"^the (?:update|order|request|options|solution)(?:, .*?)?: ", ""),
    (r'(?:give )?--(column|table) [\w.]+=(?:HEADER|NAME|"[^"]*")', r"a choice in the \1's menu"),
    (r"\bor (a choice in)", r"or make \1"),
    (r"--decimal point or --decimal comma|--decimal comma", "--decimal"),
    (r'(--[a-z-]+) (?:[A-Z]+\b|\d[\d,]*)(?:, or "[a-z_]+")?', r"\1"),
    (r'; to turn it away, say where it is with "at"', ""),
    (r"give (--[a-z-]+) its", r"set \1 to its"),
    (r"give (--[a-z-]+)", r"set \1"),
    (r"; or addresses, with --geocoder or --roads", "; this server was started without a way to find addresses"),
    (r"cannot go with --roads or --router", "cannot go with this server's roads"),
    (r"\b0 rows are the", "no row is the"),
    (r"[Ee]xpected (?:a number|`(?:float|int)`?)(?: \| null`?)?", "expected a number"),
    (r", got `?(?:str|float|int|bool|null|array|object)\b`?", ""),
    (r"LAT,LON or X,Y", "its coordinates, as in 41.39,2.16"),
    (r"`(\w+)`", r"\1"),
)


def title_of(name: str) -> str:
    special = {"decimal": "Decimal mark", "facilities": "Number of sites", "open": "Open routes"}
    return special.get(name) or name.replace("_", " ").replace("-", " ").capitalize()


def plain(text: str, names: Iterable[str] = (), vehicles: Sequence[str] = ()) -> str:
    """Reword a message, but not the user's `names` in it. `vehicles` are those of the routes, in order."""
    own = sorted({name for name in names if name in text and _NOT_PLAIN.search(name)}, key=len, reverse=True)
    for number, name in enumerate(own):
        text = text.replace(name, f"\0{number}\0")
    for pattern, replacement in _REPLACEMENTS:
        text = re.sub(pattern, replacement, text)

    def vehicle(match: re.Match[str]) -> str:
        return vehicles[int(match[1]) - 1] if 0 < int(match[1]) <= len(vehicles) else match[0]

    parts = re.split(r'("[^"]*")', text)  # what stands in quotes is from the user's file
    for index in range(0, len(parts), 2):
        part = _FLAG.sub(lambda match: f"“{title_of(match[1])}”", parts[index])
        part = _RULE_NAME.sub(lambda match: f"“{title_of(match[0])}”", part)
        part = re.sub(r"(\w+)\[(\d+)\](\.?)", lambda one: f"{one[1]}, entry {int(one[2]) + 1}{one[3] and ', '}", part)
        parts[index] = _ROUTE.sub(vehicle, part)
    return re.sub("\0(\\d+)\0", lambda match: own[int(match[1])] if own else "", "".join(parts))


def settings_named(texts: Iterable[str], options: Sequence[Option]) -> list[str]:
    """Return the settings that messages advise, so that the page can ask for them on the spot."""
    flags = (flag.replace("-", "_") for text in texts for flag in _FLAG.findall(text))
    return [name for name in dict.fromkeys(flags) if any(option.name == name for option in options)]


def assumption(notes: Iterable[str]) -> str | None:
    for match in filter(None, map(_ASSUMPTION.fullmatch, notes)):
        way = "a straight line" if "straight" in match[2] else "your table's distances"
        return f"Times assume {way} at {match[1]} km/h."
    return None
