"""The part of a plan around one stop, copied to the chip so that a step hardly touches global memory.

A subproblem has a *segment* of each of the nearest routes: all of a short route, or else a window on it. A *slot* holds a
node and the leg that leaves it, in 32 bits each, so that one pass of the lanes, or of a CPU's vector unit, prices every
position for a stop. A segment begins with the depot or with the stop before its window. It ends in a CLOSED slot, or in
the planar step in the next segment's depot. Slot 0 is an unused vehicle's. Lengths here only steer the search; the plan's
own are worked out anew when a change is applied.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, lane, spread, sync
from agileopt.kernel.bits import hypotenuse, narrow
from agileopt.kernel.block import INDEX_BITS, block_min_narrow, index_of, value_of
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.instance import NO_PLACE
from agileopt.problems.vrp.search.kernels.problem_data import NEIGHBOURS, ProblemData, Roads, distance_cost, matrix_row
from agileopt.problems.vrp.search.kernels.routes import NO_TYPE, UNASSIGNED, USED, Routes, has_vehicle
from agileopt.problems.vrp.search.kernels.switches import is_general

SLOT_BITS, SEGMENTS = 7, 16
SLOTS = 1 << SLOT_BITS
WINDOW = 30  # stops of a long route
LEAST_SPARE_PERCENT = 30  # of a mean demand, that a route must have free to join a subproblem unruined
TAKEN = NEIGHBOURS << INDEX_BITS  # as the key of a neighbour whose route has had its turn
SLOT_ROUNDING = 16  # the slots in use are a multiple of a CPU's vector
CLOSED = SEGMENTS  # the segment of a slot whose leg takes no stop
LENGTH_BITS = 21  # of the longest leg, so that a cost and a slot fit 31 bits
ROOM_BITS = 16  # dropped from loads
CLOSED_SPARE = -(1 << 30 + ROOM_BITS)  # as a slot's room it still fits 32 bits, and no stop fits it
OUTWARD, INWARD = DIRECTIONS = range(2)
OFFSET, MASK = range(2)  # in `Metric.rounding`


class Metric(NamedTuple):
    """Lengths and times are rounded down, so that a route exactly at a limit keeps it here too."""

    points: Vector  # x, y of each place in a plane; empty if there are tables instead
    rounding: Vector  # what is added to a length, and the mask that then rounds it down
    lengths: Vector  # [place, OUTWARD or INWARD, other place], so that all of a stop's legs lie together
    times: Vector  # likewise; empty if times are lengths
    places: int  # in the tables. They begin at NO_PLACE, and a slot's x is its place's index there
    shift: int  # a length here, shifted left by this, is a cost of the annealer


class Slots(NamedTuple):
    node: Vector
    segment: Vector
    next: Vector  # a slot
    x: Vector
    y: Vector
    next_x: Vector
    next_y: Vector
    length: Vector
    room: Vector  # the spare capacity of the slot's route, shifted by ROOM_BITS; only for the planar step
    time: Vector  # that the leg takes; only for the timed step


class Segments(NamedTuple):
    route: Vector
    first: Vector  # slot
    size: Vector  # the stops that it was given
    anchor: Vector  # the seed's nearest neighbour on it: its rank, then its slot, and then the slot before its cut
    stops: Vector  # of the whole route, as is the rest
    vehicle_type: Vector
    spare: Vector
    is_changed: Vector


class Subproblem(NamedTuple):
    slots: Slots
    segments: Segments
    keys: Vector  # of the seed's neighbours, and then of the removed stops
    removed: Vector  # their number
    queue: Vector  # their slots, in the order of insertion


class Selection(NamedTuple):
    """What a subproblem is to hold."""

    seed: int
    ruined: int  # the nearest routes, which lose a string
    extra: int  # the routes that are tried after those
    mean_demand: int
    usual_slots: int  # only routes that are ruined may take more
    reserved: int  # the slots before the first route's
    unused_type: int  # of the vehicle in slot 0
    most_routes: int


class Extent(NamedTuple):
    slots: int
    segments: int
    ruined: int  # the segments from 1 to this lose a string


def length_of(metric: Metric, across: int, along: int) -> int:
    return narrow((hypotenuse(across, along) + metric.rounding[OFFSET]) & metric.rounding[MASK])


def leg_of(metric: Metric, x: int, y: int, to_x: int, to_y: int) -> tuple[int, int]:
    """Return a leg's length and its time."""
    if not is_general() or len(metric.points) > 0:
        length = length_of(metric, to_x - x, to_y - y)
        return length, length
    entry = table_row(metric, x, OUTWARD) + to_x
    length = narrow(metric.lengths[entry])
    return length, narrow(metric.times[entry]) if len(metric.times) > 0 else length


def length_cost(problem: ProblemData, metric: Metric, vehicle_type: int, length: int) -> int:
    length <<= metric.shift
    return distance_cost(problem.fleet, vehicle_type, length) if is_general() else length


def table_row(metric: Metric, x: int, direction: int) -> int:
    return (2 * x + direction) * metric.places


def link(metric: Metric, slots: Slots, start: int, end: int) -> int:
    """Replace the leg that leaves a slot, and return how much longer the new one is."""
    x, y, old = slots.x[end], slots.y[end], slots.length[start]
    length, time = leg_of(metric, slots.x[start], slots.y[start], x, y)
    if is_general():
        if slots.node[start] | slots.node[end] == DEPOT:  # a route without nodes has no length
            length = time = narrow(0)
        slots.time[start] = time
    slots.next[start], slots.next_x[start], slots.next_y[start], slots.length[start] = end, x, y, length
    return length - old


def locate(roads: Roads, metric: Metric, slots: Slots, slot: int, place: int) -> None:
    if not is_general() or len(metric.points) > 0:
        slots.x[slot], slots.y[slot] = metric.points[2 * place], metric.points[2 * place + 1]
    else:
        slots.x[slot], slots.y[slot] = matrix_row(roads, place) - NO_PLACE, 0


def extract(problem: ProblemData, metric: Metric, routes: Routes, subproblem: Subproblem, wanted: Selection) -> Extent:
    """Copy the routes around a seed stop into the subproblem."""
    slots, segments, fleet = subproblem.slots, subproblem.segments, problem.fleet
    extent = choose_segments(problem, routes, subproblem, wanted)
    for slot in spread(extent.slots):
        slots.node[slot], slots.segment[slot] = DEPOT, CLOSED
    sync()  # the slots are blank before the segments fill them
    for index in spread(extent.segments - 1):
        anchor = problem.neighbours.nodes[wanted.seed * NEIGHBOURS + segments.anchor[index + 1]]
        copy_segment(routes, subproblem, index + 1, anchor)
    if lane() == 0:
        unused = wanted.unused_type
        is_free = has_vehicle(fleet, routes, unused, NO_TYPE) and routes.totals[USED] < wanted.most_routes
        slots.segment[0], segments.route[0], segments.vehicle_type[0] = 0, UNASSIGNED, unused
        segments.first[0] = segments.size[0] = segments.stops[0] = 0
        segments.spare[0] = fleet.capacity[unused] if is_free else CLOSED_SPARE
        segments.spare[CLOSED] = CLOSED_SPARE
    sync()  # every slot has its node
    for slot in spread(extent.slots):
        locate(problem.roads, metric, slots, slot, slots.node[slot])
    if lane() == 0:
        slots.node[extent.slots] = slots.x[extent.slots] = slots.y[extent.slots] = 0
    sync()  # and its point, which the slot before it reads
    if is_general():
        locate_terminals(problem, metric, subproblem, extent)
    for slot in spread(extent.slots):
        slots.length[slot] = 0
        link(metric, slots, slot, slot + 1)
    sync()
    return extent


def locate_terminals(problem: ProblemData, metric: Metric, subproblem: Subproblem, extent: Extent) -> None:
    slots, segments = subproblem.slots, subproblem.segments
    for segment in spread(extent.segments):
        first, vehicle_type = segments.first[segment], segments.vehicle_type[segment]
        end = first + segments.size[segment] + 1
        if slots.node[first] == DEPOT:
            locate(problem.roads, metric, slots, first, problem.fleet.start[vehicle_type])
        if slots.node[end] == DEPOT:
            locate(problem.roads, metric, slots, end, problem.fleet.end[vehicle_type])
    sync()


def choose_segments(problem: ProblemData, routes: Routes, subproblem: Subproblem, wanted: Selection) -> Extent:
    """Take routes in the order of the seed's neighbours."""
    keys, segments, ruined = subproblem.keys, subproblem.segments, wanted.ruined
    for rank in spread(NEIGHBOURS):
        keys[rank] = rank << INDEX_BITS | routes.route[problem.neighbours.nodes[wanted.seed * NEIGHBOURS + rank]]
    slots, count, route = wanted.reserved, 1, UNASSIGNED
    for turn in range(ruined + wanted.extra):
        nearest = narrow(TAKEN)
        for rank in spread(NEIGHBOURS):
            key = keys[rank] = narrow(TAKEN) if narrow(index_of(keys[rank])) == narrow(route) else narrow(keys[rank])
            nearest = min(nearest, key)
        nearest = narrow(block_min_narrow(nearest))
        if nearest == TAKEN or count == SEGMENTS:
            break
        route = index_of(nearest)
        stops, spare = routes.stops[route], routes.spare[route]
        size = stops if stops <= WINDOW + 2 else WINDOW
        # With a shared depot, a window needs a slot for the segment before it to end in.
        skipped = int(size < stops and not is_general())
        needed = skipped + size + (2 if size < stops or is_general() else 1)
        if slots + needed >= (SLOTS if turn < ruined else wanted.usual_slots):
            ruined = min(ruined, turn)
            break
        if turn < ruined or spare >= wanted.mean_demand * LEAST_SPARE_PERCENT // 100:
            if lane() == 0:
                segments.route[count], segments.anchor[count] = route, value_of(nearest)
                segments.stops[count], segments.spare[count] = stops, spare
                segments.first[count], segments.size[count] = slots + skipped, size
                segments.vehicle_type[count] = routes.vehicle_type[route] if is_general() else 0
            slots, count = slots + needed, count + 1
    return Extent((slots + SLOT_ROUNDING) & -SLOT_ROUNDING, count, min(ruined, count - 1))


def copy_segment(routes: Routes, subproblem: Subproblem, segment: int, anchor: int) -> None:
    slots, segments = subproblem.slots, subproblem.segments
    slot, size, node = segments.first[segment], segments.size[segment], routes.first[segments.route[segment]]
    if size < segments.stops[segment]:
        node = anchor
        for _ in range(size >> 1):
            node = node if routes.before[node] == DEPOT else routes.before[node]
        slots.node[slot] = routes.before[node]
    slots.segment[slot], last = segment, slot + size
    while node != DEPOT and slot < last:
        slot += 1
        slots.node[slot], slots.segment[slot] = node, segment
        if node == anchor:
            segments.anchor[segment] = slot
        node = routes.after[node]
    if node != DEPOT:
        slots.node[slot + 1] = node
    segments.size[segment] = slot - segments.first[segment]
