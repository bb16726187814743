"""Finds the coordinates of addresses: in an OpenStreetMap extract, or by the user's own geocoder."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

ONLY_STREET, ONLY_TOWN = 'matches only the street "{}"', 'matches only the town or area "{}"'
SEVERAL = 'matches several places that lie apart; "{}" was taken'
SAME_PLACE_KM = 1.0  # matches that are nearer to each other are one place


class Match(NamedTuple):
    lon: float
    lat: float
    label: str  # what was found
    doubt: str = ""  # why it may be the wrong place, as the end of a sentence about the address


class Geocoder(Protocol):
    name: str  # for messages, which a service's clients see: no folder and no address
    credit: str

    def locate(self, addresses: Sequence[str]) -> list[Match | None]: ...


@runtime_checkable
class HasAddresses(Protocol):
    gazetteer: Geocoder
