"""The matrices of distances and times among a dispatcher's places, and the table of traffic."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from agileopt.base.geometry import Places
from agileopt.files.columns.times import Calendar
from agileopt.files.inputs.collection import Tables
from agileopt.files.inputs.matrices import Axis, quantity_in
from agileopt.files.sources.grids import Grid
from agileopt.files.table.references import Directory
from agileopt.files.table.tables import Table
from agileopt.files.text.headers import key_of, text_of
from agileopt.problems.vrp.formats.roles import DISTANCES, DURATIONS

SAMPLED_NODES, HEADER_ROWS = 200, 10
METRES = (500, 5000)  # times the straight line in km
SHORTER = 0.9  # than the straight line, which no road is
WALKING_KMH = 3
LEAST_TELLING_KM = 0.05  # a shorter straight line says nothing of the unit


def read_matrices(
    tables: Tables, directory: Directory, places: Places | None, is_timed: bool, is_measured: bool
) -> dict[str, Any]:
    """`is_timed` and `is_measured` say that some rule goes by time or by distance, so that the latter's unit matters."""
    grids, axis, found, stated = tables.grids, Axis("stop", directory), {}, set()
    if "distances" in grids and "durations" not in grids and quantity_in(grids["distances"]) == "time":
        grids["durations"] = grids.pop("distances")
    for key, other, quantity in ("distances", "durations", "distance"), ("durations", "distances", "time"):
        if key in grids and key not in found:
            matrix = tables.matrix(key, axis, quantity=quantity)
            found[own := key if matrix.quantity == quantity else other] = matrix.ordered(places=[places])
            stated |= {own} if matrix.unit else set()
            if other not in grids and own == key and {"time", "distance"} <= {quantity, *matrix.others}:
                grids[other] = grids[key]  # a list of pairs has both
    for key, other in ("distances", "durations"), ("durations", "distances"):
        if key in grids and key not in found and other in found and grids[key] is grids.get(other):
            found[key] = tables.matrix(key, axis, quantity="distance").ordered(places=[places])
    if places is not None and places.geographic:
        for key in found.keys() - stated:
            _warn_of_unit(tables, key, found, places, is_measured or (is_timed and "durations" not in found))
    return found


def take_profile_grids(grids: list[Grid], every: Sequence[Grid]) -> dict[str, dict[str, Grid]]:
    """Take out the tables with names like "bike durations", where some column "profile" has "bike". Return them by profile."""
    names = {
        text_of(row[column]).casefold()
        for grid in every
        for at, header in enumerate(grid.rows[:HEADER_ROWS])
        for column, label in enumerate(header)
        if isinstance(label, str) and key_of(label).endswith("profile")
        for row in grid.rows[at + 1 :]
        if column < len(row)
    }
    roles = {
        key_of(called): (name, role.name)
        for name in filter(None, names)
        for role in (DISTANCES, DURATIONS)
        for phrase in role.names.split(",")
        for called in (f"{name} {phrase}", f"{phrase} {name}")
    }
    found: dict[str, dict[str, Grid]] = {}
    for grid in [grid for grid in grids if key_of(grid.name) in roles and not grid.is_hidden]:
        name, role = roles[key_of(grid.name)]
        found.setdefault(name, {})[role] = grid
        grids[:] = [other for other in grids if other is not grid]
    return found


def read_profiles(
    tables: Tables, grids: dict[str, dict[str, Grid]], directory: Directory, places: Places | None
) -> dict[str, dict[str, Any]]:
    profiles, own = {}, copy.copy(tables)
    for name in sorted(grids):
        own.grids = grids[name]
        profiles[name] = read_matrices(own, directory, places, is_timed=True, is_measured=True)
    return profiles


def read_traffic(table: Table, calendar: Calendar) -> list[tuple[float, float]]:
    """The calendar has seen the times."""
    column, periods = table.require("time"), []
    for row, factor in enumerate(table.numbers(table.require("factor"), least=1e-3, most=1e3).tolist()):
        if (time := calendar.minutes(table, table.rows[row][column], row, column)) is None:
            raise table.error("needs the time from which its factor holds", row, column)
        periods.append((time, factor))
    return periods


def _warn_of_unit(tables: Tables, key: str, found: dict[str, Any], places: Places, needs_km: bool) -> None:
    count = min(SAMPLED_NODES, len(places))
    straight, values = places[:count].distance_matrix(places[:count]), found[key][:count, :count]
    telling = (straight > LEAST_TELLING_KM) & np.isfinite(values)
    if not telling.any():
        return
    ratio, origin = float(np.median(values[telling] / straight[telling])), tables.grids.get(key, tables.source).origin
    advice, warn = "put the unit in its corner", tables.context.warnings.append
    if key == "durations" and 60 / ratio < WALKING_KMH if ratio else False:
        found[key] = found[key] / 60
        warn(f"{origin}: has no unit, and was read as seconds, since minutes would be slower than a walk; {advice}.")
    elif key == "distances" and METRES[0] < ratio < METRES[1]:
        if needs_km:
            found[key] = found[key] / 1000
        else:
            tables.context.use_unit("distance", "m")
        warn(
            f"{origin}: has no unit, and was read as metres, since it is {ratio:,.0f} times the straight lines in km; {advice}."
        )
    elif key == "distances" and ratio < SHORTER:
        warn(f"{origin}: has no unit, and was read as km, yet it is shorter than the straight lines; {advice}.")
