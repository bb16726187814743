"""Our method: drop markets or force one in, cover the list again, drop what no longer pays, reorder; with annealing."""

from agileopt.kernel import (
    LAUNCH_EFFORT,
    NO_MOVE,
    Slice,
    below,
    block_min,
    fork,
    index_of,
    pack,
    publish,
    spread,
    sync,
    value_of,
)
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.tpp.kernels.basket import missing_products, refresh
from agileopt.problems.tpp.kernels.ordering import improve_order
from agileopt.problems.tpp.kernels.tour import (
    BEST_COST,
    COST,
    Data,
    Run,
    Tour,
    add,
    begin,
    best_drop,
    cheapest_position,
    copy_tour,
    drop,
    keep_if_best,
    tabulate_detours,
    total_cost,
)

LONGEST_STRING, LONG_STRING, LONG_ODDS = 5, 25, 8
FORCING_ODDS, BARRING_ODDS = 3, 2
FEE_DOUBLINGS = 8  # covering a missing product is worth from 1/64 to 2 typical legs, by the step
MOST_ADDED = 64  # in a step, beyond what covers the list
STAGE, FORCED = 2, 3  # gauges, which let a long rebuild go on in the next slice or step
WHOLE, LAYING, ADDING, DROPPING, ORDERING = range(5)


def construct(data: Data, run: Run, stream: int, index: int, limit: Slice) -> bool:
    tour, effort = run.tour, limit.effort
    if limit.is_first:
        begin(data, tour)
        publish(run.gauges, BEST_COST, NO_MOVE)
        publish(run.gauges, STAGE, LAYING)
    if run.gauges[STAGE] == LAYING:
        while tour.length[0] <= len(data.initial):
            if effort <= 0:
                return False
            add(data, tour, run.scratch, data.initial[tour.length[0] - 1], tour.length[0])
            effort -= change_effort(tour)
        publish(run.gauges, STAGE, ADDING)
    if limit.is_hurried and missing_products(tour.basket) == 0:
        publish(run.gauges, STAGE, WHOLE)
    if not rebuild(data, run, 0, False, data.roads.node_count, stream, max(1, effort)):
        return False
    publish(run.gauges, COST, total_cost(data.roads, tour))
    keep_if_best(run, run.gauges[COST])
    copy_tour(tour, run.kept)
    return True


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    tour, forced, bars = run.tour, 0, below(fork(stream, 4), BARRING_ODDS) == 0
    if run.gauges[STAGE] == WHOLE:
        forced = ruin(data, run, stream)
        publish(run.gauges, FORCED, forced)
        publish(run.gauges, STAGE, ADDING)
    if rebuild(data, run, forced, bars, MOST_ADDED, fork(stream, 5), LAUNCH_EFFORT):
        cost = total_cost(data.roads, tour)
        keep_if_best(run, cost)
        accepted = cost <= run.gauges[COST] + tolerated_loss(
            fork(stream, 6), data.quantiles, data.temperatures[progress]
        )
        copy_tour(tour if accepted else run.kept, run.kept if accepted else tour)
        publish(run.gauges, COST, cost if accepted else run.gauges[COST])


def ruin(data: Data, run: Run, stream: int) -> int:
    """Drop strings of markets, and return one to force in, or 0."""
    tour = run.tour
    forced = 1 + below(fork(stream, 0), data.roads.node_count - 1) if below(fork(stream, 1), FORCING_ODDS) == 0 else 0
    forced = 0 if tour.is_visited[forced] else forced
    for string in range(below(fork(stream, 2), 2) + int(forced == 0)):
        longest = LONG_STRING if below(fork(stream, 3), LONG_ODDS) == 0 else LONGEST_STRING
        count = min(tour.length[0] - 1, 1 + below(fork(stream, 10 + string), longest))
        first = 1 + below(fork(stream, 20 + string), tour.length[0] - count)
        for _ in range(count):
            drop(data, tour, run.scratch, first)
    return forced


def rebuild(data: Data, run: Run, market: int, bars: bool, most_added: int, stream: int, effort: int) -> bool:
    """Begin with `market`, unless it is 0, and return whether the tour is whole.

    A step that `bars` covers the list with other markets than it dropped, where it can.
    """
    tour, stage, added = run.tour, run.gauges[STAGE], 0
    fee = (data.leg << below(fork(stream, -1), FEE_DOUBLINGS)) >> 6
    while stage == ADDING and (effort > 0 or market):
        if market:
            add(data, tour, run.scratch, market, index_of(cheapest_position(data.roads, tour, market)))
        if effort <= 0:
            break
        missing = missing_products(tour.basket)
        market = choose_market(data, run, missing, fee, bars, fork(stream, tour.length[0]))
        added += int(missing == 0)
        stage = ADDING if market and added < most_added else DROPPING
        effort -= change_effort(tour) + data.roads.node_count * (tour.length[0] + run.appeal.changes[0])
    while stage == DROPPING and effort > 0:
        choice = best_drop(data.roads, tour, run.scratch.sums, run.gauges[FORCED])
        if value_of(choice) > 0:
            stage = ORDERING
        else:
            drop(data, tour, run.scratch, index_of(choice))
        effort -= 4 * change_effort(tour) + data.roads.node_count
    if stage == ORDERING and improve_order(data.roads, tour, run.scratch, effort) > 0:
        stage = WHOLE
    publish(run.gauges, STAGE, stage)
    return stage == WHOLE


def change_effort(tour: Tour) -> int:
    return 1000 + 2 * (len(tour.basket.cheapest) + tour.length[0])


def choose_market(data: Data, run: Run, missing: int, fee: int, bars: bool, stream: int) -> int:
    """Return a market that sells something missing, with a random bias; else the one that gains most, or 0."""
    tour, appeal, detours, choice = run.tour, run.appeal, run.scratch.by_node, NO_MOVE
    refresh(data.offers, tour.basket, appeal)
    tabulate_detours(data.roads, tour, detours)
    if missing:
        offset, bar = below(stream, len(data.noise) - data.roads.node_count), (16 * data.leg) * int(bars)
        for market in spread(data.roads.node_count):
            key = ((detours[market] + (fee >> 2)) * data.noise[offset + market] >> 8) - appeal.saving[market]
            key += bar * run.kept.is_visited[market] - fee * appeal.covers[market]
            choice = min(choice, key << 13 | market if appeal.covers[market] > 0 else NO_MOVE)
        choice = block_min(choice) & 0x1FFF
    else:
        for market in spread(data.roads.node_count):
            if (detours[market] < appeal.saving[market]) & (tour.is_visited[market] == 0):
                choice = min(choice, pack(detours[market] - appeal.saving[market], market))
        choice = block_min(choice)
        choice = 0 if choice == NO_MOVE else index_of(choice)
    sync()
    return choice
