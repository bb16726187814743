"""A tour as an array from the depot to the depot, with its basket; and the moves on it."""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Vector,
    block_min,
    block_sum,
    copy,
    fill,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.bits import narrow
from agileopt.problems.tpp.kernels.basket import Appeal, Basket, Offers, empty, leave, tally_losses, visit

NO_ROAD = 1 << 29  # eight times the longest real leg
COST, BEST_COST = 0, 1  # the gauges that both searches have


class Roads(NamedTuple):
    node_count: int
    leaving: Vector  # [from, to]
    arriving: Vector  # [to, from]
    is_symmetric: int


class Tour(NamedTuple):
    nodes: Vector
    length: Vector  # the number of legs
    is_visited: Vector
    is_fresh: Vector  # by node: whether a leg at it has changed since the order was last improved
    basket: Basket


class Scratch(NamedTuple):
    by_node: Vector  # of int32
    sums: Vector  # of int64


class Data(NamedTuple):
    roads: Roads
    offers: Offers
    initial: Vector  # the markets of an earlier route
    temperatures: Vector
    quantiles: Vector
    noise: Vector  # factors in 256ths; a stretch of it at a random place biases a choice
    leg: int  # a typical one


class Run(NamedTuple):
    tour: Tour
    appeal: Appeal
    scratch: Scratch
    gauges: Vector
    best: Vector  # the number of legs, then the markets
    kept: Tour  # the annealer's tour before the step; the paper's search keeps orders here
    company: Vector  # the paper's count of how often two nodes shared a tour


def leg(roads: Roads, start: int, end: int) -> int:
    return roads.leaving[start * roads.node_count + end]


def detour(roads: Roads, start: int, market: int, end: int) -> int:
    return leg(roads, start, market) + leg(roads, market, end) - leg(roads, start, end)


def begin(data: Data, tour: Tour) -> None:
    sync()
    empty(tour.basket)
    visit(data.offers, tour.basket, 0)
    for node in spread(data.roads.node_count):
        tour.is_visited[node] = int(node == 0)
    fill(tour.nodes, 0)
    publish(tour.length, 0, 1)


def cheapest_position(roads: Roads, tour: Tour, market: int) -> int:
    """Return the packed detour and the position that the market would take."""
    choice = NO_MOVE
    for position in spread(tour.length[0]):
        choice = min(choice, pack(detour(roads, tour.nodes[position], market, tour.nodes[position + 1]), position + 1))
    return block_min(choice)


def tabulate_detours(roads: Roads, tour: Tour, detours: Vector) -> None:
    """Work out each market's cheapest detour. Only the lane that wrote one may read it."""
    fill(detours, 2 * NO_ROAD)
    for position in range(tour.length[0]):
        start, end = tour.nodes[position], tour.nodes[position + 1]
        direct, out, back = leg(roads, start, end), start * roads.node_count, end * roads.node_count
        for market in spread(roads.node_count):
            through = narrow(roads.leaving[out + market] + roads.arriving[back + market] - direct)
            detours[market] = min(detours[market], through)


def add(data: Data, tour: Tour, scratch: Scratch, market: int, position: int) -> None:
    length = tour.length[0]
    sync()
    for offset in spread(length + 1 - position):
        scratch.by_node[offset] = tour.nodes[position + offset]
    sync()
    for offset in spread(length + 1 - position):
        tour.nodes[position + 1 + offset] = scratch.by_node[offset]
    if lane() == 0:
        tour.nodes[position], tour.length[0] = market, length + 1
        tour.is_visited[market] = tour.is_fresh[market] = 1
    visit(data.offers, tour.basket, market)
    sync()


def drop(data: Data, tour: Tour, scratch: Scratch, position: int) -> None:
    length, market = tour.length[0], tour.nodes[position]
    sync()
    for offset in spread(length - position):
        scratch.by_node[offset] = tour.nodes[position + 1 + offset]
    sync()
    for offset in spread(length - position):
        tour.nodes[position + offset] = scratch.by_node[offset]
    if lane() == 0:
        tour.length[0], tour.is_visited[market], tour.is_fresh[tour.nodes[position - 1]] = length - 1, 0, 1
    sync()
    leave(data.offers, tour.basket, market, tour.nodes, length - 1)
    sync()


def best_drop(roads: Roads, tour: Tour, losses: Vector, spared: int) -> int:
    """Return the packed change in cost and the position of the market that is missed least."""
    tally_losses(tour.basket, losses)
    choice, nodes = NO_MOVE, tour.nodes
    for before in spread(tour.length[0] - 1):
        market = nodes[before + 1]
        if market != spared:
            choice = min(
                choice, pack(losses[market] - detour(roads, nodes[before], market, nodes[before + 2]), before + 1)
            )
    return block_min(choice)


def rearrange(tour: Tour, scratch: Scratch, first: int, end: int, turn: int) -> None:
    """Rotate a stretch of positions left by `turn`, or reverse it if that is 0."""
    span = end - first
    sync()
    for offset in spread(span):
        source = span - 1 - offset if turn == 0 else offset + turn if offset + turn < span else offset + turn - span
        scratch.by_node[offset] = tour.nodes[first + source]
    sync()
    for offset in spread(span):
        tour.nodes[first + offset] = scratch.by_node[offset]
    sync()


def best_shift(roads: Roads, tour: Tour, first: int, count: int) -> int:
    """Return the packed change in length and the leg into which `count` markets from `first` on are best moved."""
    nodes, choice = tour.nodes, NO_MOVE
    head, tail, before, after = nodes[first], nodes[first + count - 1], nodes[first - 1], nodes[first + count]
    freed = leg(roads, before, head) + leg(roads, tail, after) - leg(roads, before, after)
    for position in spread(tour.length[0]):
        start, end = nodes[position], nodes[position + 1]
        added = roads.arriving[head * roads.node_count + start] + leg(roads, tail, end) - leg(roads, start, end)
        choice = min(choice, NO_MOVE if first - 1 <= position < first + count else (added - freed) << 20 | position)
    return block_min(choice)


def shift(tour: Tour, scratch: Scratch, first: int, count: int, choice: int) -> None:
    target = index_of(choice) + 1
    rearrange(
        tour, scratch, min(first, target), max(first + count, target), count if target > first else first - target
    )


def travel_cost(roads: Roads, tour: Tour) -> int:
    cost = 0
    for position in spread(tour.length[0]):
        cost += leg(roads, tour.nodes[position], tour.nodes[position + 1])
    return block_sum(cost)


def total_cost(roads: Roads, tour: Tour) -> int:
    cost = 0
    for product in spread(len(tour.basket.cheapest)):
        cost += tour.basket.cheapest[product]
    return block_sum(cost) + travel_cost(roads, tour)


def keep_if_best(run: Run, cost: int) -> None:
    if cost < run.gauges[BEST_COST]:
        for position in spread(run.tour.length[0]):
            run.best[position] = run.tour.nodes[position] if position else run.tour.length[0]
        publish(run.gauges, BEST_COST, cost)


def copy_tour(source: Tour, target: Tour) -> None:
    sync()
    for position in spread(source.length[0] + 1):
        target.nodes[position] = source.nodes[position]
    copy(source.length, target.length)
    copy(source.is_visited, target.is_visited)
    copy(source.basket.cheapest, target.basket.cheapest)
    copy(source.basket.seller, target.basket.seller)
    copy(source.basket.second, target.basket.second)
    copy(source.basket.second_seller, target.basket.second_seller)
    sync()


def report(data: Data, run: Run) -> int:
    return run.gauges[BEST_COST]
