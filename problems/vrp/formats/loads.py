"""The columns of loads and of capacities, brought to the same units."""

from collections.abc import Sequence

from agileopt.files.table.tables import Table
from agileopt.problems.vrp.formats import inference, load_kinds
from agileopt.problems.vrp.formats.fleet import Rows, put
from agileopt.problems.vrp.formats.rows import LOAD_KEYS
from agileopt.problems.vrp.formats.stops import is_pickup

ROOMY = 50  # times all the loads: a capacity that is surely in a smaller unit


def put_loads(stops: Table, nodes: Rows, kinds: Sequence[str], limits: Table | None, vehicles: Rows) -> list[str]:
    """`limits` is the table that has the capacities of the `vehicles`. Return the names of several kinds of load."""
    if several := load_kinds.find_kinds(stops, limits):
        assert limits is not None
        for table, rows, key in (stops, nodes, "demand"), (stops, nodes, "collection"), (limits, vehicles, "capacity"):
            load_kinds.put_amounts(table, rows, key, several)
        for index, kind in enumerate(several):
            amounts = [node["demand"][index] for node in nodes if node.get("demand")]
            capacities = [row["capacity"][index] for row in vehicles if "capacity" in row]
            _warn_of_units(stops, kind.demand, amounts, limits, kind.capacity, [one for one in capacities if one])
    else:
        _put_one_kind(stops, nodes, limits, vehicles)
    for node, kind_of_stop in zip(nodes, kinds, strict=False):
        if kind_of_stop and "demand" in node and is_pickup(kind_of_stop) and not node.get("collection"):
            node["collection"] = node.pop("demand")
    return load_kinds.names_of(stops, several)


def _put_one_kind(stops: Table, nodes: Rows, limits: Table | None, vehicles: Rows) -> None:
    is_fleet = limits is not None and limits.role.name == "fleet"
    if limits is not None and is_fleet:
        inference.infer_loads(stops, limits)
    for key in LOAD_KEYS:
        put(nodes, key, stops.optional_numbers(key))
    if limits is None:
        return
    put(vehicles, "capacity", limits.optional_numbers("capacity"))
    warn_of_units(stops, nodes, limits, vehicles)
    if is_fleet and stops.has("demand") and not limits.has("capacity") and (unused := inference.figure_columns(limits)):
        limits.warn(f"gives no capacity; --column capacity=HEADER would take it from one of {limits.listed(unused)}")


def warn_of_units(stops: Table, nodes: Rows, fleet: Table, vehicles: Rows) -> None:
    demand, capacity = stops.column("demand"), fleet.column("capacity")
    if demand is not None and capacity is not None:
        loads = [node.get("demand", 0) for node in nodes]
        _warn_of_units(stops, demand, loads, fleet, capacity, [row.get("capacity", 0) for row in vehicles])


def _warn_of_units(
    stops: Table, demand: int, loads: list[float], fleet: Table, capacity: int, limits: list[float]
) -> None:
    units, most = (stops.stated_unit(demand, "load"), fleet.stated_unit(capacity, "load")), max(limits, default=0)
    if (unit := units[0] or units[1]) and not all(units) and unit.dimension in ("mass", "volume"):
        table, column = (fleet, capacity) if units[0] else (stops, demand)
        is_remarked = "(" in table.labels[column]  # perhaps a unit that is not known here
        if is_remarked or unit.symbol not in ("kg", "lb") or most < max(loads, default=0) or most > ROOMY * sum(loads):
            table.warn(
                f"has no known unit, and was taken to be in {unit.symbol}; put its unit in the header", column=column
            )


def warn_of_blanks(table: Table, nodes: Rows, unloaded: set[int]) -> None:
    """Warn of a stop whose load was left empty. `unloaded` are the rows that need none."""
    loaded = [bool(node.keys() & LOAD_KEYS) for node in nodes[: len(table)]]
    rows = [row for row, is_loaded in enumerate(loaded) if not is_loaded and row not in unloaded]
    if rows and any(node.get("demand") for node in nodes):
        more = f", and so were {len(rows) - 1:,} more" if len(rows) > 1 else ""
        table.warn(f"is empty, and was read as 0{more}", rows[0], table.column("demand"))


def settle_loads(table: Table, nodes: Rows, has_capacity: bool) -> None:
    notes = table.context.notes
    if any(node.get("collection") and (node.get("demand") or node.get("pickup")) for node in nodes):
        notes.append("A stop both delivers and collects, so collections may come anywhere along a route.")
        for node in nodes:
            if collected := node.pop("collection", 0):
                node["pickup"] = collected + node["pickup"] if node.get("pickup") else collected
    if any(node.get("collection") for node in nodes) and not any(node.get("demand") for node in nodes):
        notes.append("Nothing is delivered, so the collections are the loads, and routes may only collect.")
        for node in nodes:
            node["demand"] = node.pop("collection", 0)
    elif not any(map(table.has, LOAD_KEYS)) and (unused := inference.figure_columns(table)):
        said = table.context.warnings if has_capacity else notes
        said.append(f"No stop has a demand. --demand COLUMN would take it from one of {table.listed(unused)}.")
