"""A dispatcher's tables, as the JSON form: stops, and perhaps the fleet, the depot, road matrices and the rules."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from agileopt.files import documents
from agileopt.files.cells import point_of
from agileopt.files.collection import Tables
from agileopt.files.coordinates import has_places, need_places, read_places, read_point_columns
from agileopt.files.headers import key_of
from agileopt.files.references import Directory
from agileopt.files.source import Source
from agileopt.files.tables import Table
from agileopt.files.times import Calendar
from agileopt.geometry import Places
from agileopt.problems.vrp.formats import fleet, inference, loads, stops, travel
from agileopt.problems.vrp.formats.fleet import Rows, put
from agileopt.problems.vrp.formats.osrm import read_osrm
from agileopt.problems.vrp.formats.roles import TABLES
from agileopt.problems.vrp.formats.windows import ANY_TIME, WindowColumns, into_the_night
from agileopt.problems.vrp.model import require_size

SETTINGS = ("capacity", "vehicles", "max_duration", "service_time", "speed", "skip_cost")  # beside data frames
_STOP_TIMES, _SHIFT_TIMES = ("earliest", "latest", "window"), ("departure", "back_by", "hours")
_TIME_KEYS = {"earliest", "latest", "departure", "back_by", "max_duration"}
Terminal = str | Sequence[float] | None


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
    tables = Tables(source, TABLES, files, **{"stops.demand": demand, "stops.name": name}).assign()
    reader = Reader(tables, has_matrix=reply is not None or "distances" in tables or "durations" in tables)
    document = reader.read(depot, end, "capacity" in given)
    if reply:
        return document | read_osrm(reply, len(reader.nodes), reader.places)
    is_timed = any(_TIME_KEYS.intersection(keys) for keys in (given, document, *reader.nodes, *reader.vehicles))
    return document | travel.read_matrices(tables, reader.directory(), reader.all_places(), is_timed)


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
        self.depots: Rows = []

    def read(self, depot: Terminal, end: Terminal, has_capacity: bool) -> dict[str, Any]:
        table, nodes, zones = self.table, self.nodes, dict[str, str]()
        stops.put_rules(table, nodes, zones, self.is_on_earth)
        vehicles, kinds = self.tables.get("fleet"), stops.kinds_of(table)
        if vehicles is not None:
            self.vehicles = fleet.read_fleet(vehicles, zones, self.is_real_world)
        loads.put_loads(table, nodes, kinds, vehicles, self.vehicles)
        self._read_depots()
        document = self._settings()
        document["by_clock"] = self._put_times(document)
        names = table.names() or ("",) * len(table)
        put(nodes, "name", names)
        stops.put_notes(table, nodes, names)
        named = document.pop("depot", None)
        document["depot"] = self._depot(named if depot is None else depot, names, kinds)
        ends = [row for row in range(len(table)) if "end" in (key_of(names[row]), key_of(kinds[row]))]
        if end is not None or ends:
            document["end"] = self._terminal(end, "end", ends)
        terminals = {document["depot"], document.get("end", document["depot"])}
        document["pairs"] = stops.read_pairs(table, nodes, table.directory("stop"), terminals) + self._fetched()
        has_capacity |= "capacity" in document
        limited = ["capacity" in row or row.get("count") == 0 for row in self.vehicles]
        if vehicles is not None and vehicles.has("capacity") and not (has_capacity or all(limited)):
            vehicles.warn("is empty, and was read as no limit", limited.index(False), vehicles.column("capacity"))
        if has_capacity := has_capacity or any("capacity" in row for row in self.vehicles):
            loads.doubt_gaps(table, nodes, terminals.union(*(pair[:2] for pair in document["pairs"])))
        loads.settle_loads(table, nodes, has_capacity)
        if vehicles is not None:
            put(self.vehicles, "name", vehicles.names() or ())
            document["fleet"] = self.vehicles
            self._settle_speed(document)
        return {**document, "nodes": nodes}

    def _settle_speed(self, document: dict[str, Any]) -> None:
        speeds = {row.pop("speed") for row in self.vehicles if "speed" in row}
        if speeds:
            document["speed"] = min(speeds)
        if len(speeds) > 1:
            self.tables["fleet"].warn(f"the vehicles' speeds differ, and all were given the lowest, {min(speeds):g}")

    def _settings(self) -> dict[str, Any]:
        document = self.tables.settings(SETTINGS, skipped=(*_SHIFT_TIMES, "max_duration"))
        if (table := self.tables.get("settings")) is not None:
            loads.doubt_units(self.table, self.nodes, table, [document])
            put([document], "max_duration", fleet.day_lengths(table, "max_duration", self.is_real_world))
        if "round_trip" in document:
            document["open"] = not document.pop("round_trip")
        if "depot_lat" in document and "depot_lon" in document:
            document["depot"] = document.pop("depot_lat"), document.pop("depot_lon")
        return document

    def _read_depots(self) -> None:
        if (table := self.tables.get("depots")) is None:
            return
        places = read_places(table) if self.places is not None and has_places(table) else None
        if self.places is not None and places is not None and places.geographic != self.places.geographic:
            raise table.error('one table has "lat, lon" and the other "x, y"; they must agree')
        self.depots = documents.place_rows(places, None, len(table))
        stops.put_service(table, self.depots, False)

    def _put_times(self, document: dict[str, Any]) -> bool:
        """Read every table's windows, and tell whether they go by the clock."""
        calendar = Calendar(self.is_real_world, self.is_on_earth)
        columns = {
            name: WindowColumns(table, calendar, _SHIFT_TIMES if name in ("fleet", "settings") else _STOP_TIMES)
            for name in ("stops", "depots", "fleet", "settings")
            if (table := self.tables.get(name)) is not None
        }
        calendar.settle()
        windows = {name: own.read() for name, own in columns.items()}
        shifts = [own[0] for name in windows if name != "stops" for own in windows[name] if own != [ANY_TIME]]
        into_the_night(self.table, windows["stops"], shifts, [one for own in columns.values() for one in own.overnight])
        for name, rows in (
            ("stops", self.nodes),
            ("depots", self.depots),
            ("fleet", self.vehicles),
            ("settings", [document]),
        ):
            if windows.get(name):
                (fleet.put_hours if name in ("fleet", "settings") else stops.put_windows)(
                    rows, windows[name], columns[name].table
                )
        if calendar.by_clock:
            self.tables.context.use_unit("time", "min")
        return calendar.by_clock

    def _depot(self, given: Terminal, names: Sequence[str], kinds: Sequence[str]) -> int:
        if (table := self.tables.get("depots")) is not None and (
            given is None or table.directory("depot").knows(str(given))
        ):
            put(self.depots, "name", table.names() or ["depot"] * len(table))
            if given is None and len(table) != 1:
                raise table.error(f"has {len(table)} depots, and one is modelled; give --depot its name")
            own = self.depots[0 if given is None else table.directory("depot").find(str(given), table)]
            if (row := self.table.directory("stop").get(own.get("name", ""))) is not None and not self.nodes[row].get(
                "demand"
            ):
                self.nodes[row].update(own)
                return row
            self.nodes.append(own)
            return len(self.nodes) - 1
        given = self._stated_place(self.table) if given is None else given
        labelled = stops.depot_rows(self.table, self.nodes, names, kinds) if given is None else []
        if given is None and not labelled:
            given = self._stated_place(self.tables.get("fleet"))
            labelled = [] if given else stops.loaded_depot_rows(self.table, names)
        return self._terminal(given, "depot", labelled)

    def _stated_place(self, table: Table | None) -> list[float] | None:
        """Return the `lat, lon` of the depot, if a table repeats them in each row."""
        if table is None or not self.is_on_earth:
            return None
        if (points := read_point_columns(table, "depot_lat", "depot_lon")) is None:
            return None
        if len(distinct := np.unique(points[~np.isnan(points).any(axis=1)], axis=0)) != 1:
            raise table.error(f"names {len(distinct)} places for the depot, and one is modelled")
        return [float(distinct[0, 1]), float(distinct[0, 0])]

    def _terminal(self, given: Terminal, role: str, labelled: list[int]) -> int:
        """Return the row where routes start or end. One that is given by its coordinates is added last."""
        if given is None:
            if len(labelled) != 1:
                advice = f'call one "{role}", or give --{role} its name or place'
                raise self.table.error(f"{len(labelled)} rows are the {role}; {advice}")
            return labelled[0]
        directory = self.table.directory("stop")
        point = (
            given if isinstance(given, list | tuple) else None if directory.knows(str(given)) else point_of(str(given))
        )
        if point is None:
            return directory.find(str(given), self.table)
        axes = ("lat", "lon") if self.is_on_earth else ("x", "y")
        values = point[1::-1] if point[2:] == (True,) and self.is_on_earth else point[:2]
        self.nodes.append({"name": role, **dict(zip(axes, values, strict=False))})
        return len(self.nodes) - 1

    def _fetched(self) -> list[tuple[int, int, float]]:
        """A row with the coordinates of a pickup besides its own is a pair."""
        points, pairs = read_point_columns(self.table, "pickup_lat", "pickup_lon"), []
        for row, (lon, lat) in enumerate([] if points is None else points.tolist()):
            if lon == lon:
                node = self.nodes[row]
                self.nodes.append({"name": f"{node.get('name', row)} (pickup)", "lat": lat, "lon": lon})
                pairs.append((len(self.nodes) - 1, row, node.pop("demand", 0) + node.pop("collection", 0)))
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
        if not self.is_on_earth or any("lat" not in node for node in self.nodes):
            return None
        return Places(np.array([(node["lon"], node["lat"]) for node in self.nodes], np.float64), True)
