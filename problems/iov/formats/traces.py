"""A trace of vehicles, gathered into cells and periods, and a table of the units."""

import datetime
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import EARTH_RADIUS_KM, Places
from agileopt.files.columns import times
from agileopt.files.columns.coordinates import need_places, read_places
from agileopt.files.inputs.collection import Tables
from agileopt.files.sources.documents import Amount, convert
from agileopt.files.sources.source import Source
from agileopt.files.table.roles import PLACED, Role, TableRole, settings_role
from agileopt.files.table.tables import Table
from agileopt.files.text import clock
from agileopt.files.text.headers import text_of
from agileopt.files.text.numbers import readings
from agileopt.problems.iov.formats import sumo
from agileopt.problems.iov.formats.document import Positive, Rules
from agileopt.problems.iov.model import MAX_PERIODS, Instance, require_size
from agileopt.problems.uflp import model as uflp
from agileopt.problems.uflp.formats.roles import AVAILABLE, CAPACITY, FIXED, OPENING_COST
from agileopt.problems.uflp.formats.tables import fixed_states

TABLES = (
    TableRole(
        "trace",
        "where each vehicle was, and when",
        "trace, traces, traffic, vehicles, fcd",
        (
            *PLACED,
            Role(
                "time",
                "time",
                "time, t, timestamp, timestep, timestep time, seconds, datetime",
                "moment",
                "time",
                "date time",
                "gps recorded utc",
                "duration",
            ),
            Role("date", "day", "date", "date"),
            Role(
                "vehicle",
                "vehicle",
                "vehicle, vehicle id, veh, car, car id",
                "text",
                beside="id name count",
                vague="id, taxi, bus, device, track, trip, plate",
            ),
            Role("motion", "speed or heading", "speed, heading, angle", is_rule=False),
        ),
        "vehicle",
        also="gps, positions, trajectories, tracks",
        telling="time places",
    ),
    TableRole(
        "units",
        "the roadside units",
        "units, rsus, rsu, roadside units, sites, facilities",
        (
            *PLACED,
            Role(
                "energy", "energy", f"energy, power, {OPENING_COST.names}", quantity="energy", beside="consumption use"
            ),
            FIXED,
            AVAILABLE,
            CAPACITY.but(also="max demand, max vehicles", beside="max vehicle"),
        ),
        "unit rsu site",
        also="stations, antennas",
        telling="places -time",
    ),
    settings_role(
        *(
            Role(name, name.replace("_", " "), name.replace("_", " "), quantity="share")
            for name in Rules.__struct_fields__
            if name != "radio_range"
        ),
        Role("radio_range", "radio range", "radio range", quantity="distance", also="radius"),
    ),
)
DEFAULT_ENERGY, DEFAULT_PERIOD = 50.0, 300.0
CELLS_PER_RANGE = 7
SECONDS_PER_DAY = 86_400
NIGHT_GAP = 20 * 3600  # a trace with so long a pause within a day surely goes past midnight
MOST_DAYS = 31  # of a trace whose times could be day numbers


def read_trace(
    source: Source,
    given: dict[str, Any],
    units: Any = None,
    period: float = DEFAULT_PERIOD,
    cell: float | None = None,
    energy: float | None = None,
    geographic: bool = False,
    reads_capacities: bool = True,
) -> Instance:
    tables = Tables(source, TABLES, {"units": units})
    tables.assign([sumo.read_fcd(source.text or "", source.origin, geographic)] if sumo.is_xml(source.text) else None)
    table = tables["trace"]
    stamped = [at for at in table.unclaimed_columns() if all(map(_is_stamp, table.sample(at)))]
    if not table.has("time") and len(stamped) == 1:
        table.infer(stamped[0], "time", is_sure=True)
    table.need("time", "vehicle")
    for located in filter(None, (table, tables.get("units"))):
        need_places(located)
    tables.refuse_missing()
    source.context.use_unit("distance", "m")
    stated = tables.settings(Rules.__struct_fields__)
    rules, period = convert({**stated, **given}, Rules, "the options"), convert(period, Positive, "the period")
    cell = convert(rules.radio_range / CELLS_PER_RANGE if cell is None else cell, Positive, "the cell")
    if not len(table):
        raise table.error("holds no vehicle")
    slots = np.floor(_seconds(table, table.require("time")) / period)
    vehicles, positions = table.filled_texts(table.require("vehicle")), read_places(table)
    assert positions is not None
    if (periods := slots.max() - slots.min() + 1) > MAX_PERIODS:
        raise table.error(
            f"spans {periods:,.0f} periods of {period:g} s, past the limit of {MAX_PERIODS:,}; raise --period"
        )
    cell_of, cells = _gathered(positions, cell)
    source.notes.append(f"Vehicles are counted in {len(cells):,} cells of {cell:g} m, for periods of {period:g} s.")
    energy = None if energy is None else convert(energy, Amount, "the energy")
    network = _network(source, tables.get("units"), cells, energy, rules.radio_range)
    require_size(source.origin, network.facility_count, len(cells), int(periods))
    capacities = _capacities(tables.get("units"), reads_capacities)
    return Instance(
        network=network,
        demands=_demands((slots - slots.min()).astype(np.intp), vehicles, cell_of),
        keep_factor=rules.keep_factor,
        on_before=np.zeros(network.facility_count, bool),
        service=rules.service(),
        period_seconds=period,
        start_seconds=float(slots.min() * period % SECONDS_PER_DAY),
        capacities=None if capacities is None else np.tile(capacities, (int(periods), 1)),
    )


def _capacities(table: Table | None, is_wanted: bool) -> NDArray[np.float64] | None:
    if table is None:
        return None
    if not is_wanted:
        table.ignore(table.candidates("capacity"))
        return None
    if (column := table.column("capacity")) is None:
        return None
    if re.search(r"[mkg]b|bit|byte|hz", text_of(table.labels[column]), re.IGNORECASE):
        table.warn(
            "seems to be a bandwidth, and was read as the vehicles that a unit serves in a period", column=column
        )
    return table.numbers(column, blank=np.inf, quantity="")


def _is_stamp(cell: Any) -> bool:
    return not readings(cell) and clock.is_moment(cell)


def _seconds(table: Table, column: int) -> NDArray[np.float64]:
    """Read seconds, times of day, or dates with times."""
    cells = table.cells(column)
    if readings(cells[0]) or not clock.is_moment(cells[0]):
        return _counted_seconds(table, column)
    known = _moments(table, column)
    seconds = np.array([known[cell] for cell in cells])
    if seconds.max() < SECONDS_PER_DAY and (day := table.column("date")) is not None:
        days = _moments(table, day)
        return seconds + [days[cell] for cell in table.cells(day)]
    moments = np.unique(seconds)
    if moments[-1] < SECONDS_PER_DAY and (gaps := np.diff(moments)).max(initial=0) > SECONDS_PER_DAY / 2:
        if gaps.max() < NIGHT_GAP:
            table.warn("has no dates, and was read as going past midnight", column=column)
        seconds += SECONDS_PER_DAY * (seconds <= moments[gaps.argmax()])
    return seconds


def _counted_seconds(table: Table, column: int) -> NDArray[np.float64]:
    unit, numbers = table.stated_unit(column, "time"), table.numbers(column, quantity="time trace")
    if unit:
        return numbers * round(60_000 * table.context.units.pop("time trace").size) / 1000
    first, span = float(numbers.min()), float(np.ptp(numbers))
    if clock.is_day_number(first) and span < MOST_DAYS and (numbers % 1).any():
        table.warn(
            "was read as a spreadsheet's day numbers; if it counts seconds, put (s) in the header", column=column
        )
        return np.round(numbers * SECONDS_PER_DAY, 2)
    return numbers / 1000 if times.UNIX_SECONDS[0] < first / 1000 < times.UNIX_SECONDS[1] else numbers


def _moments(table: Table, column: int) -> dict[Any, float]:
    """Return each distinct cell in seconds: since midnight, or since 1970 if it has a date."""
    cells = table.cells(column)
    stamps, is_guess = times.dates_of(cells)
    if is_guess:
        table.warn("its dates could have the day or the month first, and were read as the shorter span", column=column)
    known = {
        cell: (one if one.tzinfo else one.replace(tzinfo=datetime.UTC)).timestamp() for cell, one in stamps.items()
    }
    for cell in (cell for cell in dict.fromkeys(cells) if cell not in stamps):
        if (minutes := clock.minutes_of(cell)) is None:
            raise table.error(
                f'"{text_of(cell)}" is no time like 9:30:15 or 2026-03-01 09:30:15', cells.index(cell), column
            )
        known[cell] = round(60 * minutes, 6)
    return known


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
    sites = _gathered(cells, spacing)[1] if table is None else read_places(table)
    assert sites is not None
    if sites.geographic != cells.geographic:
        raise source.error('one of the trace and the units has "lat, lon" and the other "x, y"; they must agree')
    free, costs = np.zeros(len(sites), bool), np.full(len(sites), DEFAULT_ENERGY if energy is None else energy)
    network = uflp.Instance(
        opening_costs=costs,
        demands=np.ones(len(cells)),
        fixed_open=free,
        fixed_closed=free,
        facility_places=sites,
        customer_places=cells,
    )
    column = None if table is None or energy is not None else table.column("energy")
    if column is None and energy is None:
        source.notes.append(f"Each unit uses an --energy of {DEFAULT_ENERGY:g} in a period.")
    if table is None:
        source.notes.append(f"No --units are given, so there is one in each square of {spacing:g} m that has traffic.")
        return network
    fixed, names = fixed_states(table), table.names()
    table.ignore(table.candidates("energy"))
    costs = costs if column is None else table.numbers(column)
    return replace(
        network, opening_costs=costs, fixed_open=fixed == "open", fixed_closed=fixed == "closed", facility_names=names
    )
