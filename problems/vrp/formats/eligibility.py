"""Which vehicles may serve a stop, by skills and by name, and which stops come first."""

import re

from agileopt.files.table.tables import Table
from agileopt.files.text.cells import answer_of, is_blank
from agileopt.files.text.headers import english_key, name_key, text_of
from agileopt.files.text.numbers import plain_number
from agileopt.problems.vrp.formats.fleet import Rows, put
from agileopt.problems.vrp.model.vehicle_names import names_of_rows

PRIORITIES = {"low": 0, "normal": 1, "standard": 1, "medium": 1, "average": 1, "high": 2, "urgent": 3, "critical": 4}
_NO_DEMAND = {"any", "all", "none"}


def entries(text: str) -> list[str]:
    """Return the items of a cell that lists some."""
    parts = (part.strip(" '\"") for part in re.split(r"[,;|\n]", text.strip("[]{}")))
    return [part for part in parts if not is_blank(part)]


def put_skills(stops: Table, nodes: Rows, fleet: Table, vehicles: Rows) -> None:
    """Without the fleet's skills, the stops' are not used, and that is warned of."""
    spellings: dict[str, str] = {}
    for table, rows in ((fleet, vehicles), (stops, nodes)) if fleet.has("skills") else ():
        if (column := table.column("skills")) is not None:
            for row, text in zip(rows, table.texts(column), strict=False):
                own = [one for one in entries(text) if one.isdigit() or answer_of(one) is not False]
                own = [spellings.setdefault(name_key(one), one) for one in own if name_key(one) not in _NO_DEMAND]
                row.update({"skills": own} if own else {})
    if fleet.has("skills"):
        for vehicle, text in zip(vehicles, fleet.texts(fleet.candidates("skills")[0]), strict=True):
            vehicle.update({"skills": list(spellings.values())} if name_key(text) == "all" else {})


def put_allowed_vehicles(stops: Table, nodes: Rows, fleet: Table, vehicles: Rows) -> None:
    """A name stands for every row of the fleet that has it, so that a type of vehicle will do; or else for one vehicle."""
    if not stops.has("vehicles"):
        return
    directory, rows_of = fleet.directory("vehicle"), dict[str, set[int | str]]()
    for names in directory.names, *directory.aliases:
        for row, name in enumerate(names):
            rows_of.setdefault(name_key(name), set()).add(row)
    rows_of.pop("", None)
    column = stops.candidates("vehicles")[0]
    listed = [[text] if name_key(text) in rows_of else entries(text) for text in stops.texts(column)]
    counts = (row.get("count", 1) for row in vehicles)
    singles = names_of_rows(
        tuple((name_key(name), count) for name, count in zip(fleet.names() or (), counts, strict=False))
    )
    spelt = names_of_rows(tuple(zip(fleet.names() or (), (count for _, count in singles.rows), strict=True)))
    for name in {name_key(name) for names in listed for name in names} - rows_of.keys():
        if vehicle := singles.find(name):
            rows_of[name] = {spelt[vehicle]}
    is_stated = stops.is_chosen("vehicles") or "allowed" in stops.words(column)
    if not (is_stated or any(name_key(name) in rows_of for names in listed for name in names)):
        return
    stops.require("vehicles")
    for row, names in enumerate(listed):
        if unknown := [name for name in names if name_key(name) not in rows_of]:
            if name_key(unknown[0]) not in ("any", "all"):
                raise stops.error(f'there is no vehicle "{unknown[0]}" in {fleet.origin}', row, column)
        elif names:
            nodes[row]["vehicles"] = sorted(set().union(*(rows_of[name_key(name)] for name in names)), key=str)


def put_priorities(table: Table, nodes: Rows) -> None:
    """A column of other words or numbers is not used, and that is warned of."""
    if not table.has("priority"):
        return
    cells = table.cells(table.candidates("priority")[0])
    ranks = {
        cell: PRIORITIES.get(english_key(text_of(cell)), plain_number(cell))
        for cell in set(cells)
        if not is_blank(cell)
    }
    is_numeric = any(english_key(text_of(cell)) not in PRIORITIES for cell in ranks)
    odd = [cell for cell, rank in ranks.items() if rank not in range(101)]
    if odd and not table.is_chosen("priority"):
        return
    column = table.require("priority")
    if odd:
        row = min(map(cells.index, odd))
        raise table.error(
            f'"{cells[row]}" is not a whole number from 0 to 100, or {", ".join(PRIORITIES)}', row, column
        )
    blank = 0 if is_numeric else PRIORITIES["normal"]
    put(nodes, "priority", [int(ranks.get(cell, blank) or 0) for cell in cells])
    if is_numeric:
        table.context.notes.append("If not all stops can be served, those with the greater priority come first.")
