"""The columns of loads and of capacities, brought to the same units."""

from collections.abc import Sequence

from agileopt.files.tables import Table
from agileopt.problems.vrp.formats import inference
from agileopt.problems.vrp.formats.fleet import Rows, put
from agileopt.problems.vrp.formats.stops import is_pickup

ROOMY = 50  # times all the loads: a capacity that is surely in a smaller unit


def put_loads(stops: Table, nodes: Rows, kinds: Sequence[str], fleet: Table | None, vehicles: Rows) -> None:
    for key in "demand", "collection":
        put(nodes, key, stops.optional_numbers(key))
    for node, kind in zip(nodes, kinds, strict=False):
        if kind and "demand" in node and is_pickup(kind) and not node.get("collection"):
            node["collection"] = node.pop("demand")
    if fleet is not None:
        put(vehicles, "capacity", fleet.optional_numbers("capacity"))
        doubt_units(stops, nodes, fleet, vehicles)
        if stops.has("demand") and not fleet.has("capacity") and (unused := inference.figure_columns(fleet)):
            fleet.warn(f"gives no capacity; --column capacity=HEADER would take it from one of {fleet.listed(unused)}")


def doubt_units(stops: Table, nodes: Rows, fleet: Table, vehicles: Rows) -> None:
    demand, capacity = stops.column("demand"), fleet.column("capacity")
    if demand is None or capacity is None:
        return
    units = stops.stated_unit(demand, "load"), fleet.stated_unit(capacity, "load")
    if (unit := units[0] or units[1]) and not all(units) and unit.dimension in ("mass", "volume"):
        table, column = (fleet, capacity) if units[0] else (stops, demand)
        loads, most = (
            [node.get("demand", 0) for node in nodes],
            max((row.get("capacity", 0) for row in vehicles), default=0),
        )
        is_remarked = "(" in table.labels[column]  # perhaps a unit that is not known here
        if is_remarked or unit.symbol not in ("kg", "lb") or most < max(loads, default=0) or most > ROOMY * sum(loads):
            table.warn(
                f"has no known unit, and was taken to be in {unit.symbol}; put its unit in the header", column=column
            )


def doubt_gaps(table: Table, nodes: Rows, unloaded: set[int]) -> None:
    """Warn of a stop whose load was left empty. `unloaded` are the rows that need none."""
    loaded = [bool(node.keys() & {"demand", "collection"}) for node in nodes[: len(table)]]
    rows = [row for row, is_loaded in enumerate(loaded) if not is_loaded and row not in unloaded]
    if rows and any(node.get("demand") for node in nodes):
        more = f", and so were {len(rows) - 1:,} more" * (len(rows) > 1)
        table.warn(f"is empty, and was read as 0{more}", rows[0], table.column("demand"))


def settle_loads(table: Table, nodes: Rows, has_capacity: bool) -> None:
    notes = table.context.notes
    for row, node in enumerate(nodes):
        if node.get("demand") and node.get("collection"):
            raise table.error("both delivers and collects, which is not modelled; give each a row of its own", row)
    if any(node.get("collection") for node in nodes) and not any(node.get("demand") for node in nodes):
        notes.append("Nothing is delivered, so the collections are the loads, and routes may only collect.")
        for node in nodes:
            node["demand"] = node.pop("collection", 0)
    elif not (table.has("demand") or table.has("collection")) and (unused := inference.figure_columns(table)):
        said = table.context.warnings if has_capacity else notes
        said.append(f"No stop has a demand. --demand COLUMN would take it from one of {table.listed(unused)}.")
