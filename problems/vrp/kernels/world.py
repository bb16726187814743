"""The instance as the kernels see it. Node 0 is where routes start and, as a leg's end, wherever they end."""

from typing import NamedTuple

from agileopt.kernel import Reals, Vector
from agileopt.kernel.bits import narrow, square_root
from agileopt.problems.routing.kernels import DEPOT, Past

NO_ROAD = 1 << 41  # no real leg is a sixteenth as long
MANDATORY = -1  # as a fee
NEIGHBOURS = 40  # that a node has, itself among them, if there are so many
NEAR_BITS = 11  # dropped from the distances to neighbours


class Roads(NamedTuple):
    node_count: int
    matrix: Vector  # [from, to]; if it is empty, the fields up to `mask` stand in for it
    points: Vector  # x, y, z of each node, on a grid
    factors: Reals  # of a chord and of its cube, which makes it an arc
    homeward: Vector
    slack: int  # added before `mask` rounds down
    mask: int
    times: Vector  # [from, to]; empty if times are distances


class Near(NamedTuple):
    nodes: Vector  # for each node a row: itself, then its nearest stops
    apart: Vector  # the shorter way between the two
    length: int  # of a row


class Fleet(NamedTuple):
    """By kind of vehicle."""

    number: Vector
    capacity: Vector
    limit: Vector
    start: Vector
    end: Vector
    zone: Vector
    most_routes: int


class Rules(NamedTuple):
    """By node. The arrays of a rule that is not in use are empty."""

    any: int  # 0: there are only loads, and one kind of vehicle
    service: Vector  # empty if no rule goes by time
    earliest: Vector
    latest: Vector
    collected: Vector
    partner: Vector  # a pickup's delivery; negative, a delivery's pickup; else 0
    parcel: Vector  # what a pair's stop adds to the load
    zone: Vector  # 0: any
    fee: Vector  # for skipping it, or MANDATORY
    rewards: int  # whether fees rank before any distance
    balance: int  # the weight of the longest route's time


class World(NamedTuple):
    roads: Roads
    near: Near
    demand: Vector
    fleet: Fleet
    rules: Rules
    past: Past


def distance(roads: Roads, start: int, end: int) -> int:
    if len(roads.matrix) > 0:
        return roads.matrix[start * roads.node_count + end]
    if end == DEPOT:
        return roads.homeward[start]
    return straight_line(roads, start, end)


def straight_line(roads: Roads, start: int, end: int) -> int:
    """IEEE 754 fixes roots and products to the bit, and there is no sum of reals to fuse."""
    across = narrow(roads.points[3 * start] - roads.points[3 * end])
    along = narrow(roads.points[3 * start + 1] - roads.points[3 * end + 1])
    squared, bulge = across * across + along * along, 0
    if len(roads.factors) > 1:
        up = narrow(roads.points[3 * start + 2] - roads.points[3 * end + 2])
        squared += up * up
        bulge = int(square_root(squared) * float(squared) * roads.factors[1])
    return (int(square_root(squared) * roads.factors[0]) + bulge + roads.slack) & roads.mask


def travel_time(roads: Roads, start: int, end: int, length: int) -> int:
    return roads.times[start * roads.node_count + end] if len(roads.times) > 0 else length


def partner_of(rules: Rules, node: int) -> int:
    return rules.partner[node] if len(rules.partner) > 0 else 0


def collects(rules: Rules, node: int) -> bool:
    return len(rules.collected) > 0 and rules.collected[node] > 0


def fee_of(rules: Rules, node: int) -> int:
    return rules.fee[node] if len(rules.fee) > 0 else MANDATORY


def is_in_zone(world: World, node: int, kind: int) -> bool:
    zone = world.rules.zone[node] if len(world.rules.zone) > 0 else 0
    return zone == 0 or zone == world.fleet.zone[kind]
