"""The columns for windows, service times and skills, and the table of vans, by fleet routing's readers."""

import copy
from dataclasses import replace
from typing import Any

from agileopt.errors import InputError
from agileopt.files.columns.times import Calendar
from agileopt.files.inputs import settings
from agileopt.files.inputs.collection import Tables
from agileopt.files.sources.context import Context
from agileopt.files.table.tables import Table
from agileopt.problems.vrp.formats import eligibility, fleet, limits, roles, stops
from agileopt.problems.vrp.formats.fleet import Rows, put
from agileopt.problems.vrp.formats.windows import WindowColumns

STOP_TIMES, SHIFT_TIMES = ("earliest", "latest", "window"), ("departure", "back_by", "hours")
DEPOT_COLUMNS = (roles.SERVICE, roles.EARLIEST, roles.LATEST, roles.WINDOW)
STOP_COLUMNS = (*DEPOT_COLUMNS, roles.ZONE, roles.SKILLS, *map(roles.STOPS.role, ("vehicles", "date")))
SHIFT_COLUMNS = (roles.DEPARTURE, roles.BACK_BY, roles.HOURS)
_FOR_DEPOTS = {"profile", "reloads", "depot", "start", "end", "end_lat", "end_lon", "depot_lat", "depot_lon"}
FLEET = replace(
    roles.FLEET,
    about="the vans, if they differ",
    columns=[column for column in roles.FLEET.columns if column.name not in _FOR_DEPOTS],
    telling="",
)


def keep_fleet_of_settings(tables: Tables) -> None:
    """A table called "fleet" that holds one value for each of some settings is the table of settings."""
    if "fleet" not in tables or "settings" in tables or any(role == "fleet" for role, _ in tables.context.tables):
        return
    try:
        table = settings.settings_table(copy.copy(tables.grids["fleet"]), tables.roles["settings"], Context())
        if settings.read_settings(table, SHIFT_TIMES):
            tables.grids["settings"] = tables.grids.pop("fleet")
    except InputError:
        return


def _has_times(table: Table) -> bool:
    """Dates that differ are warned of, unless they stand beside windows or the user has chosen them."""
    if table.has("date") and len(set(table.cells(table.candidates("date")[0]))) == 1:
        table.column("date")
    return any(map(table.has, STOP_TIMES)) or (table.has("date") and table.is_chosen("date"))


class FleetReader:
    """Gathers the rules of each row of each table, and in `document` those of the vans."""

    def __init__(self, tables: Tables, is_real_world: bool, is_on_earth: bool) -> None:
        self._tables, self.document = tables, dict[str, Any]()
        self._is_real_world = is_real_world
        placed = {name: tables[name] for name in ("stores", "orders", "customers", "depot") if name in tables}
        self.rows: dict[str, Rows] = {name: [{} for _ in range(len(table))] for name, table in placed.items()}
        for name, table in placed.items():
            stops.put_service(table, self.rows[name], is_on_earth)
        if (vans := tables.get("fleet")) is not None:
            self._read_vans(vans, [(table, self.rows[name]) for name, table in placed.items() if name != "depot"])
            limits.put_limits(vans, self.document["fleet"], is_real_world)
        self._read_times(placed, Calendar(is_real_world, is_on_earth))
        if vans is not None:
            for name in placed.keys() - {"depot"}:
                eligibility.put_allowed_vehicles(placed[name], self.rows[name], vans, self.document["fleet"])
            put(self.document["fleet"], "name", vans.names() or ())

    def _read_vans(self, vans: Table, visited: list[tuple[Table, Rows]]) -> None:
        zones: dict[str, str] = {}
        self.document["fleet"] = rows = fleet.read_fleet(vans, zones)
        put(rows, "capacity", vans.optional_numbers("capacity"))
        if (column := vans.column("round_trip")) is not None:
            put(rows, "open", [not returns for returns in vans.marks(column)])
        for table, nodes in visited:
            fleet.put_zones(table, nodes, zones)
            eligibility.put_skills(table, nodes, vans, rows)

    def _read_times(self, placed: dict[str, Table], calendar: Calendar) -> None:
        rows = {**self.rows, "fleet": self.document.get("fleet", []), "settings": [self.document]}
        driving = {name: self._tables[name] for name in ("fleet", "settings") if name in self._tables}
        timed = {name: table for name, table in placed.items() if _has_times(table)}
        columns = {name: WindowColumns(table, calendar, STOP_TIMES) for name, table in timed.items()}
        columns |= {name: WindowColumns(table, calendar, SHIFT_TIMES) for name, table in driving.items()}
        breaks = WindowColumns(driving["fleet"], calendar, limits.BREAK_TIMES) if "fleet" in driving else None
        calendar.settle()
        for name, own in columns.items():
            if len(own.table):
                (fleet.put_hours if name in driving else stops.put_windows)(rows[name], own.read(), own.table)
        if breaks:
            limits.put_breaks(breaks.table, rows["fleet"], breaks.read(), self._is_real_world)
        if calendar.by_clock:
            self._tables.context.use_unit("time", "min")
            self.document["by_clock"] = True
