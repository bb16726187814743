"""VRPLIB's, Solomon's and Chao's files, as the JSON form."""

import re
from typing import Any

from agileopt.errors import InputError
from agileopt.files.documents import LARGEST
from agileopt.files.source import Source
from agileopt.problems.routing.tsplib import Layout, Line, is_tsplib, numbers_in
from agileopt.problems.vrp.model import require_size

NODE_SECTIONS = {
    "NODE_COORD": ("x", "y"),
    "DISPLAY_DATA": ("x", "y"),
    "DEMAND": ("demand",),
    "LINEHAUL": ("demand",),
    "BACKHAUL": ("collection",),
    "SERVICE_TIME": ("service_time",),
    "TIME_WINDOW": ("earliest", "latest"),
    "PRIZE": ("penalty",),
}
SETTINGS = {"CAPACITY": "capacity", "VEHICLES": "vehicles", "DISTANCE": "max_duration", "SERVICE_TIME": "service_time"}
KEYWORDS = {
    *(
        "NAME",
        "COMMENT",
        "TYPE",
        "DIMENSION",
        "EDGE_WEIGHT_TYPE",
        "EDGE_WEIGHT_FORMAT",
        "NODE_COORD_TYPE",
        "DISPLAY_DATA_TYPE",
    ),
    *SETTINGS,
    *(f"{name}_SECTION" for name in (*NODE_SECTIONS, "EDGE_WEIGHT", "DEPOT")),
}
TYPES = ("CVRP", "VRP", "ACVRP", "DCVRP", "OVRP", "VRPB", "VRPTW", "CVRPTW", "VRPBTW", "PCVRPTW", "TSP", "ATSP")
ROUNDINGS = {"EUC_2D": "nearest", "FLOOR_2D": "down", "EXACT_2D": "none", "EXPLICIT": "none"}
_SOLOMON = re.compile(r"\s*(?:.*\n)?\s*VEHICLE\s+NUMBER\s+CAPACITY\s", re.IGNORECASE)
_CHAO = re.compile(r"\s*n[\s;]+\d+\s+m[\s;]+\d+\s+tmax[\s;]")


def read_benchmark(source: Source) -> dict[str, Any] | None:
    """Return None if the text is none of the formats."""
    text = (source.text or "").replace("\r\n", "\n").replace("\r", "\n")
    if is_tsplib(text):
        return _vrplib(source, Layout(text, source.origin, KEYWORDS))
    if not (reader := _solomon if _SOLOMON.match(text) else _chao if _CHAO.match(text) else None):
        return None
    rows = (line.replace(";", " ").split() for line in text.split("\n"))
    return reader(source.origin, [Line(number, words) for number, words in enumerate(rows, 1) if words])


def _vrplib(source: Source, layout: Layout) -> dict[str, Any]:
    kind = layout.specifications.get("TYPE", "CVRP").upper()
    weights = layout.specifications.get("EDGE_WEIGHT_TYPE", "EUC_2D").upper()
    for key, value, known in ("TYPE", kind, TYPES), ("EDGE_WEIGHT_TYPE", weights, ROUNDINGS):
        if value not in known:
            raise layout.error(key, f"{value} is not modelled; {', '.join(known)} are")
    require_size(source.origin, layout.dimension(), weights == "EXPLICIT")
    document: dict[str, Any] = {
        name: layout.number(key, whole=key == "VEHICLES")
        for key, name in SETTINGS.items()
        if key in layout.specifications
    }
    document.update(
        nodes=_nodes(layout, kind, weights), rounding=ROUNDINGS[weights], open=kind == "OVRP", depot=_depot(layout)
    )
    if weights == "EXPLICIT":
        document["distances"] = layout.matrix()
    if kind.endswith("TSP"):
        document["vehicles"] = 1
    if document.get("max_duration") == 0:  # how some sets write "no limit"
        del document["max_duration"]
    if weights == "EUC_2D" and re.fullmatch(r"\d+\.\d*[1-9]\d*", layout.specifications.get("COMMENT", "")):
        document["rounding"] = "none"
        source.notes.append(
            "The file's comment is a cost with decimals, so unless --rounding says otherwise, distances are not rounded."
        )
    return document


def _nodes(layout: Layout, kind: str, weights: str) -> list[dict[str, Any]]:
    from vrplib.parse import parse_vrplib

    needed = (
        ["NODE_COORD"] * (weights != "EXPLICIT")
        + ["BACKHAUL"] * ("VRPB" in kind)
        + ["TIME_WINDOW"] * kind.endswith("TW")
    )
    needed += ["DEMAND"] * ("CAPACITY" in layout.specifications and "LINEHAUL_SECTION" not in layout.sections)
    names = [name for name in NODE_SECTIONS if name in needed or f"{name}_SECTION" in layout.sections]
    # The library takes rows on trust, and names no line in its errors. So it gets them checked, and in order.
    checked = []
    for name in names:
        lines = layout.by_node(
            f"{name}_SECTION", len(NODE_SECTIONS[name]), -LARGEST if "x" in NODE_SECTIONS[name] else 0
        )
        checked += [f"{name}_SECTION", *(" ".join(line.words) for line in lines)]
    parsed = parse_vrplib("\n".join(checked), compute_edge_weights=False)
    nodes: list[dict[str, Any]] = [{} for _ in range(layout.dimension())]
    for name in reversed(names):
        for node, values in zip(nodes, parsed[name.lower()].reshape(len(nodes), -1).tolist(), strict=True):
            node.update(zip(NODE_SECTIONS[name], values, strict=True))
    return nodes


def _depot(layout: Layout) -> int:
    listed = [
        value
        for line in layout.sections.get("DEPOT_SECTION", [])
        for value in numbers_in(layout.origin, line, least=-1)
    ]
    depots = [value for value in listed if value != -1] or [1]
    if len(depots) > 1:
        raise layout.error("DEPOT_SECTION", f"names {len(depots)} depots, and only one is modelled")
    numbered = layout.sections.get("NODE_COORD_SECTION") or layout.sections.get("DEMAND_SECTION") or [Line(0, ["1"])]
    first = min(float(line.words[0]) for line in numbered)
    if depots[0] - first not in range(layout.dimension()):
        raise layout.error("DEPOT_SECTION", f"names {depots[0]:g}, which is no node")
    return int(depots[0] - first) if listed else 0


def _solomon(origin: str, lines: list[Line]) -> dict[str, Any]:
    top = next(index for index, line in enumerate(lines) if line.words[-1].upper() == "CAPACITY") + 1
    if len(lines) < top + 4:
        raise InputError(f"{origin}, line {lines[-1].number}: the file is cut short before its first node")
    vehicles, capacity = numbers_in(origin, lines[top], 2)
    keys = ("x", "y", "demand", "earliest", "latest", "service_time")
    nodes = []
    for line in lines[top + 3 :]:
        numbers_in(origin, line._replace(words=line.words[3:]))
        nodes.append(dict(zip(keys, numbers_in(origin, line, 7, -LARGEST)[1:], strict=True)))
    return {"vehicles": int(vehicles), "capacity": capacity, "nodes": nodes}


def _chao(origin: str, lines: list[Line]) -> dict[str, Any]:
    count, vehicles, limit = (
        numbers_in(origin, line._replace(words=line.words[1:]), 1)[0] for line in (lines + lines)[:3]
    )
    nodes = [dict(zip(("x", "y", "reward"), numbers_in(origin, line, 3, -LARGEST), strict=True)) for line in lines[3:]]
    if len(nodes) != count or not nodes:
        raise InputError(
            f"{origin}, line {lines[-1].number}: there are {len(nodes)} points, not {count:g}; the file may be cut short"
        )
    return {"vehicles": int(vehicles), "max_duration": limit, "end": len(nodes) - 1, "nodes": nodes}
