"""A trace of vehicles, gathered into cells and periods, and a table of the units."""

import contextlib
import datetime
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.clock import minutes_of
from agileopt.files.documents import Amount, convert
from agileopt.files.references import grids_by_role, read_settings
from agileopt.files.source import Source
from agileopt.files.tables import PLACE_WORDS, Table, text_of
from agileopt.geometry import EARTH_RADIUS_KM, Places
from agileopt.problems.iov.formats import sumo
from agileopt.problems.iov.formats.document import Positive, Rules
from agileopt.problems.iov.model import MAX_PERIODS, Instance, require_size
from agileopt.problems.uflp import model as uflp
from agileopt.problems.uflp.formats.tables import FIXED, OPENING_COST, fixed_states

ROLES = {
    "trace": ("trace", "traces", "traffic", "vehicles", "fcd"),
    "units": ("units", "rsus", "rsu", "roadsideunits", "sites", "facilities"),
    "settings": ("settings", "rules", "parameters"),
}
TIME = ("time", "t", "timestamp", "timestep", "timesteptime", "seconds", "datetime")
VEHICLE = ("vehicle", "vehicleid", "veh", "car", "carid")
ENERGY = (*OPENING_COST, "energy", "power")
DEFAULT_ENERGY, DEFAULT_PERIOD = 50.0, 300.0
CELLS_PER_RANGE = 7
SECONDS_PER_DAY = 86_400


def read_trace(
    source: Source,
    given: dict[str, Any],
    units: Any = None,
    period: float = DEFAULT_PERIOD,
    cell: float | None = None,
    energy: float | None = None,
    geographic: bool = False,
) -> Instance:
    if sumo.is_xml(source.text):
        grids = {} if units is None else grids_by_role(source.another(units), {"units": ROLES["units"]}, {})
        grids["trace"] = sumo.read_fcd(source.text or "", source.origin, geographic)
    else:
        grids = grids_by_role(source, ROLES, {"units": units})
    if "trace" not in grids:
        raise source.error('needs the vehicles: a sheet or file called "trace"')
    stated = read_settings(source, grids.get("settings"), Rules.__struct_fields__)
    rules, period = convert({**stated, **given}, Rules, "the options"), convert(period, Positive, "the period")
    cell = convert(rules.radio_range / CELLS_PER_RANGE if cell is None else cell, Positive, "the cell")
    table = Table(grids["trace"], [*PLACE_WORDS, *TIME, *VEHICLE])
    if not len(table):
        raise table.error("holds no vehicle")
    slots = np.floor(_seconds(table, table.require("time", TIME)) / period)
    vehicles = table.filled_texts(table.require("vehicle", VEHICLE if table.has(VEHICLE) else (*VEHICLE, "id")))
    positions = table.places()
    assert positions is not None
    if (periods := slots.max() - slots.min() + 1) > MAX_PERIODS:
        raise table.error(
            f"spans {periods:,.0f} periods of {period:g} s, past the limit of {MAX_PERIODS:,}; raise --period"
        )
    cell_of, cells = _gathered(positions, cell)
    source.notes += [
        table.note(),
        f"Vehicles are counted in {len(cells):,} cells of {cell:g} m, for periods of {period:g} s.",
    ]
    energy = None if energy is None else convert(energy, Amount, "the energy")
    unit_table = Table(grids["units"], [*PLACE_WORDS, *ENERGY, *FIXED]) if "units" in grids else None
    network = _network(source, unit_table, cells, energy, rules.radio_range)
    require_size(source.origin, network.facility_count, len(cells), int(periods))
    return Instance(
        network,
        _demands((slots - slots.min()).astype(np.intp), vehicles, cell_of),
        rules.keep_factor,
        np.zeros(network.facility_count, bool),
        rules.service(),
        period_seconds=period,
        start_seconds=float(slots.min() * period % SECONDS_PER_DAY),
    )


def _seconds(table: Table, column: int) -> NDArray[np.float64]:
    """Read seconds, times of day, or dates with times."""
    cells = table.cells(column)
    if _moment(cells[0]) is None:
        return table.numbers(column)
    known = {cell: _moment(cell) for cell in set(cells)}
    for row, cell in enumerate(cells if None in known.values() else ()):
        if known[cell] is None:
            raise table.error(f'"{text_of(cell)}" is no time like 9:30:15 or 2026-03-01 09:30:15', row, column)
    return np.array([known[cell] for cell in cells])


def _moment(cell: Any) -> float | None:
    if isinstance(cell, str) and "-" in cell[1:]:
        with contextlib.suppress(ValueError):
            cell = datetime.datetime.fromisoformat(cell)
    if isinstance(cell, datetime.datetime):
        return (cell if cell.tzinfo else cell.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(cell, datetime.date):  # a spreadsheet's midnight
        return _moment(datetime.datetime.combine(cell, datetime.time()))
    return None if (minutes := minutes_of(cell)) is None else round(60 * minutes, 6)


def _gathered(places: Places, metres: float) -> tuple[NDArray[np.intp], Places]:
    """Return each point's square of a grid, and the mean of the points in each square that has any."""
    scale = np.ones(2)
    if places.geographic:
        scale = 1000 * math.radians(EARTH_RADIUS_KM) * np.array([np.cos(np.radians(places.points[:, 1].mean())), 1])
    squares = np.floor(places.points * scale / metres)
    _, square_of, counts = np.unique(squares[:, 0] + 1j * squares[:, 1], return_inverse=True, return_counts=True)
    means = np.column_stack([np.bincount(square_of, axis) / counts for axis in places.points.T])
    return square_of, Places(means, places.geographic)


def _demands(periods: NDArray[np.intp], vehicles: list[str], cells: NDArray[np.intp]) -> NDArray[np.float64]:
    """A vehicle counts once in each period that sees it, shared among its cells as its samples are."""
    numbers: dict[str, int] = {}
    keys = (
        np.array([numbers.setdefault(name.replace("\xa0", " "), len(numbers)) for name in vehicles]) * MAX_PERIODS
        + periods
    )
    _, visit, samples = np.unique(keys, return_inverse=True, return_counts=True)
    demands = np.zeros((periods.max() + 1, cells.max() + 1))
    np.add.at(demands, (periods, cells), 1 / samples[visit])
    return demands


def _network(source: Source, table: Table | None, cells: Places, energy: float | None, spacing: float) -> uflp.Instance:
    sites = _gathered(cells, spacing)[1] if table is None else table.places()
    assert sites is not None
    if sites.geographic != cells.geographic:
        raise source.error('one of the trace and the units has "lat, lon" and the other "x, y"; they must agree')
    free, costs = np.zeros(len(sites), bool), np.full(len(sites), DEFAULT_ENERGY if energy is None else energy)
    network = uflp.Instance(costs, np.ones(len(cells)), free, free, None, sites, cells)
    column = None if table is None or energy is not None else table.find("energy", ENERGY)
    if column is None and energy is None:
        source.notes.append(f"Each unit uses an --energy of {DEFAULT_ENERGY:g} in a period.")
    if table is None:
        source.notes.append(f"No --units are given, so there is one in each square of {spacing:g} m that has traffic.")
        return network
    fixed, names = fixed_states(table), table.names(("unit", "rsu", "site"))
    source.notes.append(table.note())
    costs = costs if column is None else table.numbers(column)
    return replace(
        network, opening_costs=costs, fixed_open=fixed == "open", fixed_closed=fixed == "closed", facility_names=names
    )
