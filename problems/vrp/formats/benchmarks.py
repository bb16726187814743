"""VRPLIB's, Solomon's, Li and Lim's and Chao's files, as the JSON form."""

import re
from functools import partial
from typing import Any

import numpy as np

from agileopt.errors import InputError
from agileopt.files.sources.documents import LARGEST
from agileopt.files.sources.source import Source
from agileopt.problems.routing.edge_weights import EdgeWeights
from agileopt.problems.routing.tsplib import CUT_SHORT, Layout, Line, is_tsplib, numbers_in
from agileopt.problems.vrp.formats import vrplib_fleet
from agileopt.problems.vrp.model.instance import require_size

NODE_SECTIONS = {
    "DEMAND": ("demand",),
    "LINEHAUL": ("demand",),
    "BACKHAUL": ("collection",),
    "SERVICE_TIME": ("service_time",),
    "TIME_WINDOW": ("earliest", "latest"),
    "PRIZE": ("penalty",),
    "RELEASE_TIME": ("release",),
}
LOAD_SECTIONS = ("DEMAND", "LINEHAUL", "BACKHAUL")  # with a column for each kind of load
SETTINGS = {
    "VEHICLES": "vehicles",
    "SALESMEN": "vehicles",
    "DISTANCE": "max_duration",
    "SERVICE_TIME": "service_time",
}
GROUP_SECTION = "MUTUALLY_EXCLUSIVE_GROUP_SECTION"  # each line has a group's number, and then its nodes
KEYWORDS = {
    *("NAME", "COMMENT", "TYPE", "DIMENSION", "SCALE", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"),
    *("NODE_COORD_TYPE", "DISPLAY_DATA_TYPE", "CAPACITY"),
    GROUP_SECTION,
    *vrplib_fleet.KEYWORDS,
    *SETTINGS,
    *(f"{name}_SECTION" for name in ("NODE_COORD", "DISPLAY_DATA", "EDGE_WEIGHT", "DEPOT", "PICKUP_AND_DELIVERY")),
    *(f"{name}_SECTION" for name in NODE_SECTIONS),
}
MIXED_TYPES = ("VRPSPD", "VRPSPDTW", "VRPMPD", "VRPMPDTW")  # pickups may come before deliveries
TYPES = (
    *("CVRP", "VRP", "ACVRP", "DCVRP", "ADCVRP", "OVRP", "VRPB", "VRPTW", "CVRPTW", "VRPBTW", "PCVRPTW", "PDPTW"),
    *("HFVRP", "HVRP", "HFVRPTW", "MDVRP", "MDVRPTW", "SDVRP", "SDVRPTW", "MTVRP", "MTVRPTW", "MTVRPTWR"),
    *MIXED_TYPES,
    *("TSP", "ATSP", "TSPTW", "GVRP"),
)
# The last columns of a line with a request, in Li and Lim's files and in a PICKUP_AND_DELIVERY_SECTION.
LOAD, EARLIEST, LATEST, SERVICE, PICKUP, DELIVERY = REQUEST_COLUMNS = range(-6, 0)
_SOLOMON = re.compile(r"\s*(?:.*\n)?\s*VEHICLE\s+NUMBER\s+CAPACITY\s", re.IGNORECASE)
_CHAO = re.compile(r"\s*n[\s;]+\d+\s+m[\s;]+\d+\s+tmax[\s;]")
_LI_AND_LIM = re.compile(r"\s*\d+(?:[ \t]+[\d.]+){1,2}[ \t]*\n\s*0(?:[ \t]+-?[\d.]+){8}[ \t]*(?:\n|$)")


def read_benchmark(source: Source, rounding: str | None = None) -> dict[str, Any] | None:
    """Return None if the text is none of the formats. `rounding` is the user's."""
    text = (source.text or "").replace("\r\n", "\n").replace("\r", "\n")
    if is_tsplib(text):
        return _vrplib(source, Layout(text, source.origin, KEYWORDS), rounding)
    for pattern, reader in (_SOLOMON, _solomon), (_CHAO, _chao), (_LI_AND_LIM, _li_and_lim):
        if pattern.match(text):
            rows = [line.replace(";", " ").split() for line in text.rstrip().split("\n")]
            lines = [Line(number, words, number == len(rows)) for number, words in enumerate(rows, 1) if words]
            return reader(source, lines)
    return None


def _vrplib(source: Source, layout: Layout, rounding: str | None) -> dict[str, Any]:
    kind = layout.word("TYPE", "CVRP")
    if kind not in TYPES:
        raise layout.error("TYPE", f"{kind} is not modelled; {', '.join(TYPES)} are")
    weights = EdgeWeights(layout, rounding)
    require_size(source.origin, layout.dimension(), weights.rounding is None)
    document: dict[str, Any] = {
        name: layout.number(key, whole=name == "vehicles")
        for key, name in SETTINGS.items()
        if key in layout.specifications
    }
    if "CAPACITY" in layout.specifications:
        words = layout.specifications["CAPACITY"].split()
        document["capacity"] = layout.numbers("CAPACITY") if words[1:] else layout.number("CAPACITY")
    nodes, depots = weights.places(), _listed_nodes(layout, "DEPOT_SECTION") or [0]
    _put_sections(layout, kind, nodes)
    _put_groups(layout, kind, nodes)
    document.update(nodes=nodes, rounding=weights.rounding or "none", open=kind == "OVRP", depots=depots)
    vrplib_fleet.put_fleet(layout, document, depots, partial(_positions, layout, _first_number(layout)))
    if kind == "PDPTW":
        lines = layout.by_node("PICKUP_AND_DELIVERY_SECTION", len(REQUEST_COLUMNS), -LARGEST)
        document["pairs"] = _put_requests(source.origin, lines, nodes)
    elif "PICKUP_AND_DELIVERY_SECTION" in layout.sections:
        _put_amounts(layout, kind, nodes)
    if [depot for depot in depots if nodes[depot].pop("service_time", 0)]:
        source.warnings.append("The depot's service time is left out, as in this format's published results.")
    if weights.rounding is None:
        document["distances"] = weights.matrix()
    if "TSP" in kind:
        document.setdefault("vehicles", 1)
    if document.get("max_duration") == 0:  # how some sets write "no limit"
        del document["max_duration"]
    states_decimal_cost = re.fullmatch(r"\d+\.\d*[1-9]\d*", layout.specifications.get("COMMENT", ""))
    if weights.kind == "EUC_2D" and weights.scale == 1 and states_decimal_cost:
        document["rounding"] = "none"
        source.notes.append(
            "The file's comment is a cost with decimals, so unless --rounding says otherwise, distances are not rounded."
        )
    return document


def _put_sections(layout: Layout, kind: str, nodes: list[dict[str, Any]]) -> None:
    names = {key.removesuffix("_SECTION") for key in layout.sections}
    if "PICKUP_AND_DELIVERY_SECTION" not in layout.sections and kind != "PDPTW":
        if "VRPB" in kind:
            names.add("BACKHAUL")
        if kind.endswith("TW"):
            names.add("TIME_WINDOW")
        if ("CAPACITY" in layout.specifications or "CAPACITY" in names) and "LINEHAUL" not in names:
            names.add("DEMAND")
    # LKH lists the backhauls and ends with -1; other files give every node an amount.
    lists_backhauls = any(line.words[-1] == "-1" for line in layout.sections.get("BACKHAUL_SECTION", [])[-1:])
    capacities = [line.words[1:] for line in layout.sections.get("CAPACITY_SECTION", [])]
    kinds = max(1, len(capacities[0] if capacities else layout.specifications.get("CAPACITY", "").split()))
    for name, keys in reversed(NODE_SECTIONS.items()):
        if name in names and not (name == "BACKHAUL" and lists_backhauls):
            key = f"{name}_SECTION"
            width = kinds if name in LOAD_SECTIONS else len(keys)
            for node, values in zip(nodes, layout.values(key, width).tolist(), strict=True):
                node.update(zip(keys, [values] if width > len(keys) else values, strict=True))
    for listed in set(_listed_nodes(layout, "BACKHAUL_SECTION")) if lists_backhauls else ():
        nodes[listed]["collection"] = nodes[listed].pop("demand", 0)
    if kind in MIXED_TYPES or ("VRPB" not in kind and any(map(_delivers_and_collects, nodes))):
        for node in nodes:
            node["pickup"] = node.pop("collection", 0)


def _put_groups(layout: Layout, kind: str, nodes: list[dict[str, Any]]) -> None:
    if kind == "GVRP" and GROUP_SECTION not in layout.sections:
        raise layout.error("TYPE", f"GVRP needs a {GROUP_SECTION}")
    first = _first_number(layout) if GROUP_SECTION in layout.sections else 0
    for line in layout.sections.get(GROUP_SECTION, []):
        label, *members = numbers_in(layout.origin, line)
        for node in _positions(layout, first, GROUP_SECTION, members):
            if nodes[node].setdefault("one_of", f"{label:g}") != f"{label:g}":
                raise layout.error(GROUP_SECTION, f"has node {node + first:g} in two groups")


def _delivers_and_collects(node: dict[str, Any]) -> bool:
    return "collection" in node and all(np.any(node.get(key, 0)) for key in ("demand", "collection"))


def _put_amounts(layout: Layout, kind: str, nodes: list[dict[str, Any]]) -> None:
    """LKH's files for simultaneous pickup and delivery have amounts in the partners' columns."""
    key = "PICKUP_AND_DELIVERY_SECTION"
    if kind not in MIXED_TYPES:
        raise layout.error(key, f"is modelled for the types PDPTW, {', '.join(MIXED_TYPES)}, not for {kind}")
    for node, (_, earliest, latest, service, pickup, demand) in zip(
        nodes, layout.values(key, len(REQUEST_COLUMNS)).tolist(), strict=True
    ):
        node.update(earliest=earliest, latest=latest or None, pickup=pickup, demand=demand)
        node.update({"service_time": service} if service else {})


def _listed_nodes(layout: Layout, key: str) -> list[int]:
    """Return the positions of the nodes that a section names before its -1."""
    listed = [value for line in layout.sections.get(key, []) for value in numbers_in(layout.origin, line, least=-1)]
    return _positions(layout, _first_number(layout), key, [number for number in listed if number != -1])


def _first_number(layout: Layout) -> float:
    numbered = layout.sections.get("NODE_COORD_SECTION") or layout.sections.get("DEMAND_SECTION") or [Line(0, ["1"])]
    return min(numbers_in(layout.origin, line, least=-LARGEST)[0] for line in numbered)


def _positions(layout: Layout, first: float, key: str, numbers: list[float]) -> list[int]:
    count = layout.dimension()
    for number in numbers:
        if not (number.is_integer() and 0 <= number - first < count):
            raise layout.error(key, f"names {number:g}, which is no node")
    return [int(number - first) for number in numbers]


def _put_requests(origin: str, lines: list[Line], nodes: list[dict[str, Any]]) -> list[tuple[int, int, float]]:
    """Return the pairs, from lines that end in a load, a window, a service time, a pickup and a delivery."""
    rows = [numbers_in(origin, line, least=-LARGEST) for line in lines]
    positions, pairs = {row[0]: position for position, row in enumerate(rows)}, []
    for position, (line, row) in enumerate(zip(lines, rows, strict=True)):
        numbers_in(origin, line._replace(words=line.words[EARLIEST:]))
        load, earliest, latest, service, pickup, delivery = row[LOAD:]
        nodes[position].update(earliest=earliest, latest=latest, **{"service_time": service} if service else {})
        where, partner = f"{origin}, line {line.number}", pickup or delivery
        if not partner:
            if load:
                raise InputError(f"{where}: has a load of {load:g}, and names neither a pickup nor a delivery")
            continue
        if partner not in positions:
            raise InputError(f"{where}: its partner {partner:g} is no node" + CUT_SHORT * (partner > rows[-1][0]))
        other = rows[positions[partner]]
        if (pickup and delivery) or other[DELIVERY if pickup else PICKUP] != row[0]:
            raise InputError(f"{where}: node {row[0]:g} and its partner {partner:g} must name only each other")
        if other[LOAD] != -load or (delivery and load < 0):
            raise InputError(f"{where}: a delivery must unload what its pickup loads, not {load:g} and {other[LOAD]:g}")
        if delivery:
            pairs.append((position, positions[delivery], load))
    return pairs


def _li_and_lim(source: Source, lines: list[Line]) -> dict[str, Any]:
    vehicles, capacity, *speed = numbers_in(source.origin, lines[0])
    if speed and speed[0] not in (0, 1):
        source.warnings.append(
            f"{source.origin}, line {lines[0].number}: the speed of {speed[0]:g} is left out, as in this format's "
            "published results; --speed sets one."
        )
    lines, nodes = lines[1 : -1 if lines[-1].words == ["-1"] else None], []
    for position, line in enumerate(lines):
        number, x, y, *_ = numbers_in(source.origin, line, 9, -LARGEST)
        if number != position:
            raise InputError(f"{source.origin}, line {line.number}: expected node {position}, not {number:g}")
        nodes.append({"x": x, "y": y})
    pairs = _put_requests(source.origin, lines, nodes)
    return {"vehicles": int(vehicles), "capacity": capacity, "nodes": nodes, "pairs": pairs}


def _solomon(source: Source, lines: list[Line]) -> dict[str, Any]:
    origin = source.origin
    top = next((index + 1 for index, line in enumerate(lines) if line.words[-1].upper() == "CAPACITY"), None)
    if top is None:
        raise source.error('the figures for "NUMBER CAPACITY" must stand on the line below those words')
    if len(lines) < top + 4:
        raise InputError(f"{origin}, line {lines[-1].number}: the file is cut short before its first node")
    vehicles, capacity = numbers_in(origin, lines[top], 2)
    keys = ("x", "y", "demand", "earliest", "latest", "service_time")
    nodes = []
    for line in lines[top + 3 :]:
        numbers_in(origin, line._replace(words=line.words[3:]))  # only the coordinates may be negative
        nodes.append(dict(zip(keys, numbers_in(origin, line, 1 + len(keys), -LARGEST)[1:], strict=True)))
    return {"vehicles": int(vehicles), "capacity": capacity, "nodes": nodes}


def _chao(source: Source, lines: list[Line]) -> dict[str, Any]:
    origin = source.origin
    count, vehicles, limit = (
        numbers_in(origin, line._replace(words=line.words[1:]), 1)[0] for line in (lines + lines)[:3]
    )
    nodes = [dict(zip(("x", "y", "reward"), numbers_in(origin, line, 3, -LARGEST), strict=True)) for line in lines[3:]]
    if len(nodes) != count or not nodes:
        hint = CUT_SHORT * (len(nodes) < count)
        raise InputError(f"{origin}, line {lines[-1].number}: there are {len(nodes)} points, not {count:g}{hint}")
    return {"vehicles": int(vehicles), "max_duration": limit, "end": len(nodes) - 1, "nodes": nodes}
