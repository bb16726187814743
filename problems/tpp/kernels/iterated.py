"""Kapancioglu's iterated local search with route configuration, with the parameters for class 3."""

from agileopt.kernel import (
    NO_MOVE,
    Slice,
    below,
    block_min,
    block_sum,
    fork,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
    value_of,
)
from agileopt.problems.tpp.kernels.basket import NOT_SOLD, missing_products, refresh
from agileopt.problems.tpp.kernels.tour import (
    BEST_COST,
    Data,
    Roads,
    Run,
    Tour,
    add,
    begin,
    best_drop,
    best_shift,
    cheapest_position,
    drop,
    keep_if_best,
    leg,
    shift,
    tabulate_detours,
    total_cost,
    travel_cost,
)

ITERATIONS, IDLE = 2, 3  # gauges
MOST_IDLE, DESTROYED_PERCENT = 500, 5
ADDS, DROPS, EXCHANGES = 5, 3, 4


def construct(data: Data, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Take the market with the most missing products, then their lowest mean price; order by nearest neighbour."""
    tour, products, effort = run.tour, len(run.tour.basket.cheapest), limit.effort
    if limit.is_first:
        begin(data, tour)
    while missing_products(tour.basket):
        if effort <= 0:
            return False
        refresh(data.offers, tour.basket, run.appeal)
        effort -= data.roads.node_count * (15 + run.appeal.changes[0])
        most, choice = 0, NO_MOVE
        for market in spread(data.roads.node_count):
            most = min(most, -run.appeal.covers[market])
        most = -block_min(most)
        for market in range(data.roads.node_count):
            if run.appeal.covers[market] == most:
                price = 0
                for product in spread(products):
                    offer = data.offers.by_market[market * products + product]
                    price += offer if tour.basket.cheapest[product] == NOT_SOLD and offer < NOT_SOLD else 0
                choice = min(choice, pack(block_sum(price) // most, market))
                effort -= 200 + products
        add(data, tour, run.scratch, index_of(choice), tour.length[0])
    for position in range(1, tour.length[0]):
        choice = NO_MOVE
        for offset in spread(tour.length[0] - position):
            choice = min(choice, pack(leg(data.roads, tour.nodes[position - 1], tour.nodes[position + offset]), offset))
        switch(tour, position, position + index_of(block_min(choice)))
    publish(run.gauges, BEST_COST, NO_MOVE)
    keep_if_best(run, total_cost(data.roads, tour))
    return True


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    tour, iterations, idle, best = run.tour, run.gauges[ITERATIONS], run.gauges[IDLE], run.gauges[BEST_COST]
    if idle >= MOST_IDLE:
        begin(data, tour)
    for turn in range(((tour.length[0] - 1) * DESTROYED_PERCENT + 99) // 100 if iterations else 0):
        drop(data, tour, run.scratch, 1 + below(fork(stream, turn), tour.length[0] - 1))
    repair(data, run)
    configure(data, run)
    local_search(data.roads, run)
    cost = total_cost(data.roads, tour)
    keep_if_best(run, cost)
    publish(run.gauges, ITERATIONS, iterations + 1)
    publish(run.gauges, IDLE, 0 if cost < best or idle >= MOST_IDLE else idle + 1)


def repair(data: Data, run: Run) -> None:
    """Cover the list with the markets that have shared tours least with the present ones."""
    tour, count = run.tour, data.roads.node_count
    while missing_products(tour.basket):
        refresh(data.offers, tour.basket, run.appeal)
        choice = NO_MOVE
        for market in spread(count):
            if run.appeal.covers[market] > 0:
                shared = 0
                for position in range(tour.length[0]):
                    shared += run.company[tour.nodes[position] * count + market]
                choice = min(choice, pack((shared << 12) - min(run.appeal.covers[market], 4095), market))
        market = index_of(block_min(choice))
        add(data, tour, run.scratch, market, index_of(cheapest_position(data.roads, tour, market)))
    for position in range(tour.length[0]):
        for other in spread(tour.length[0]):
            run.company[tour.nodes[position] * count + tour.nodes[other]] += 1
    sync()


def configure(data: Data, run: Run) -> None:
    """Make the best add, drop or exchange, each a few times while it gains; then drop for as long as that gains."""
    tour = run.tour
    for phase in range(4):
        for _ in range(ADDS if phase == 0 else DROPS if phase == 1 else EXCHANGES if phase == 2 else tour.length[0]):
            position, market = 0, 0
            if phase & 1:
                choice = best_drop(data.roads, tour, run.scratch.sums, 0)
                position = index_of(choice) if value_of(choice) < 0 else 0
            else:
                position, market = best_entry(data, run, phase == 2)
            if position:
                drop(data, tour, run.scratch, position)
            if market:
                add(data, tour, run.scratch, market, index_of(cheapest_position(data.roads, tour, market)))
            if not position and not market:
                break


def best_entry(data: Data, run: Run, exchanges: bool) -> tuple[int, int]:
    """Return the position to drop and the market to add that gain most; 0 for none."""
    tour, lowest, chosen_position, chosen = run.tour, total_cost(data.roads, run.tour), 0, 0
    for position in range(int(exchanges), tour.length[0] if exchanges else 1):
        leaver, choice, cost, missing = tour.nodes[position], NO_MOVE, 0, 0
        if exchanges:
            drop(data, tour, run.scratch, position)
        refresh(data.offers, tour.basket, run.appeal)
        for product in spread(len(tour.basket.cheapest)):
            cost += min(tour.basket.cheapest[product], data.offers.dearest[product])
        cost, missing = block_sum(cost) + travel_cost(data.roads, tour), missing_products(tour.basket)
        tabulate_detours(data.roads, tour, run.scratch.by_node)
        for market in spread(data.roads.node_count):
            if run.appeal.covers[market] == missing and not tour.is_visited[market] and market != leaver:
                choice = min(choice, pack(run.scratch.by_node[market] - run.appeal.saving[market], market))
        choice = block_min(choice)
        if choice != NO_MOVE and cost + value_of(choice) < lowest:
            lowest, chosen_position, chosen = cost + value_of(choice), position, index_of(choice)
        if exchanges:
            add(data, tour, run.scratch, leaver, position)
    return chosen_position, chosen


def local_search(roads: Roads, run: Run) -> None:
    """Keep the best of three descents: moves before switches, switches before moves, and one of each in turn."""
    tour, first_order, best_order, lowest = run.tour, run.kept.nodes, run.kept.is_visited, NO_MOVE
    for position in spread(tour.length[0]):
        first_order[position] = tour.nodes[position]
    for variant in range(3):
        switches, failures = variant == 1, 0
        while failures < 2:
            gained = best_switch(roads, tour) if switches else best_move(roads, run)
            switches, failures = switches if gained and variant < 2 else not switches, 0 if gained else failures + 1
        cost = travel_cost(roads, tour)
        sync()
        for position in spread(tour.length[0]):
            best_order[position] = tour.nodes[position] if cost < lowest else best_order[position]
            tour.nodes[position] = first_order[position] if variant < 2 else best_order[position]
        sync()
        lowest = min(lowest, cost)


def best_move(roads: Roads, run: Run) -> bool:
    chosen, choice = 0, 0
    for position in range(1, run.tour.length[0]):
        found = best_shift(roads, run.tour, position, 1)
        if value_of(found) < value_of(choice):
            chosen, choice = position, found
    if chosen:
        shift(run.tour, run.scratch, chosen, 1, choice)
    return chosen > 0


def best_switch(roads: Roads, tour: Tour) -> bool:
    nodes, choice = tour.nodes, 0
    for first in range(1, tour.length[0]):
        before, one, after = nodes[first - 1], nodes[first], nodes[first + 1]
        for offset in spread(tour.length[0] - first - 1):
            second = first + 1 + offset
            previous, other, following = nodes[second - 1], nodes[second], nodes[second + 1]
            change = leg(roads, before, other) + leg(roads, one, following) - leg(roads, before, one)
            change -= leg(roads, other, following) + leg(roads, one, after)
            if offset:
                change += leg(roads, other, after) + leg(roads, previous, one) - leg(roads, previous, other)
            else:
                change += leg(roads, other, one)
            choice = min(choice, change << 26 | first << 13 | second)
    choice = block_min(choice)
    if choice < 0:
        switch(tour, (choice >> 13) & 0x1FFF, choice & 0x1FFF)
    return choice < 0


def switch(tour: Tour, first: int, second: int) -> None:
    sync()
    if lane() == 0:
        tour.nodes[first], tour.nodes[second] = tour.nodes[second], tour.nodes[first]
    sync()
