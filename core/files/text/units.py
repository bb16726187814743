"""Units as people write them in headers and cells."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from agileopt.files.text.vocabulary import UNIT_SYMBOLS


class Unit(NamedTuple):
    symbol: str
    dimension: str  # units of one dimension convert into each other; "" is a bare multiple, such as "thousands"
    size: float  # in the dimension's base unit
    multiple: float = 1.0  # the thousand of "k$"


_MILE, _POUND = 1.609344, 0.45359237
_CURRENCY_CODES = ("AUD", "BRL", "CAD", "CZK", "DKK", "HUF", "MXN", "NOK", "NZD", "PLN", "SEK", "SGD", "ZAR")
_SIZES: dict[str, list[tuple[float, str]]] = {  # the first spelling is the symbol
    "mass": [
        (1, "kg kgs kilo kilogram kilogramme"),
        (1e-3, "g gr gram gramme"),
        (1e3, "t ton tonne mt metricton"),
        (1e6, "kt kilotonne"),
        (_POUND, "lb pound"),
        (_POUND / 16, "oz ounce"),
        (_POUND * 2000, "shortton"),
    ],
    "volume": [
        (1, "m³ cbm cum cubicmetre cubicmeter"),
        (1e-3, "l ltr litre liter dm3"),
        (0.1, "hl hectolitre"),
        (1e-6, "cm³ ml"),
        (0.028316846592, "ft³ cuft cft cubicfeet cubicfoot"),
        (0.003785411784, "gal gallon"),
    ],
    "time": [
        (1, "min m mn minute"),
        (1 / 60, "s sec second"),
        (1 / 60_000, "ms msec millisecond"),
        (60, "h hr hour"),
        (1440, "days d day"),
        (10_080, "weeks wk week"),
    ],
    "length": [
        (1, "km kilometre kilometer"),
        (1e-3, "m metre meter"),
        (1e-5, "cm centimetre centimeter"),
        (1e-6, "mm millimetre millimeter"),
        (_MILE, "mi mile"),
        (_MILE / 5280, "ft feet foot"),
    ],
    "area": [(1, "m² sqm"), (1e-4, "cm² sqcm"), (1e-6, "mm²"), (0.09290304, "ft² sqft")],
    "speed": [
        (1, "km/h kmh kph kmph km/hr km/hour"),
        (_MILE, "mph mi/h mile/hour miles/hour miles/h"),
        (3.6, "m/s mps"),
        (60, "km/min"),
        (0.06, "m/min"),
        (1.852, "kn knot"),
    ],
    "share": [(0.01, "% percent pct percentage")],
    "power": [(1, "W watt"), (1e3, "kW kilowatt")],
    "energy": [(1, "Wh"), (1e3, "kWh")],
    "$": [(1, "$ usd us$ dollar")],
    "€": [(1, "€ eur euro")],
    "£": [(1, "£ gbp")],
    "CHF": [(1, "CHF")],
    "¥": [(1, "¥ jpy cny yen")],
    "₹": [(1, "₹ inr rs rupee")],
    **{code: [(1, code)] for code in _CURRENCY_CODES},
    "pallets": [(1, "pallets pallet plt")],
    "boxes": [(1, "boxes box carton case crate")],
    "parcels": [(1, "parcels parcel package pkg")],
    "seats": [(1, "seats seat passenger pax")],
}
COUNTED = ("pallets", "boxes", "parcels", "seats")
# What a figure may be measured in. "m" is metres in a distance, minutes in a time, and millions in money.
DIMENSIONS = {
    "load": ("mass", "volume", *COUNTED),
    "time": ("time",),
    "distance": ("length",),
    "space": ("area", "length"),
    "speed": ("speed",),
    "share": ("share",),
    "energy": ("power", "energy", "$", "€", "£"),
    "money": ("$", "€", "£", "CHF", "¥", "₹", *_CURRENCY_CODES),
}
_MULTIPLES = {
    **dict.fromkeys(("k", "thousand", "000", "1000", "x1000", "tsd"), 1e3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "mln", "million"), 1e6),
    **dict.fromkeys(("bn", "billion"), 1e9),
    "lakh": 1e5,
    "crore": 1e7,
    "cent": 0.01,
}
_PLAIN_COUNTS = ("unit", "piece", "pc", "item", "each")
_SCALABLE = ("load", "money")


def _spelling(text: str) -> str:
    text = re.sub(r"^in\s+|\bof\b", "", unicodedata.normalize("NFKC", text).casefold().strip())
    return re.sub(r"[\s.,'’^_]", "", re.sub(r"\bper\b", "/", text))


_UNITS = {
    (dimension, _spelling(spelling)): Unit(spellings.split()[0], dimension, size)
    for dimension, sizes in _SIZES.items()
    for size, spellings in sizes
    for spelling in spellings.split()
}
_UNITS |= {
    (unit.dimension, _spelling(spelling)): unit
    for spelling, symbol in UNIT_SYMBOLS.items()
    for unit in _UNITS.values()
    if unit.symbol == symbol
}
SPELLINGS = frozenset(spelling for _, spelling in _UNITS) | {"thousand", "million"}


@lru_cache(4096)
def unit_of(text: str, quantity: str) -> Unit | None:
    """Return the unit that a text names, if a figure of this quantity can have it."""
    spelling, quantity = _spelling(text), quantity.partition(" ")[0]
    if unit := _simple(spelling, quantity):
        return unit
    for word, multiple in _MULTIPLES.items() if quantity in _SCALABLE else ():
        if len(word) <= 2 and word != "k" and quantity != "money":
            continue
        rests = [cut(form) for cut in (spelling.removeprefix, spelling.removesuffix) for form in (word + "s", word)]
        for rest in rests:
            if rest != spelling and (unit := _simple(rest, quantity) if rest else Unit("", "", 1)):
                return unit._replace(multiple=multiple)
    return Unit("€", "€", 1, 1e3) if (spelling, quantity) == ("teur", "money") else None


def _simple(spelling: str, quantity: str) -> Unit | None:
    forms = (spelling, spelling.removesuffix("s")) if len(spelling) > 2 else (spelling,)
    if quantity == "load" and forms[-1] in _PLAIN_COUNTS:
        return Unit("", "", 1)
    keys = ((dimension, form) for form in forms for dimension in DIMENSIONS.get(quantity, ()))
    return next((_UNITS[key] for key in keys if key in _UNITS), None)


def is_unit(text: str) -> bool:
    return any(unit_of(text, quantity) for quantity in DIMENSIONS)


def known(symbol: str, quantity: str) -> Unit:
    unit = unit_of(symbol, quantity)
    assert unit, symbol
    return unit
