"""Addresses in one column or several, and the coordinates that are found for them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.files.sources.reading import FoundAddress
from agileopt.files.table.tables import Table
from agileopt.files.text.cells import is_blank
from agileopt.files.text.headers import text_of, words_of

MOST_NAMED = 20  # rows in the messages about one table
STRAY_KM, STRAY_RATIO = (
    20,
    8,
)  # a match is doubted beyond this distance from the others, and this many times the usual one
# In the order in which they are written out.
_PARTS = {
    "address": {"address", "addr"},
    "street": {"street", "road"},
    "house": {"house", "housenumber"},
    "postcode": {"postcode", "zip", "postal", "zipcode"},
    "city": {"city", "town", "municipality"},
    "state": {"state", "province"},
    "country": {"country"},
}
_OTHER_ADDRESSES = {"email", "mail", "e", "ip", "web", "billing", "invoice", "pickup", "latitude", "longitude"}


def address_columns(table: Table) -> dict[str, list[int]]:
    """Return the columns of each part. There are none unless some part is finer than a town."""
    found: dict[str, list[int]] = {}
    for column, label in enumerate(table.labels):
        words = {word.removesuffix("es").removesuffix("s") for word in words_of(label)} | set(words_of(label))
        if (words == {"count"} and column - 1 in found.get("street", ())) or (
            "street" in words and words & {"id", "count"}
        ):
            words = {"house"}
        elif "id" in words or not words.isdisjoint(_OTHER_ADDRESSES) or table.is_ignored(column):
            words &= {"house"}
        # In "address city", the later part says what the column holds.
        if (part := next((part for part in reversed(_PARTS) if words & _PARTS[part]), None)) and table.sample(column):
            found.setdefault(part, []).append(column)
    return found if found.keys() & {"address", "street"} else {}


def addresses_of(table: Table, columns: dict[str, list[int]]) -> list[str]:
    def address(row: Sequence[object]) -> str:
        parts = {
            part: ", ".join(text_of(row[at]) for at in columns.get(part, ()) if not is_blank(row[at]))
            for part in _PARTS
        }
        first = [parts["address"], parts["street"]]
        first[bool(first[1])] += f" {parts['house']}"
        lines = *first, f"{parts['postcode']} {parts['city']}", parts["state"], parts["country"]
        return ", ".join(filter(None, (" ".join(line.split()) for line in lines)))

    return list(map(address, table.rows))


def can_locate(table: Table) -> bool:
    return table.context.geocoder is not None and bool(address_columns(table))


def locate(table: Table, points: NDArray[np.float64], may_be_blank: bool) -> NDArray[np.float64]:
    """Return `lon, lat` with each gap filled from its row's address. One that is not found is refused."""
    geocoder, columns = table.context.geocoder, address_columns(table)
    assert geocoder is not None
    addresses, gaps = addresses_of(table, columns), np.flatnonzero(np.isnan(points).all(axis=1)).tolist()
    for row in (row for row in gaps if not (addresses[row] or may_be_blank)):
        raise table.error("has neither coordinates nor an address", row)
    if not (rows := [row for row in gaps if addresses[row]]):
        return points
    for column in (at for own in columns.values() for at in own if at in table.unclaimed_columns()):
        table.label(column, "address")
    wanted = list(dict.fromkeys(addresses[row] for row in rows))
    matches = dict(zip(wanted, geocoder.locate(wanted), strict=True))
    if missed := [row for row in rows if matches[addresses[row]] is None]:
        listed = "; ".join(f'row {table.row_numbers[row]}, "{addresses[row]}"' for row in missed[:MOST_NAMED])
        more = f"; and {len(missed) - MOST_NAMED:,} more" if missed[MOST_NAMED:] else ""
        raise table.error(
            f'{geocoder.name} has no such address: {listed}{more}. Correct it, or give its row "lat" and "lon"'
        )
    found = {row: match for row in rows if (match := matches[addresses[row]])}
    points = points.copy()
    points[rows] = [(match.lon, match.lat) for match in found.values()]
    apart = _distances_from_middle(points)
    reach = max(STRAY_KM, STRAY_RATIO * float(np.nanquantile(apart, 0.6, method="lower")))
    doubts = {row: match.doubt for row, match in found.items() if match.doubt}
    for row in (row for row in rows if apart[row] > reach and len(points) > 2):
        doubts[row] = f'was found {apart[row]:,.0f} km from the others, as "{found[row].label}"'
    for row in sorted(doubts)[:MOST_NAMED]:
        table.warn(f'"{addresses[row]}" {doubts[row]}', row)
    if len(doubts) > MOST_NAMED:
        table.warn(
            f'{len(doubts) - MOST_NAMED:,} more addresses are in doubt; the workbook\'s sheet "Addresses" has them all'
        )
    table.context.addresses += [
        FoundAddress(
            table.grid.name, table.row_numbers[row], addresses[row], one.lat, one.lon, one.label, doubts.get(row, "")
        )
        for row, one in found.items()
    ]
    table.context.notes.append(
        f"{table.origin}: {len(rows):,} addresses were found by {geocoder.name} ({geocoder.credit})."
    )
    return points


def _distances_from_middle(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return Places(points, True).distances(Places(np.nanmedian(points, axis=0), True))
