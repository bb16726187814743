"""The kernels' distances and neighbours. Legs are rounded up, at about 2^-36 of the longest."""

import math
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import EARTH_RADIUS_KM, ROUNDINGS, rounded
from agileopt.base.scaling import power_of_two_scale
from agileopt.base.slices import row_blocks
from agileopt.kernel.backend import upload_record
from agileopt.model.memo import Memo, same
from agileopt.problem import Engine
from agileopt.problems.routing.matrices import StraightLines, longest_leg, nearest_columns, small_blocks, transposed
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.search.kernels.neighbours import BLOCKS, Sweep, find_neighbours
from agileopt.problems.vrp.search.kernels.problem_data import (
    CHORD,
    NEIGHBOUR_SHIFT,
    NEIGHBOURS,
    NO_ROAD,
    Neighbours,
    Roads,
)
from agileopt.problems.vrp.search.scaling import NOTHING

LEG_BITS, GRID_BITS = 36, 29  # of the longest leg, and of a coordinate
MOST_HEADROOM = 2**16  # times the longest leg; more would leave the legs too few bits
MOST_DECIMALS = 6  # of a distance that are kept exact
ARC_PER_CHORD = 1.6  # a bound: half a circle is π/2 times its diameter
NO_ROWS = np.empty(0, np.int32)
NO_MASK = -1  # as `Roads.rounding_mask`
GRID_ERROR = 2  # grid units by which rounding both ends can shorten a distance
ROUNDING_MARGIN = 1 - 1e-15  # so that a product which should be whole is not rounded up
MATRIX_NODES = 400  # up to which looking a leg up is quicker than working it out
FUTURE_MATRIX_NODES = 2 * NEIGHBOURS  # up to which a matrix takes no more memory than the neighbours' lists
SWEEP_SHARE_BITS = 8  # a sweep from one stop counts as 2^-this of a row of a matrix


class Geography(NamedTuple):
    roads: Roads
    neighbours: Neighbours
    scale: float  # the kernels' units in one of the user's distance
    time_scale: float
    outward: NDArray[np.int64]  # by node, up to the reloads: from the nearest depot that vehicles start at
    homeward: NDArray[np.int64]
    is_symmetric: bool
    has_missing_roads: bool = False


class Tables(NamedTuple):
    roads: Roads
    shorter: NDArray[np.int64]  # between two places: the least of both directions and of all profiles
    outward: NDArray[np.int64]  # these two, by place
    homeward: NDArray[np.int64]
    scale: float
    time_scale: float
    is_symmetric: bool
    has_missing_roads: bool
    headroom: float  # that fits as well as any leg


def geography_of(
    instance: Instance, engine: Engine, places: NDArray[np.intp], first_reload: int, headroom: float
) -> Geography:
    """`headroom` is a distance that must fit the range as well as any leg."""
    starts, ends = _terminals(instance)
    points = None if instance.places is None else (instance.places.points, instance.places.geographic)
    inputs = (
        points,
        instance.distances,
        instance.durations,
        instance.matrix_rows,
        instance.end,
        instance.rounding,
        instance.speed,
    )
    profiles = tuple(map(instance.profiles.get, profiles_in_use(instance)))
    key = *inputs, profiles, places.tobytes(), first_reload, math.frexp(headroom)[1], starts, ends
    known = engine.memo.notes.get("geography")
    if not (known and same(known[0], key)):
        if instance.distances is not None and instance.is_future:
            geography = _in_shared_tables(instance, engine.memo, places, first_reload, headroom)
        elif instance.distances is not None:
            geography = _in_tables(_tables(instance, places, headroom), slice(first_reload))
        elif first_reload <= (FUTURE_MATRIX_NODES if instance.is_future else MATRIX_NODES):
            geography = _straight(instance, engine.memo, places, first_reload, headroom)
        else:
            geography = _on_grid(instance, engine, places, first_reload, headroom)
        if (starts, ends) != ((instance.depot,), (instance.default_end,)):
            stops = places[:first_reload]
            outward = np.min([instance.open_legs(start, stops)[0] for start in starts], axis=0)
            homeward = np.min([instance.open_legs(stops, end)[0] for end in ends], axis=0)
            outward[0] = homeward[0] = 0
            geography = geography._replace(
                outward=_scaled_legs(outward, geography.scale),
                homeward=_scaled_legs(homeward, geography.scale),
                is_symmetric=False,
            )
        known = engine.memo.notes["geography"] = key, geography
    return known[1]


def profiles_in_use(instance: Instance) -> list[str]:
    """The instance's own comes first. Whatever needs only an idea of the distances takes that."""
    return [instance.profile, *sorted({vehicle.profile for vehicle in instance.fleet} - {instance.profile})]


def _terminals(instance: Instance) -> tuple[tuple[int, ...], tuple[int, ...]]:
    starts = {vehicle.start for vehicle in instance.fleet if not vehicle.under_way} or {instance.depot}
    return tuple(sorted(starts)), tuple(sorted({vehicle.end for vehicle in instance.fleet}))


def _scale_for(longest: float, headroom: float, steps: int | None = None) -> float:
    """By default, as many decimals as fit are exact, so that a route of such legs can be exactly at a limit."""
    span = max(longest, min(headroom, longest * MOST_HEADROOM) if longest else headroom)
    decimals = (digits for digits in range(MOST_DECIMALS + 1) if span * 10**digits < 2 ** (LEG_BITS - 1))
    steps = steps or 5 ** max(decimals, default=0)  # the power of two supplies the other factor of ten
    return steps * power_of_two_scale(steps * span, LEG_BITS)


def _scaled_legs(values: NDArray[np.float64], scale: float) -> NDArray[np.int64]:
    scaled = values * (scale * ROUNDING_MARGIN)
    return np.where(scaled > 1 << LEG_BITS, NO_ROAD, np.ceil(scaled)).astype(np.int64)


def _tables(instance: Instance, nodes: NDArray[np.intp], headroom: float) -> Tables:
    count, views = len(nodes), list(map(instance.for_profile, profiles_in_use(instance)))
    blocks = [slice(first, first + count) for first in range(0, count * len(views), count)]  # of each profile's rows
    tables = [np.empty((count * len(views), count)) for _ in range(2 if instance.has_own_times else 1)]
    for view, own in zip(views, blocks, strict=True):
        for rows in row_blocks(count, count):
            for table, legs in zip(tables, view.legs(nodes[rows, None], nodes), strict=False):
                table[own][rows] = legs
        for table, to_end in zip(tables, view.open_legs(nodes, instance.default_end), strict=False):
            table[own, 0] = to_end
            np.fill_diagonal(table[own], 0)
    longest = list(map(longest_leg, tables))
    scale = _scale_for(longest[0], headroom)
    matrix, times, time_scale = np.empty(tables[0].shape, np.int64), NOTHING, scale / instance.time_per_distance
    if instance.has_own_times:
        times, time_scale = np.empty_like(matrix), _scale_for(longest[1], headroom * instance.time_per_distance)
    for rows in row_blocks(*matrix.shape):
        matrix[rows] = _scaled_legs(tables[0][rows], scale)
        if len(times):
            times[rows] = _scaled_legs(tables[1][rows], time_scale)
            matrix[rows][times[rows] == NO_ROAD] = NO_ROAD
    least = reduce(np.minimum, [matrix[own] for own in blocks])
    shorter, is_symmetric = transposed(least), len(views) == 1
    for rows in row_blocks(count, count):
        is_symmetric &= np.array_equal(least[rows], shorter[rows])
        shorter[rows] = np.minimum(least[rows], shorter[rows])
    if scale == time_scale and np.array_equal(matrix, times):  # each look-up would be made twice
        times = NOTHING
    roads, has_gaps = _matrix_roads(matrix, times), matrix.max() == NO_ROAD
    outward, homeward, fitting = least[0].copy(), least[:, 0].copy(), max(headroom, longest[0])
    return Tables(roads, shorter, outward, homeward, scale, time_scale, is_symmetric, has_gaps, fitting)


def _in_tables(tables: Tables, stops: Any) -> Geography:
    """`stops` selects the rows of node 0 and of the stops."""
    shorter = tables.shorter[stops][:, stops]
    return Geography(
        roads=tables.roads,
        neighbours=_neighbours(shorter, shorter[0]),
        scale=tables.scale,
        time_scale=tables.time_scale,
        outward=tables.outward[stops],
        homeward=tables.homeward[stops],
        is_symmetric=tables.is_symmetric,
        has_missing_roads=tables.has_missing_roads,
    )


def _in_shared_tables(
    instance: Instance, memo: Memo, nodes: NDArray[np.intp], first_reload: int, headroom: float
) -> Geography:
    """Futures have the same matrices, so those are scaled once. Row 0 is for the ends of routes, and theirs follow."""
    assert instance.distances is not None and instance.matrix_rows is not None
    matrix, tables = memo.notes.get("shared tables", (None, None))
    if matrix is not instance.distances or headroom > tables.headroom:
        depot, end = (
            None if node is None else int(instance.matrix_rows[node]) for node in (instance.depot, instance.end)
        )
        by_place, every = replace(instance, matrix_rows=None, end=end), np.arange(len(instance.distances))
        tables = _tables(by_place, np.array([depot, *every]), 2 * headroom)
        memo.notes["shared tables"] = instance.distances, tables
    rows = np.append(0, 1 + instance.matrix_rows[nodes[1:]]).astype(np.int32)
    return _in_tables(tables._replace(roads=tables.roads._replace(rows=rows)), rows[:first_reload])


def _straight(instance: Instance, memo: Memo, nodes: NDArray[np.intp], first_reload: int, headroom: float) -> Geography:
    """As `_tables`, for straight lines. They have no gaps, and only the way to the end makes them asymmetric."""
    assert instance.places is not None
    lines = memo.notes["straight lines"] = StraightLines(instance.places[nodes], memo.notes.get("straight lines"))
    table, homeward = rounded(lines.distances, instance.rounding), instance.open_legs(nodes, instance.default_end)[0]
    homeward[0] = 0
    scale = _scale_for(max(float(table[:, 1:].max(initial=0)), float(homeward.max())), headroom)
    matrix = np.empty(table.shape, np.int64)
    for rows in small_blocks(len(nodes)):
        matrix[rows] = np.ceil(table[rows] * (scale * ROUNDING_MARGIN))
    matrix[:, 0] = _scaled_legs(homeward, scale)
    outward, back = matrix[0, :first_reload], matrix[:first_reload, 0]
    neighbours = _neighbours(matrix[:first_reload, :first_reload], np.minimum(outward, back))
    roads, is_symmetric = _matrix_roads(matrix, NOTHING), np.array_equal(matrix[0], matrix[:, 0])
    return Geography(roads, neighbours, scale, scale / instance.time_per_distance, outward, back, is_symmetric)


def _matrix_roads(matrix: NDArray[np.int64], times: NDArray[np.int64]) -> Roads:
    return Roads(
        place_count=matrix.shape[1],
        matrix=matrix,
        points=np.empty(0, np.int32),
        factors=np.empty(0),
        homeward=NOTHING,
        rounding_offset=0,
        rounding_mask=NO_MASK,
        times=times,
        rows=NO_ROWS,
    )


def _neighbours(legs: NDArray[np.int64], depot_legs: NDArray[np.int64]) -> Neighbours:
    """`legs` has the shorter direction between any two stops, and `depot_legs` that between the depot and each."""
    count, nodes, distances = len(legs), [], []
    for rows in small_blocks(count):
        shorter = legs[rows] >> NEIGHBOUR_SHIFT
        if not rows.start:
            shorter[0] = depot_legs >> NEIGHBOUR_SHIFT
        shorter.flat[rows.start :: count + 1] = -1  # each stop is its own nearest
        nodes.append(nearest_columns(shorter[:, 1:], np.arange(1, count), NEIGHBOURS))
        distances.append(shorter[np.arange(len(shorter))[:, None], nodes[-1]])
    return Neighbours(
        np.concatenate(nodes), np.maximum(0, np.concatenate(distances)).astype(np.int32), nodes[0].shape[1]
    )


def _on_grid(
    instance: Instance, engine: Engine, nodes: NDArray[np.intp], first_reload: int, headroom: float
) -> Geography:
    """For many stops: the kernels work each leg out from points on a grid, and a sweep finds the neighbours."""
    assert instance.places is not None
    count, space, rule = len(nodes), instance.places[nodes].in_space(), ROUNDINGS[instance.rounding]
    steps, shift = rule or (1, 0.0)  # a length is multiplied by the first, raised by the second and rounded down
    space -= space.min(axis=0)
    if instance.places.geographic or np.ptp(space[:, 1]) > np.ptp(space[:, 0]):
        space = space[:, np.argsort(-space.max(axis=0), kind="stable")]  # the sweep goes along the widest axis
    unit = math.ldexp(1.0, math.frexp(space.max())[1] - GRID_BITS)  # a power of two keeps whole coordinates exact
    grid, chord = np.rint(space / unit), float(np.linalg.norm(space.max(axis=0)))
    outward, homeward = (
        instance.open_legs(instance.depot, nodes)[0],
        instance.open_legs(nodes, instance.default_end)[0],
    )
    scale = _scale_for(max(ARC_PER_CHORD * chord, float(homeward.max())) + bool(rule), headroom, steps)
    factors: list[Any] = [unit * scale]
    if instance.places.geographic:
        chord = min(max(chord, 1.0), 2 * EARTH_RADIUS_KM)
        arc_excess = 2 * EARTH_RADIUS_KM * math.asin(chord / (2 * EARTH_RADIUS_KM)) - chord
        factors.append(arc_excess * (unit / chord) ** 3 * scale)  # right for the longest chord, and never too little
    grid_error = 0 if np.array_equal(grid * unit, space) else math.ceil(GRID_ERROR * factors[CHORD]) + 1
    rounding_offset, rounding_mask = int(not rule) + grid_error, NO_MASK
    if rule and (step := int(scale / steps)):
        rounding_offset, rounding_mask = rounding_offset + int(shift * step), -step
    homeward[0] = 0
    roads = Roads(
        place_count=count,
        matrix=NOTHING,
        points=grid.astype(np.int32),
        factors=np.array(factors),
        homeward=_scaled_legs(homeward, scale),
        rounding_offset=rounding_offset,
        rounding_mask=rounding_mask,
        times=NOTHING,
        rows=NO_ROWS,
    )
    host, rows = engine.host, np.zeros((2, first_reload, NEIGHBOURS), np.int32)
    order = host.upload(1 + np.argsort(grid[1:first_reload, 0], kind="stable").astype(np.int32))
    filled, keys = (
        Neighbours(host.share(rows[0]), host.share(rows[1]), NEIGHBOURS),
        host.allocate(np.int64, BLOCKS * NEIGHBOURS),
    )
    find = host.bind(find_neighbours, Sweep(upload_record(host, roads), order, filled, keys), integers=2)
    for stops in row_blocks(first_reload - 1, count >> SWEEP_SHARE_BITS):
        find(range(BLOCKS), stops.start, stops.stop - stops.start)
    neighbours, time_scale = Neighbours(rows[0], rows[1], NEIGHBOURS), scale / instance.time_per_distance
    out, back = _scaled_legs(outward[:first_reload], scale), roads.homeward[:first_reload]
    return Geography(roads, neighbours, scale, time_scale, out, back, instance.end == instance.depot)
