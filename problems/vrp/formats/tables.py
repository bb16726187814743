"""A dispatcher's tables, as the JSON form: stops, and perhaps the fleet, the depot, road matrices and the rules."""

from collections.abc import Collection
from typing import Any

import numpy as np

from agileopt.base.geometry import Places
from agileopt.files.columns.coordinates import need_places, read_places, read_point_columns
from agileopt.files.columns.times import Calendar
from agileopt.files.inputs.collection import Tables
from agileopt.files.sources import documents
from agileopt.files.sources.source import Source
from agileopt.files.table.references import Directory
from agileopt.problems.vrp.formats import eligibility, fleet, inference, limits, loads, stops, travel
from agileopt.problems.vrp.formats.depots import Depots, Terminal
from agileopt.problems.vrp.formats.fleet import Rows, put
from agileopt.problems.vrp.formats.forms import Rules
from agileopt.problems.vrp.formats.osrm import read_osrm
from agileopt.problems.vrp.formats.roles import TABLES
from agileopt.problems.vrp.formats.windows import ANY_TIME, WindowColumns, into_the_night
from agileopt.problems.vrp.model.instance import require_size
from agileopt.problems.vrp.model.keys import INSTANCE_KEYS, STOP_KEYS, VEHICLE_KEYS

# What may stand beside data frames in a dict.
SETTINGS = (
    "capacity",
    "vehicles",
    "service_time",
    "speed",
    "skip_cost",
    "reloads",
    "traffic",
    "breaks",
    *(key.name for key in INSTANCE_KEYS),
    *(key for key in limits.ROLES if key in Rules.__struct_fields__),
)
_STOP_TIMES, _SHIFT_TIMES = ("earliest", "latest", "window"), ("departure", "back_by", "hours")
_PICKUP_TIMES = ("pickup_earliest", "pickup_latest", "pickup_window")
_DECLARED = (*VEHICLE_KEYS, *STOP_KEYS, *INSTANCE_KEYS)
_TIME_KEYS = {
    *_STOP_TIMES,
    *_SHIFT_TIMES,
    *(key.name for key in _DECLARED if "time" in (key.column.quantity, key.per)),
    "windows",
    "release",
    "traffic",
    "breaks",
    "break_after",
    "break",
    "driver_break",
}
_DISTANCE_KEYS = {key.name for key in _DECLARED if key.column.quantity in ("distance", "money")}


def read_tables(
    source: Source,
    given: Collection[str],
    fleet: Any = None,
    matrix: Any = None,
    durations: Any = None,
    depot: Terminal = None,
    end: Terminal = None,
    demand: str | None = None,
    name: str | None = None,
) -> dict[str, Any]:
    """`given` are the rules that options state."""
    reply = source.another(matrix) if matrix is not None else None
    reply = reply if reply and reply.is_document else None
    files = {"fleet": fleet, "distances": None if reply else matrix, "durations": durations}
    tables, grids = (
        Tables(source, TABLES, files, **{"stops.demand": demand, "stops.name": name}),
        source.grids(hidden=True),
    )
    profiles = travel.take_profile_grids(grids, [*grids, *tables.grids.values()])
    tables.join_places("stops", grids, [text for text in (depot, end) if isinstance(text, str)])
    tables.assign(grids)
    reader = Reader(
        tables, has_matrix=reply is not None or "distances" in tables or "durations" in tables or bool(profiles)
    )
    document = reader.read(depot, end, "capacity" in given)
    if reply:
        document |= read_osrm(reply, len(reader.nodes), reader.places)
    else:
        keys = set[str]().union(given, document, *reader.nodes, *reader.vehicles)
        is_timed, is_measured = bool(keys & _TIME_KEYS), bool(keys & _DISTANCE_KEYS)
        document |= travel.read_matrices(tables, reader.directory(), reader.all_places(), is_timed, is_measured)
    if profiles:
        document["profiles"] = travel.read_profiles(tables, profiles, reader.directory(), reader.all_places())
    reader.settle_speeds(document)
    return document


class Reader:
    def __init__(self, tables: Tables, has_matrix: bool) -> None:
        self.tables, self.table = tables, tables["stops"]
        if not has_matrix:
            need_places(self.table)
        tables.refuse_missing()
        require_size(tables.source.origin, len(self.table), has_matrix)
        inference.infer_roles(self.table, tables.get("fleet"))
        times = (self.table.sample(column)[:1] for role in _STOP_TIMES for column in self.table.candidates(role))
        self.places = read_places(self.table, by_clock=any(":" in str(cell) for cells in times for cell in cells))
        self.is_on_earth = self.places is not None and self.places.geographic
        self.is_real_world = has_matrix if self.places is None else self.is_on_earth
        self.nodes: Rows = documents.place_rows(self.places, None, len(self.table))
        self.vehicles: Rows = []
        self._pickups: Rows = [{} for _ in self.nodes]  # the windows of those that rows have beside their own places

    def read(self, depot: Terminal, end: Terminal, has_capacity: bool) -> dict[str, Any]:
        table, nodes, zones = self.table, self.nodes, dict[str, str]()
        stops.put_rules(table, nodes, zones, self.is_on_earth)
        eligibility.put_priorities(table, nodes)
        vehicles, kinds = self.tables.get("fleet"), stops.kinds_of(table)
        if vehicles is not None:
            if not len(vehicles):
                vehicles.warn("has no rows, so the plan has any number of vehicles")
            self.vehicles = fleet.read_fleet(vehicles, zones)
            limits.put_limits(vehicles, self.vehicles, self.is_real_world)
            if (column := vehicles.column("profile")) is not None:
                put(self.vehicles, "profile", [text.casefold() for text in vehicles.texts(column)])
            eligibility.put_skills(table, nodes, vehicles, self.vehicles)
        document = self._loads_and_settings(kinds)
        depots = Depots(table, nodes, self.places, self.tables.get("depots"))
        document["by_clock"] = self._put_times(document, depots.rows)
        names = table.names() or ("",) * len(table)
        put(nodes, "name", names)
        stops.put_notes(table, nodes, names)
        named = document.pop("depot", None)
        document |= depots.read(named if depot is None else depot, end, kinds, vehicles, self.vehicles)
        if vehicles is not None:
            eligibility.put_allowed_vehicles(table, nodes, vehicles, self.vehicles)
            put(self.vehicles, "name", vehicles.names() or ())
            document["fleet"] = self.vehicles
        terminals = self._terminals(document)
        document["pairs"] = stops.read_pairs(table, nodes, table.directory("stop"), terminals) + self._fetched()
        document["pairs"] += stops.pairs_by_order(
            table, nodes, kinds, {end for pair in document["pairs"] for end in pair[:2]}
        )
        stops.put_relations(table, nodes, document["pairs"], self.is_real_world)
        has_capacity |= "capacity" in document
        limited = ["capacity" in row or row.get("count") == 0 for row in self.vehicles]
        if vehicles is not None and vehicles.has("capacity") and not (has_capacity or all(limited)):
            vehicles.warn("is empty, and was read as no limit", limited.index(False), vehicles.column("capacity"))
        if has_capacity := has_capacity or any("capacity" in row for row in self.vehicles):
            loads.warn_of_blanks(table, nodes, terminals.union(*(pair[:2] for pair in document["pairs"])))
        loads.settle_loads(table, nodes, has_capacity)
        return {**document, "nodes": nodes}

    def _terminals(self, document: dict[str, Any]) -> set[int]:
        found = {row[key] for row in (document, *self.vehicles) for key in ("start", "end") if key in row}
        found.update(
            document["depots"], *(row["reloads"] for row in self.vehicles if isinstance(row.get("reloads"), list))
        )
        for node in (node for node in found if "windows" in self.nodes[node]):
            raise self.table.error("has several windows, and a depot has one", node)
        return found

    def settle_speeds(self, document: dict[str, Any]) -> None:
        """One speed for all is the instance's. The lowest serves for a vehicle that states none."""
        speeds = {row.get("speed") for row in self.vehicles}
        if not (stated := list(filter(None, speeds))):
            return
        if len(speeds) == 1 or "speed" not in document:
            document["speed"] = min(stated)
        if len(stated) > 1 and "durations" in document:
            self.tables["fleet"].warn("the vehicles' speeds differ, and have no effect, since a matrix gives the times")
        for row in self.vehicles if len(speeds) == 1 or "durations" in document else ():
            row.pop("speed", None)

    def _loads_and_settings(self, kinds: list[str]) -> dict[str, Any]:
        vehicles, table, shared = self.tables.get("fleet"), self.tables.get("settings"), dict[str, Any]()
        if vehicles is None:
            names = loads.put_loads(self.table, self.nodes, kinds, table, [shared])
        else:
            names = loads.put_loads(self.table, self.nodes, kinds, vehicles, self.vehicles)
        document = self.tables.settings(
            SETTINGS,
            skipped=(
                *_SHIFT_TIMES,
                *limits.ROLES,
                *(key.name for key in INSTANCE_KEYS),
                *(["capacity"] if shared else []),
            ),
        )
        document |= shared | {"load_names": names}
        if table is not None:
            if vehicles is not None and not names:
                loads.warn_of_units(self.table, self.nodes, table, [document])
            limits.put_limits(table, [document], self.is_real_world)
            limits.put_declared(table, [document], INSTANCE_KEYS, self.is_real_world)
        if "round_trip" in document:
            document["open"] = not document.pop("round_trip")
        if "depot_lat" in document and "depot_lon" in document:
            document["depot"] = document.pop("depot_lat"), document.pop("depot_lon")
        return document

    def _put_times(self, document: dict[str, Any], depots: Rows) -> bool:
        """Read every table's windows, breaks and releases, and tell whether they go by the clock."""
        calendar = Calendar(self.is_real_world, self.is_on_earth)
        rows = {"stops": self.nodes, "depots": depots, "fleet": self.vehicles, "settings": [document]}
        tables = {name: table for name in rows if (table := self.tables.get(name)) is not None}
        driving = [name for name in ("fleet", "settings") if name in tables]
        columns = {
            name: WindowColumns(table, calendar, _SHIFT_TIMES if name in driving else _STOP_TIMES)
            for name, table in tables.items()
        }
        breaks = {name: WindowColumns(tables[name], calendar, limits.BREAK_TIMES) for name in driving}
        pickups = WindowColumns(self.table, calendar, _PICKUP_TIMES) if self.table.has("pickup_lat") else None
        if (release := self.table.column("release")) is not None:
            calendar.look_at(self.table, release, self.table.cells(release))
        if (traffic := self.tables.get("traffic")) is not None:
            calendar.look_at(traffic, traffic.require("time"), traffic.cells(traffic.require("time")))
        calendar.settle()
        if traffic is not None:
            document["traffic"] = travel.read_traffic(traffic, calendar)
        windows = {name: own.read() for name, own in columns.items()}
        shifts = [own[0] for name in windows if name != "stops" for own in windows[name] if own != [ANY_TIME]]
        into_the_night(self.table, windows["stops"], shifts, [one for own in columns.values() for one in own.overnight])
        for name, own in windows.items():
            if own:
                (fleet.put_hours if name in driving else stops.put_windows)(rows[name], own, tables[name])
            if own and name in driving:
                limits.put_breaks(tables[name], rows[name], breaks[name].read(), self.is_real_world)
        if pickups:
            stops.put_windows(self._pickups, pickups.read(), self.table)
        if release is not None:
            put(self.nodes, "release", columns["stops"].moments(release))
        if calendar.by_clock:
            self.tables.context.use_unit("time", "min")
        return calendar.by_clock

    def _fetched(self) -> list[tuple[int, int, Any]]:
        """A row with the coordinates of a pickup besides its own is a pair."""
        points, pairs = read_point_columns(self.table, "pickup_lat", "pickup_lon"), []
        for row, (lon, lat) in enumerate([] if points is None else points.tolist()):
            if lon == lon:
                node = self.nodes[row]
                self.nodes.append(
                    {"name": f"{node.get('name', row)} (pickup)", "lat": lat, "lon": lon, **self._pickups[row]}
                )
                pairs.append((len(self.nodes) - 1, row, stops.take_load(node)))
        return pairs

    def directory(self) -> Directory:
        """Return the names of all nodes, with the ids of the table's rows."""
        own, names = self.table.directory("stop"), [node.get("name", "") for node in self.nodes]
        added = names[len(self.table) :]
        copied = [own.get(name) for name in added]
        aliases = [
            [*ids, *(name if row is None else ids[row] for name, row in zip(added, copied, strict=True))]
            for ids in own.aliases
        ]
        return Directory(names, "stop", aliases)

    def all_places(self) -> Places | None:
        axes = ("lon", "lat") if self.is_on_earth else ("x", "y")
        if any(axes[0] not in node for node in self.nodes):
            return None
        return Places(np.array([[node[axis] for axis in axes] for node in self.nodes], np.float64), self.is_on_earth)
