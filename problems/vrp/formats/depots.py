"""The depots among a dispatcher's tables, and where each vehicle starts, ends and reloads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agileopt.base.geometry import Places
from agileopt.files.columns.coordinates import has_places, read_places, read_point_columns
from agileopt.files.sources import documents
from agileopt.files.table.tables import Table
from agileopt.files.text.cells import answer_of, is_blank, point_of
from agileopt.files.text.headers import key_of
from agileopt.files.text.numbers import is_whole_number
from agileopt.problems.vrp.formats import stops
from agileopt.problems.vrp.formats.eligibility import entries
from agileopt.problems.vrp.formats.fleet import Rows, put

Terminal = str | Sequence[float] | None
_OPEN_ENDS = {"open", "any", "anywhere", "laststop"}


class Depots:
    """Finds depots among the stops' `nodes`, and adds those from other tables to them when they are first needed."""

    def __init__(self, table: Table, nodes: Rows, places: Places | None, own: Table | None) -> None:
        self._table, self._nodes, self._own = table, nodes, own
        self._is_on_earth = places is not None and places.geographic
        self._added: dict[int | tuple[float, float], int] = {}  # by row of the depots' table, or by lon and lat
        self.rows: Rows = []  # of the depots' table
        if own is not None:
            located = read_places(own) if places is not None and has_places(own) else None
            if located is not None and located.geographic != self._is_on_earth:
                raise own.error('one table has "lat, lon" and the other "x, y"; they must agree')
            self.rows = documents.place_rows(located, None, len(own))
            stops.put_service(own, self.rows, False)

    def read(
        self, given: Terminal, end: Terminal, kinds: Sequence[str], fleet: Table | None, vehicles: Rows
    ) -> dict[str, Any]:
        """Return the JSON form's keys for depots, and give the `vehicles` theirs."""
        names = self._table.names() or ("",) * len(self._table)
        if self._own is not None:
            put(self.rows, "name", self._own.names() or (["depot"] if len(self.rows) == 1 else []))
        listed = self._listed(given, names, kinds)
        if fleet is not None:
            self._put_terminals(fleet, vehicles, bool(listed))
        starts = [row["start"] for row in vehicles if "start" in row]
        if not (listed := listed or starts[:1] or stops.loaded_depot_rows(self._table, names)):
            raise self._table.error('0 rows are the depot; call one "depot", or give --depot its name or place')
        if fleet is not None and 0 < len(starts) < len(vehicles) and len({*listed, *starts}) > 1:
            row = ["start" in row for row in vehicles].index(False)
            fleet.warn(f'names no depot, so it starts from "{self._nodes[listed[0]].get("name", listed[0])}"', row)
        found: dict[str, Any] = {"depot": listed[0], "depots": listed}
        ends = [row for row in range(len(self._table)) if "end" in (key_of(names[row]), key_of(kinds[row]))]
        if end is not None:
            found["end"] = self._terminal(end, "end")
        elif len(free := [row for row in ends if all(row != vehicle.get("end") for vehicle in vehicles)]) > 1:
            raise self._table.error(f'{len(free)} rows are the end; call one "end", or give --end its name or place')
        elif free:
            found["end"] = free[0]
        return found

    def _listed(self, given: Terminal, names: Sequence[str], kinds: Sequence[str]) -> list[int]:
        if given is not None:
            return [self._terminal(given, "depot")]
        if self._own is not None:
            return list(map(self._from_row, range(len(self.rows))))
        points = self._points(self._table, "depot")
        if len(distinct := set(filter(None, points))) > 1:
            advice = "list the depots in a table of their own"
            raise self._table.error(f"names {len(distinct)} places for the depot; {advice}")
        return [self._at(point, "depot") for point in distinct] or stops.depot_rows(
            self._table, self._nodes, names, kinds
        )

    def _from_row(self, row: int) -> int:
        if row not in self._added:
            node = self._table.directory("stop").get(name) if (name := self.rows[row].get("name")) else None
            if node is None or self._nodes[node].get("demand"):
                node = len(self._nodes)
                self._nodes.append({})
            self._nodes[node].update(self.rows[row])
            self._added[row] = node
        return self._added[row]

    def _points(self, table: Table, role: str) -> list[tuple[float, float] | None]:
        points = read_point_columns(table, f"{role}_lat", f"{role}_lon") if self._is_on_earth else None
        return [] if points is None else [None if np.isnan(point).any() else tuple(point) for point in points.tolist()]

    def _at(self, point: tuple[float, float], name: str) -> int:
        if point not in self._added:
            self._added[point] = len(self._nodes)
            self._nodes.append({"name": name, "lat": point[1], "lon": point[0]})
        return self._added[point]

    def _knows(self, name: str) -> bool:
        return any(table is not None and table.directory("depot").knows(name) for table in (self._own, self._table))

    def _named(self, name: str, table: Table, row: int | None = None, column: int | None = None) -> int:
        if self._own is not None and (directory := self._own.directory("depot")).knows(name):
            return self._from_row(directory.find(name, table, row, column))
        node = self._table.directory("stop" if row is None else "depot").find(name, table, row, column)
        if row is not None and any(map(self._nodes[node].get, ("demand", "collection", "pickup"))):
            table.warn(f'"{name}" is a depot here, so its load as a stop was left out', row, column)
        return node

    def _terminal(self, given: str | Sequence[float], role: str) -> int:
        """Return the node that an option names. One that is given by its coordinates is added last."""
        point = given if isinstance(given, list | tuple) else None if self._knows(str(given)) else point_of(str(given))
        if point is None:
            return self._named(str(given), self._table)
        axes = ("lat", "lon") if self._is_on_earth else ("x", "y")
        values = point[1::-1] if point[2:] == (True,) and self._is_on_earth else point[:2]
        self._nodes.append({"name": role, **dict(zip(axes, values, strict=False))})
        return len(self._nodes) - 1

    def _put_terminals(self, fleet: Table, vehicles: Rows, has_depot: bool) -> None:
        for role, key in ("depot", "start"), ("start", "start"), ("end", "end"):
            self._put_named(fleet, vehicles, role, key)
        if any("start" in row for row in vehicles) or not self._is_on_earth:
            roles = [("end", "end")]
        else:
            roles = [("depot", "start"), ("end", "end")]
        for role, key in roles:
            points, names = self._points(fleet, role), fleet.names() or ("",) * len(fleet)
            for index, (row, point) in enumerate(zip(vehicles, points, strict=False)):
                if point is not None and key not in row:
                    name = role if len(set(points) - {None}) == 1 else f"{names[index] or index + 1} ({key})"
                    row[key] = self._same_place(point) if has_depot else None
                    row[key] = self._at(point, name) if row[key] is None else row[key]
        if (column := fleet.column("round_trip")) is not None:
            for row, cell, returns in zip(vehicles, fleet.cells(column), fleet.flags(column), strict=True):
                row.update({"open": not returns} if cell != "" and "end" not in row else {})
        self._put_reloads(fleet, vehicles)

    def _same_place(self, point: tuple[float, float]) -> int | None:
        """Return a node without a load at a point, which is the depot that another table has there."""
        idle = (index for index, node in enumerate(self._nodes) if not any(map(node.get, stops.AMOUNTS)))
        return next((at for at in idle if (self._nodes[at].get("lon"), self._nodes[at].get("lat")) == point), None)

    def _put_named(self, fleet: Table, vehicles: Rows, role: str, key: str) -> None:
        if not fleet.has(role):
            return
        texts = fleet.texts(column := fleet.candidates(role)[0])
        names = {text for text in texts if not is_blank(text)}
        known = set(filter(self._knows, names))
        open_ends = {name for name in names - known if key == "end" and key_of(name) in _OPEN_ENDS}
        if not (known or open_ends or fleet.is_chosen(role) or self.rows[1:]):
            if len(names) == 1 and key == "start":
                fleet.ignore([column])  # the one depot, by another name
            return
        fleet.require(role)
        nodes = {
            name: self._named(name, fleet, texts.index(name), column)
            for name in sorted(names - open_ends, key=texts.index)
        }
        for row, text in zip(vehicles, texts, strict=True):
            if text in open_ends:
                row["open"] = True
            elif text in nodes:
                if key in row and key == "start":  # it has a depot too, which it returns to
                    row["end"] = row["start"]
                row[key] = nodes[text]

    def _put_reloads(self, fleet: Table, vehicles: Rows) -> None:
        """A cell says yes or no, names depots, or under a plural says how many."""
        if (column := fleet.column("reloads")) is None:
            return
        is_count = key_of(fleet.labels[column]) == "reloads"
        for index, (row, text) in enumerate(zip(vehicles, fleet.texts(column), strict=True)):
            if is_count and is_whole_number(text):
                row["max_reloads"] = int(text)
            elif (
                not is_blank(text) and (answer := answer_of(text)) is not None and not self._is_numbered(fleet, column)
            ):
                row["reloads"] = answer
            elif not is_blank(text):
                names = [text] if self._knows(text) else entries(text)
                row["reloads"] = [self._named(name, fleet, index, column) for name in names]

    @staticmethod
    def _is_numbered(fleet: Table, column: int) -> bool:
        """Under "reload depot", a 1 is no yes."""
        return "depot" in fleet.words(column) and all(text.isdecimal() for text in fleet.texts(column) if text)
