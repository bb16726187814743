"""A table's coordinates in any of their forms, and warnings about those that are unlikely to be meant."""

import math

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.files.columns import addresses
from agileopt.files.sources.documents import LARGEST
from agileopt.files.table.roles import LIKELY, fits
from agileopt.files.table.tables import Table
from agileopt.files.text import units
from agileopt.files.text.cells import angle_of, is_blank, point_of
from agileopt.files.text.headers import text_of, words_of
from agileopt.files.text.numbers import readings

STRAY_KM, STRAY_RATIO = 300, 25  # a place is astray beyond this distance, and this many times the usual one
MOST_NAMED = 5  # places that one table's warnings name
CITY_DEGREES, LOWEST_CITY = 10, 5  # the widest spread, and the least latitude, of a region that looks like one


def has_places(table: Table) -> bool:
    return _has_coordinates(table) or addresses.can_locate(table)


def _has_coordinates(table: Table) -> bool:
    return any(map(table.has, ("lat", "lon", "x", "y", "coordinates"))) or _unlabelled_points(table) is not None


def need_places(table: Table) -> None:
    if not has_places(table):
        table.context.missing.append(
            f'{table.origin}: needs the columns "lat" and "lon", or "x" and "y"; or addresses, with --geocoder or --roads. '
            f"There are {table.listed()}"
        )
    elif axes := _axes(table):
        table.need(*axes)


def _axes(table: Table) -> tuple[str, str] | None:
    """Return the pair of roles that the table has best. Degrees go before a plane."""
    pairs = ("lon", "lat"), ("x", "y")
    for least in math.inf, LIKELY, 0:
        for pair in pairs:
            if all(table.is_chosen(name) if least == math.inf else table.has(name, least) for name in pair):
                return pair
        if least == math.inf and table.is_chosen("coordinates"):
            return None
    if table.has("coordinates"):
        return None
    return next((pair for pair in pairs if any(map(table.has, pair))), None)


def _unlabelled_points(table: Table) -> int | None:
    for column in table.free_columns():
        cells = table.sample(column)
        if cells and fits(cells, "point") and all(str(cell).count(".") == 2 for cell in cells):
            return column
    return None


def read_places(table: Table, gaps: bool = False, by_clock: bool = False) -> Places | None:
    """Return `lat, lon`, or else `x, y`, if the table has any. With `gaps`, a row may have none, which gives NaN.

    `by_clock` says that times are of the real world, which makes `x, y` likelier to be degrees.
    """
    axes, is_addressed = _axes(table), addresses.can_locate(table)
    if axes == ("x", "y"):
        places = _plane(table, gaps)
    elif axes:
        columns = table.require("lon"), table.require("lat")
        places = _on_earth(
            table, np.column_stack([_angles(table, column, gaps or is_addressed) for column in columns]), columns
        )
    elif (column := table.column("coordinates")) is not None or (column := _unlabelled_points(table)) is not None:
        places = _joined(table, table.use(column, "coordinates"), gaps or is_addressed)
    elif is_addressed:
        places = Places(np.full((len(table), 2), np.nan), True)
    else:
        return None
    table.ignore(column for name in ("x", "y", "coordinates") for column in table.candidates(name))
    if (halves := np.isnan(places.points).sum(axis=1) == 1).any():
        raise table.error("has only one of its two coordinates", int(halves.argmax()))
    rows = np.flatnonzero(~np.isnan(places.points[:, 0]))
    if is_addressed and places.geographic and len(rows) < len(table):
        places = Places(addresses.locate(table, places.points, gaps), True)
    if len(rows) and places.geographic:
        _warn_of_places(table, places[rows], rows)
    elif len(rows) and not table.is_chosen("x") and _look_like_degrees(places.points[rows], by_clock):
        advice = "if they are, give --column lon=HEADER and --column lat=HEADER, and if not, --column x=HEADER"
        table.warn(f"x and y look like degrees, and were read as points in a plane; {advice}")
    return places


def read_point_columns(table: Table, latitude: str, longitude: str) -> NDArray[np.float64] | None:
    """Return the `lon, lat` in two further roles, such as those of a depot, with NaN for a gap."""
    if not (table.has(latitude) and table.has(longitude)):
        return None
    columns = table.require(longitude), table.require(latitude)
    return _on_earth(table, np.column_stack([_angles(table, column, True) for column in columns]), columns).points


def _plane(table: Table, gaps: bool) -> Places:
    columns = table.require("x"), table.require("y")
    unit = units.unit_of(table.header(columns[0]).unit, "distance")
    if unit and "distance" not in table.context.units:
        table.context.use_unit("distance", unit.symbol)
    axes = [table.numbers(column, -LARGEST, blank=math.nan if gaps else None) for column in columns]
    return Places(np.column_stack(axes), False)


def _angles(table: Table, column: int, gaps: bool) -> NDArray[np.float64]:
    if all(map(readings, table.sample(column))):
        return table.numbers(column, -LARGEST, blank=math.nan if gaps else None, grouped=False)
    angles = [math.nan if gaps and is_blank(cell) else angle_of(cell) for cell in table.cells(column)]
    if None in angles:
        cell = table.rows[row := angles.index(None)][column]
        raise table.error("is empty, and needs a number" if cell == "" else f'"{cell}" is not a number', row, column)
    return np.array(angles, np.float64)


def _joined(table: Table, column: int, gaps: bool) -> Places:
    words = [word for word in words_of(table.labels[column]) if word in ("latitude", "longitude", "x", "y")]
    points = []
    for row, cell in enumerate(table.cells(column)):
        if (point := (math.nan, math.nan, False) if gaps and is_blank(cell) else point_of(cell)) is None:
            raise table.error(f'"{text_of(cell)}" is not a place like 50.08, 8.24 or POINT (8.24 50.08)', row, column)
        points.append(point[:2] if point[2] or words[:1] in (["longitude"], ["x"]) else point[1::-1])
    values = np.array(points, np.float64).reshape(-1, 2)
    is_wkt = any(str(cell).upper().startswith(("POINT", "SRID")) for cell in table.sample(column))
    if words[:1] == ["x"] or (is_wkt and (abs(values) > 360).any()):
        return Places(values, False)
    return _on_earth(table, values, (column, column))


def _on_earth(table: Table, points: NDArray[np.float64], columns: tuple[int, int]) -> Places:
    known = points[~np.isnan(points).any(axis=1)]
    if len(known) and (abs(known[:, 1]) > 90).mean() > 0.5 and (abs(known) <= [90, 180]).all():
        table.warn("no latitude is past 90, so latitude and longitude were taken to be swapped")
        return Places(np.ascontiguousarray(points[:, ::-1]), True)
    for axis, least, most, what in (1, -90, 90, "a latitude"), (0, -180, 360, "a longitude"):
        if (wrong := (points[:, axis] < least) | (points[:, axis] > most)).any():
            row = int(wrong.argmax())
            cell = text_of(table.rows[row][columns[axis]])
            raise table.error(f"{cell} is not {what} ({least} to {most})", row, columns[axis])
    return Places(points, True)


def _middle(places: Places) -> Places:
    return Places(np.median(places.points, axis=0), True)


def _warn_of_places(table: Table, places: Places, rows: NDArray[np.intp]) -> None:
    apart, is_null = places.distances(_middle(places)), np.asarray(~places.points.any(axis=1))
    reach = max(STRAY_KM, STRAY_RATIO * float(np.quantile(apart, 0.75, method="lower")))
    strays = np.flatnonzero((is_null & (apart > STRAY_KM)) | ((apart > reach) & (len(places) > 2)))
    for index in strays[:MOST_NAMED].tolist():
        longitude, latitude = places.points[index].tolist()
        swapped = Places(places.points[index, ::-1], True).distances(_middle(places))
        cause = "; 0, 0 often stands for an address that was not found" if is_null[index] else ""
        if not cause and swapped < apart[index] / 10:
            cause = "; its latitude and longitude may be swapped"
        table.warn(f"{latitude:g}, {longitude:g} lies {apart[index]:,.0f} km from the others{cause}", int(rows[index]))
    if len(strays) > MOST_NAMED:
        table.warn(f"{len(strays) - MOST_NAMED:,} more places lie far from the others")
    for origin, others in table.context.located:
        between = float(_middle(places).distances(_middle(others)))
        swapped = Places(_middle(places).points[::-1], True).distances(_middle(others))
        spread = max(float(np.median(one.distances(_middle(one)))) for one in (places, others))
        if between > STRAY_KM and (swapped < between / 5 or between > max(10 * STRAY_KM, STRAY_RATIO * spread)):
            cause = "; latitude and longitude may be swapped in one of them" if swapped < between / 5 else ""
            table.warn(f"its places lie {between:,.0f} km from those of {origin}{cause}")
    table.context.located.append((table.origin, places))


def _look_like_degrees(points: NDArray[np.float64], by_clock: bool) -> bool:
    """Points in a plane tend to be whole, or to begin near the origin. A region on the Earth does neither."""
    extent = abs(points).max(axis=0)
    if extent.max() > 180 or extent.min() > 85:
        return False
    spread = float(np.ptp(points, axis=0).max())
    clearance = float(np.hypot(*np.clip(0, points.min(axis=0), points.max(axis=0))))
    is_fine = (np.round(points, 2) != points).mean() >= 0.5
    is_region = spread <= CITY_DEGREES and clearance >= max(LOWEST_CITY, 3 * spread)
    return bool(
        (is_fine and clearance > max(spread, LOWEST_CITY))
        or (is_region and (by_clock or ((points % 1).mean() > 0 and spread < 2)))
    )
