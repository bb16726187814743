"""The instance as the kernels see it.

Node 0 stands for the start and the end of every route. The stops follow, and then the nodes that a route takes on to
reload. A *place* is what has distances: node 0 with the default start and end, each stop, and then any other depots.
"""

from typing import Any, NamedTuple

from agileopt.kernel import Reals, Vector
from agileopt.kernel.bits import narrow, square_root
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.instance import NO_PLACE
from agileopt.problems.vrp.search.kernels.switches import has_pairs, has_profiles, has_reloads, has_ties, is_general

LONGEST_LEG = 1 << 37  # every real leg is shorter, in the kernels' units
NO_ROAD = LONGEST_LEG  # the length of a leg that cannot be driven; see `rules.missing_roads`
MANDATORY = -1  # as a penalty. A penalty of -k means that leaving the stop out counts as k missing mandatory stops
NEIGHBOURS = 40  # the most in a node's list, counting the node itself
NEIGHBOUR_SHIFT = 11  # low bits dropped from the distances to neighbours, so that those fit 32 bits
AXES = 3  # coordinates of a point
CHORD, CHORD_CUBED = range(2)  # in `Roads.factors`


class Roads(NamedTuple):
    place_count: int
    matrix: Vector  # [profile, from, to]; if it is empty, distances come from the fields up to `rounding_mask`
    points: Vector  # x, y, z of each place, on a grid
    factors: Reals  # scale a chord and, on the globe, its cube. The two terms add up to the arc
    homeward: Vector  # by place: the distance to the default end
    rounding_offset: int  # added before `rounding_mask` rounds down
    rounding_mask: int
    times: Vector  # alike; empty if times are distances
    rows: Vector  # by place: its row and column, in matrices that several searches share; else empty


class Neighbours(NamedTuple):
    nodes: Vector  # for each node a row: itself, then its nearest stops
    distances: Vector  # laid out alike: the shorter of the two directions, shifted by NEIGHBOUR_SHIFT
    length: int  # of a row


class Fleet(NamedTuple):
    """By vehicle type."""

    number: Vector
    capacity: Vector  # for `ProblemData.demand`
    start: Vector  # a place
    end: Vector
    first_row: Vector  # of its profile in the matrices; empty if there is one
    fixed_cost: Vector
    distance_rate: Reals  # the cost of a unit of distance; empty if every route costs its length
    time_factor: Reals  # multiplies travel times; empty if it is 1 for all
    most_routes: int
    is_new: Vector  # marks the types that have not left, where only those share a limit; else empty
    most_new: int  # that limit
    idle_cost: int  # if all vehicles under way drove straight to their ends. Each one's share is off its fixed cost


class Reloads(NamedTuple):
    """Each depot has a pool of nodes, and the pools follow each other."""

    place: Vector  # by node, from the first of them
    is_allowed: Vector  # [vehicle type, pool]
    pools: int
    pool_size: int
    scanned_routes: int  # a small fleet's size, or 0. Its routes take the lowest numbers, and all their ends are tried


class Balance(NamedTuple):
    weight: int  # of the longest route's duration in the cost; 0 if it does not count
    rate: Reals  # empty if that duration ranks before any cost; else its price, in place of the weight
    least: int  # that it can be
    service: Vector  # by node
    elapsed: Vector  # by vehicle type: the duration that it has behind it


class WarmStart(NamedTuple):
    earlier_route: Vector  # by node: its route in the earlier plan, or 0; empty if moves are free
    move_price: int  # for each stop that is on another route


class Ties(NamedTuple):
    """Sets of stops, each as a ring: by node, the next one of its set, or itself. Empty if there is no such set."""

    alternative: Vector  # one of these is served
    companion: Vector  # these must share a route
    surplus_missing: int  # what the stops of groups would count as missing, beyond one for each group


class RuinSize(NamedTuple):
    longest_string: int
    mean_removed: int  # stops in the strings of a step


class ProblemData(NamedTuple):
    node_count: int
    first_reload: int  # the stops are the nodes from 1 up to this
    roads: Roads
    neighbours: Neighbours
    fleet: Fleet
    demand: Vector  # deliveries of the first kind of load. The search prices an excess, so this is not left to a rule
    penalty: Vector  # for skipping a stop; empty if all are MANDATORY
    has_rewards: int  # whether penalties rank before any cost
    partner: Vector  # a pickup's delivery; negative, a delivery's pickup; else 0. Empty without pairs
    phase: Vector  # stops of a later phase are mostly inserted after the others; empty if there is one
    ties: Ties
    reloads: Reloads
    balance: Balance
    warm_start: WarmStart
    ruin_size: RuinSize
    least_violation: int  # is added to any, or no price would drive out a tiny one
    summary_words: int  # that the rules keep for each node
    rules: Any  # see `rules.protocol`
    walks: Any  # what the rules that walk a route share, or 0 without them; see `rules.visits`


def matrix_row(roads: Roads, place: int) -> int:
    return roads.rows[place] if is_general() and len(roads.rows) > 0 and place != NO_PLACE else place


def _matrix_entry(roads: Roads, first_row: int, start: int, end: int) -> int:
    if is_general() and len(roads.rows) > 0:
        start, end = roads.rows[start], roads.rows[end]
    return (first_row + start) * roads.place_count + end


def distance(roads: Roads, start: int, end: int) -> int:
    return _profile_distance(roads, 0, start, end)


def _profile_distance(roads: Roads, first_row: int, start: int, end: int) -> int:
    if len(roads.matrix) > 0:
        return roads.matrix[_matrix_entry(roads, first_row, start, end)]
    if end == DEPOT:
        return roads.homeward[start]
    return straight_line(roads, start, end)


def straight_line(roads: Roads, start: int, end: int) -> int:
    """Return a distance that is the same on every backend.

    IEEE 754 fixes roots and products to the bit, and there is no sum of reals that a compiler could fuse.
    """
    across = narrow(roads.points[AXES * start] - roads.points[AXES * end])
    along = narrow(roads.points[AXES * start + 1] - roads.points[AXES * end + 1])
    squared, arc_excess = across * across + along * along, 0
    if len(roads.factors) > CHORD_CUBED:
        up = narrow(roads.points[AXES * start + 2] - roads.points[AXES * end + 2])
        squared += up * up
        arc_excess = int(square_root(squared) * float(squared) * roads.factors[CHORD_CUBED])
    return (int(square_root(squared) * roads.factors[CHORD]) + arc_excess + roads.rounding_offset) & roads.rounding_mask


def is_reload(problem: ProblemData, node: int) -> bool:
    return has_reloads() and node >= problem.first_reload


def may_reload_at(problem: ProblemData, vehicle_type: int, pool: int) -> bool:
    return problem.reloads.is_allowed[vehicle_type * problem.reloads.pools + pool] > 0


def place_of(problem: ProblemData, node: int, terminals: Vector, vehicle_type: int) -> int:
    if node == DEPOT:
        return terminals[vehicle_type]
    return problem.reloads.place[node - problem.first_reload] if is_reload(problem, node) else node


def leg_length(problem: ProblemData, vehicle_type: int, start: int, end: int) -> int:
    """A route without nodes has no length."""
    if not is_general():
        return distance(problem.roads, start, end)
    origin = place_of(problem, start, problem.fleet.start, vehicle_type)
    destination = place_of(problem, end, problem.fleet.end, vehicle_type)
    if start == end or min(origin, destination) == NO_PLACE:
        return 0
    return _profile_distance(problem.roads, _first_row(problem, vehicle_type), origin, destination)


def legs_go_by_type(problem: ProblemData) -> bool:
    """Tell whether a leg between two stops may differ by vehicle type."""
    return has_profiles() and len(problem.fleet.first_row) > 0


def _first_row(problem: ProblemData, vehicle_type: int) -> int:
    return problem.fleet.first_row[vehicle_type] if legs_go_by_type(problem) else 0


def travel_time(problem: ProblemData, vehicle_type: int, start: int, end: int, length: int) -> int:
    roads, fleet, time = problem.roads, problem.fleet, length
    if len(roads.times) > 0:
        origin = place_of(problem, start, fleet.start, vehicle_type)
        destination = place_of(problem, end, fleet.end, vehicle_type)
        is_driven = start != end and min(origin, destination) != NO_PLACE
        first_row = _first_row(problem, vehicle_type)
        time = roads.times[_matrix_entry(roads, first_row, origin, destination)] if is_driven else 0
    return int(float(time) * fleet.time_factor[vehicle_type]) + 1 if len(fleet.time_factor) > 0 else time


def distance_cost(fleet: Fleet, vehicle_type: int, length: int) -> int:
    return int(float(length) * fleet.distance_rate[vehicle_type]) if len(fleet.distance_rate) > 0 else length


def longest_cost(balance: Balance, duration: int) -> int:
    return int(float(duration) * balance.rate[0]) if len(balance.rate) > 0 else balance.weight * duration


def partner_of(problem: ProblemData, node: int) -> int:
    """Return a pickup's delivery, a delivery's pickup negated, or 0."""
    return problem.partner[node] if has_pairs() and len(problem.partner) > 0 else 0


def has_groups(problem: ProblemData) -> bool:
    return has_ties() and len(problem.ties.alternative) > 0


def next_alternative(problem: ProblemData, node: int) -> int:
    return problem.ties.alternative[node] if has_groups(problem) else node


def next_companion(problem: ProblemData, node: int) -> int:
    return problem.ties.companion[node] if has_ties() and len(problem.ties.companion) > 0 else node


def first_alternative(problem: ProblemData, node: int) -> int:
    """Return the stop that stands for a node's group. A ring rises from it."""
    while next_alternative(problem, node) > node:  # ends: at the ring's last node
        node = next_alternative(problem, node)
    return next_alternative(problem, node)


def penalty_of(problem: ProblemData, node: int) -> int:
    if is_reload(problem, node):
        return 0
    return problem.penalty[node] if is_general() and len(problem.penalty) > 0 else MANDATORY


def is_optional(problem: ProblemData, node: int) -> bool:
    return penalty_of(problem, node) >= 0


def move_cost(problem: ProblemData, node: int, route: int) -> int:
    """Return the warm start's price for having a node on this route."""
    earlier_route = problem.warm_start.earlier_route
    is_moved = is_general() and len(earlier_route) > 0 and 0 < earlier_route[node] != route
    return problem.warm_start.move_price if is_moved else 0
