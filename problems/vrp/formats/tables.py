"""A dispatcher's tables, as the JSON form: stops, and perhaps the fleet, road matrices and the rules."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from agileopt.files import documents
from agileopt.files.grids import Grid
from agileopt.files.references import Directory, LabelledMatrix, grids_by_role, read_settings
from agileopt.files.source import Source
from agileopt.files.tables import PLACE_WORDS, Table, key_of, name_key
from agileopt.geometry import Places
from agileopt.problems.vrp.formats import times
from agileopt.problems.vrp.formats.osrm import read_osrm
from agileopt.problems.vrp.model import require_size

ROLES = {
    "stops": ("stops", "customers", "addresses", "orders", "jobs", "deliveries"),
    "fleet": ("fleet", "vehicles", "vans", "drivers"),
    "distances": ("matrix", "distances", "distancematrix"),
    "durations": ("durations", "times", "traveltimes"),
    "settings": ("settings", "rules", "parameters"),
}
SETTINGS = ("capacity", "vehicles", "max_duration", "service_time", "speed", "skip_cost")
AMOUNTS = {
    "demand": ("demand", "quantity", "qty", "load", "delivery", "weight", "boxes", "parcels", "units"),
    "collection": ("collection", "collect", "backhaul", "returns", "pickup"),
    "reward": ("reward", "score", "prize", "profit"),
    "penalty": ("penalty", "skipcost"),
}
STOP = ("stop", "customer", "client")
SERVICE = ("service", "servicetime", "serviceminutes", "duration", "stoptime")
OPENS = (
    "earliest",
    "from",
    "open",
    "opens",
    "ready",
    "readytime",
    "windowstart",
    "twstart",
    "timefrom",
    "notbefore",
    "start",
)
CLOSES = (
    "latest",
    "to",
    "until",
    "close",
    "closes",
    "due",
    "duetime",
    "duedate",
    "windowend",
    "twend",
    "timeto",
    "deadline",
    "end",
)
WINDOW = ("window", "timewindow", "slot", "timeslot")
KIND, ZONE, MANDATORY = ("type", "kind", "role"), ("zone", "territory"), ("mandatory", "required", "must")
DELIVER_TO = ("deliverto", "destination", "dropoff", "dropoffat")
NOTES = ("address", "street", "phone", "telephone", "contact", "note", "notes", "comment", "comments", "instructions")
VEHICLE, COUNT = ("vehicle", "van", "driver", "type"), ("count", "vehicles", "vans", "quantity", "available")
CAPACITY, SHIFT = ("capacity", "maxload"), ("maxduration", "shift", "shiftlength", "shifthours", "maxtime", "maxhours")
DEPARTURE, BACK_BY = (
    ("departure", "shiftstart", "starttime", *OPENS),
    ("backby", "shiftend", "endtime", "return", *CLOSES),
)
ANSWERS = dict.fromkeys(("yes", "y", "x", "true", "1", "ja"), True) | dict.fromkeys(
    ("", "no", "n", "false", "0", "nein"), False
)
Rows = list[dict[str, Any]]


def read_tables(
    source: Source,
    fleet: Any = None,
    matrix: Any = None,
    durations: Any = None,
    depot: str | Sequence[float] | None = None,
    end: str | Sequence[float] | None = None,
    demand: str | None = None,
    name: str | None = None,
) -> dict[str, Any]:
    reply = source.another(matrix) if matrix is not None else None
    reply = reply if reply and reply.is_document else None
    grids = grids_by_role(
        source, ROLES, {"fleet": fleet, "distances": None if reply else matrix, "durations": durations}
    )
    if "stops" not in grids:
        raise source.error('needs the stops: a sheet or file called "stops"')
    has_matrix = reply is not None or "distances" in grids or "durations" in grids
    words = [
        *PLACE_WORDS,
        *STOP,
        *SERVICE,
        *OPENS,
        *CLOSES,
        *ZONE,
        *(word for words in AMOUNTS.values() for word in words),
    ]
    table = Table(grids["stops"], words)
    require_size(source.origin, len(table), has_matrix)
    places, zones = table.places(required=not has_matrix), dict[str, str]()
    is_real_world = has_matrix if places is None else places.geographic
    nodes = _stops(table, places, demand, zones)
    document: dict[str, Any] = read_settings(source, grids.get("settings"), SETTINGS)
    document["by_clock"] = _add_times(table, nodes, ("earliest", OPENS), ("latest", CLOSES), is_real_world)
    kind, target = table.find("kind", KIND), table.find("pair's delivery", DELIVER_TO)
    names = table.names(STOP, name) or ("",) * len(table)
    _set(nodes, "name", names)
    notes = [
        table.use(column, "note")
        for column, key in enumerate(table.keys)
        if key in NOTES and table.texts(column) != list(names)
    ]
    _set(nodes, "note", [", ".join(filter(None, parts)) for parts in zip(*map(table.texts, notes), strict=True)])
    labels = [
        {key_of(label), key_of(what)}
        for label, what in zip(names, [""] * len(table) if kind is None else table.texts(kind), strict=True)
    ]
    document["depot"] = _terminal(
        table, nodes, places, depot, "depot", [row for row, keys in enumerate(labels) if keys & {"depot", "start"}]
    )
    if end is not None or any("end" in keys for keys in labels):
        document["end"] = _terminal(
            table, nodes, places, end, "end", [row for row, keys in enumerate(labels) if "end" in keys]
        )
    document.update(nodes=nodes, pairs=[] if target is None else _pairs(table, target, nodes, names))
    source.notes.append(table.note())
    _settle_loads(source, table, nodes)
    if "fleet" in grids:
        document["fleet"], by_clock = _fleet(source, grids["fleet"], zones, is_real_world)
        document["by_clock"] |= by_clock
    for role in ("distances", "durations") if reply is None else ():
        if role in grids:
            everyone = [node.get("name", "") for node in nodes]
            document[role] = LabelledMatrix(grids[role], everyone).between(everyone)
    return document | (read_osrm(reply, len(nodes), places) if reply else {})


def _set(rows: Rows, key: str, values: Sequence[Any]) -> None:
    for row, value in zip(rows, values, strict=False):
        if value is not None and value != "" and value == value:  # NaN is an empty cell
            row[key] = value


def _stops(table: Table, places: Places | None, demand: str | None, zones: dict[str, str]) -> Rows:
    nodes = documents.place_rows(places, None, len(table))
    for key, words in AMOUNTS.items():
        if (column := table.find(key, words, demand if key == "demand" else None)) is not None:
            _set(nodes, key, table.numbers(column, blank=math.nan).tolist())
    if (column := table.find("service time", SERVICE)) is not None:
        _set(nodes, "service_time", times.spans(table, column))
    if (column := table.find("mandatory", MANDATORY)) is not None:
        for row, text in enumerate(table.texts(column)):
            if key_of(text) not in ANSWERS:
                raise table.error(f'"{text}" is not yes, no or empty', row, column)
            nodes[row]["mandatory"] = ANSWERS[key_of(text)]
    _add_zones(table, nodes, zones)
    return nodes


def _add_zones(table: Table, rows: Rows, spellings: dict[str, str]) -> None:
    if (column := table.find("zone", ZONE)) is not None:
        _set(rows, "zone", [spellings.setdefault(name_key(zone), zone) for zone in table.texts(column)])


def _add_times(
    table: Table, rows: Rows, opens: tuple[str, Sequence[str]], closes: tuple[str, Sequence[str]], is_real_world: bool
) -> bool:
    """Read windows, from two columns or from one, and tell whether they go by the clock."""
    columns = [table.find(key.replace("_", " "), words) for key, words in (opens, closes)]
    cells = [[""] * len(table) if column is None else table.cells(column) for column in columns]
    if columns == [None, None] and (window := table.find("window", WINDOW)) is not None:
        columns, cells = [window] * 2, list(map(list, zip(*times.halves(table, window), strict=True)))
    by_clock = times.are_clock_times(cells[0] + cells[1], is_real_world)
    for key, column, texts in zip((opens[0], closes[0]), columns, cells, strict=True):
        _set(rows, key, [times.moment(table, cell, row, column or 0, by_clock) for row, cell in enumerate(texts)])
    for index, row in enumerate(rows):
        if row.get(opens[0], 0) > row.get(closes[0], math.inf):
            raise table.error(
                f"{cells[1][index]} is before {cells[0][index]}; write 2 pm, 14:00, or 26:00 for the next day",
                index,
                columns[1],
            )
    return by_clock


def _terminal(table: Table, nodes: Rows, places: Places | None, given: Any, role: str, labelled: list[int]) -> int:
    """Return the row where routes start or end. One that is given by its coordinates is added last."""
    if given is None:
        if len(labelled) != 1:
            raise table.error(
                f'{len(labelled)} rows are the {role}; call one "{role}", or give --{role} its name or place'
            )
        return labelled[0]
    try:
        first, second = map(float, given.split(",") if isinstance(given, str) else given)
    except (ValueError, TypeError):
        return Directory([node.get("name", "") for node in nodes], "stop").find(str(given), table)
    nodes.append(
        {
            "name": role,
            **dict(zip(("lat", "lon") if places and places.geographic else ("x", "y"), (first, second), strict=True)),
        }
    )
    return len(nodes) - 1


def _pairs(table: Table, column: int, nodes: Rows, names: Sequence[str]) -> list[tuple[int, int, float]]:
    """A row that names a destination is a pickup of its quantity. Further loads for one destination get copies of it."""
    directory, pairs, texts = Directory(names, "stop"), [], table.texts(column)
    taken = {row for row, text in enumerate(texts) if text}
    for row in sorted(taken):
        target, quantity = (
            directory.find(texts[row], table, row, column),
            nodes[row].pop("demand", 0) + nodes[row].pop("collection", 0),
        )
        is_terminal = key_of(names[target]) in ("depot", "start", "end")
        if target in taken or is_terminal or nodes[target].get("demand") or nodes[target].get("collection"):
            nodes.append({key: value for key, value in nodes[target].items() if key not in AMOUNTS})
            target = len(nodes) - 1
        taken.add(target)
        pairs.append((row, target, quantity))
    return pairs


def _settle_loads(source: Source, table: Table, nodes: Rows) -> None:
    for row, node in enumerate(nodes):
        if node.get("demand") and node.get("collection"):
            raise table.error("both delivers and collects, which is not modelled; give each a row of its own", row)
    if any(node.get("collection") for node in nodes) and not any(node.get("demand") for node in nodes):
        source.notes.append("Nothing is delivered, so the collections are the loads, and routes may only collect.")
        for node in nodes:
            node["demand"] = node.pop("collection", 0)
    elif not any("demand" in node for node in nodes) and (unused := table.numeric_columns()):
        labels = ", ".join(f'"{table.labels[column]}"' for column in unused)
        source.notes.append(f"No stop has a demand. --demand COLUMN would take it from one of {labels}.")


def _fleet(source: Source, grid: Grid, zones: dict[str, str], is_real_world: bool) -> tuple[Rows, bool]:
    table = Table(grid, [*VEHICLE, *COUNT, *CAPACITY, *SHIFT, *DEPARTURE, *BACK_BY, *ZONE, "name"])
    rows: Rows = [{} for _ in range(len(table))]
    if (column := table.find("count", COUNT)) is not None:
        _set(rows, "count", table.numbers(column, most=1e9, blank=1, whole=True).astype(np.int64).tolist())
    if (column := table.find("capacity", CAPACITY)) is not None:
        _set(rows, "capacity", table.numbers(column, blank=math.nan).tolist())
    if (column := table.find("longest shift", SHIFT)) is not None:
        _set(rows, "max_duration", times.spans(table, column))
    by_clock = _add_times(table, rows, ("departure", DEPARTURE), ("back_by", BACK_BY), is_real_world)
    _add_zones(table, rows, zones)
    _set(rows, "name", table.names(VEHICLE) or ())
    source.notes.append(table.note())
    return rows, by_clock
