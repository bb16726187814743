"""Methods `paper` and `greedy`: Kapancioglu's iterated local search with route configuration (ILS-RC).

The parameters are the paper's for class 3 of TPPLIB. A step is one iteration of its algorithm 3.9: destroy, repair,
configure the route and search locally. Every iteration is accepted, and leaves a tour that covers the list. The repair
keeps count of how often two nodes have shared a tour. The exchanges cost most, at O(markets × tour²) for each one made.
"""

from agileopt.kernel import (
    NO_MOVE,
    Slice,
    below,
    block_max,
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
from agileopt.problems.tpp.kernels.purchases import NOT_SOLD, missing_products, update_gains
from agileopt.problems.tpp.kernels.state import BEST_COST, IDLE_ITERATIONS, ITERATIONS, Data, Run, keep_if_best
from agileopt.problems.tpp.kernels.tour import (
    NO_MARKET,
    NODE_BITS,
    NODE_MASK,
    Distances,
    Tour,
    add_market,
    best_drop,
    best_shift,
    clear_tour,
    drop_market,
    insert_cheapest,
    leg,
    shift,
    tabulate_detours,
    total_cost,
    travel_cost,
)

MOST_IDLE_ITERATIONS, DESTROYED_PERCENT = 500, 5  # the paper's λ_max and α
MOST_ADDS, MOST_DROPS, MOST_EXCHANGES = 5, 3, 4  # its δ for each neighbourhood
ADD, DROP, EXCHANGE, LAST_DROP = range(4)  # the phases of a route configuration
MOVES_FIRST, SWITCHES_FIRST, ALTERNATING = range(3)  # the descents of the local search
COVERAGE_BITS = 12  # in a repair's key, where coverage breaks ties between counts
MOST_COVERAGE = (1 << COVERAGE_BITS) - 1
MARKET_EFFORT, MEAN_PRICE_EFFORT = 15, 200  # of looking at a market, and of a mean price beyond its products


def construct(data: Data, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Algorithm 3.2: take the market with the most missing products, and among those the lowest mean price for them."""
    tour, products, nodes, effort = run.tour, len(run.tour.purchases.price), data.distances.node_count, limit.effort
    if limit.is_first:
        clear_tour(data.offers, tour)
    while missing_products(tour.purchases):  # ends: every product is sold, and each turn buys one more
        if effort <= 0:
            return False
        update_gains(data.offers, tour.purchases, run.gains)
        effort -= nodes * (MARKET_EFFORT + run.gains.changed_count[0])
        most, choice = 0, NO_MOVE
        for market in spread(nodes):
            most = max(most, run.gains.coverage[market])
        most = block_max(most)
        for market in range(nodes):
            if run.gains.coverage[market] == most:
                price = 0
                for product in spread(products):
                    offer = data.offers.by_market[market * products + product]
                    price += offer if tour.purchases.price[product] == NOT_SOLD and offer < NOT_SOLD else 0
                choice = min(choice, pack(block_sum(price) // most, market))
                effort -= MEAN_PRICE_EFFORT + products
        add_market(data.offers, tour, run.scratch, index_of(choice), tour.length[0])
    order_by_nearest_neighbour(data.distances, tour)
    publish(run.search_state, BEST_COST, NO_MOVE)
    keep_if_best(run, total_cost(data.distances, tour))
    return True


def order_by_nearest_neighbour(distances: Distances, tour: Tour) -> None:
    for position in range(1, tour.length[0]):
        choice = NO_MOVE
        for offset in spread(tour.length[0] - position):
            choice = min(choice, pack(leg(distances, tour.nodes[position - 1], tour.nodes[position + offset]), offset))
        switch(tour, position, position + index_of(block_min(choice)))


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    """The first iteration destroys nothing. After too many idle ones, the repair starts from an empty tour."""
    tour, search_state = run.tour, run.search_state
    iterations, idle, best = search_state[ITERATIONS], search_state[IDLE_ITERATIONS], search_state[BEST_COST]
    if idle >= MOST_IDLE_ITERATIONS:
        clear_tour(data.offers, tour)
    for dropped in range(((tour.length[0] - 1) * DESTROYED_PERCENT + 99) // 100 if iterations else 0):
        drop_market(data.offers, tour, run.scratch, 1 + below(fork(stream, dropped), tour.length[0] - 1))
    repair(data, run)
    configure_route(data, run)
    local_search(data.distances, run)
    cost = total_cost(data.distances, tour)
    keep_if_best(run, cost)
    publish(search_state, ITERATIONS, iterations + 1)
    publish(search_state, IDLE_ITERATIONS, 0 if cost < best or idle >= MOST_IDLE_ITERATIONS else idle + 1)


def repair(data: Data, run: Run) -> None:
    """Algorithm 3.7: cover the list with the markets that have shared tours least with the present ones."""
    tour, nodes, co_occurrence = run.tour, data.distances.node_count, run.paper.co_occurrence
    while missing_products(tour.purchases):  # ends: every product is sold, and each turn buys one more
        update_gains(data.offers, tour.purchases, run.gains)
        choice = NO_MOVE
        for market in spread(nodes):
            if run.gains.coverage[market] > 0:
                shared = 0
                for position in range(tour.length[0]):
                    shared += co_occurrence[tour.nodes[position] * nodes + market]
                key = (shared << COVERAGE_BITS) - min(run.gains.coverage[market], MOST_COVERAGE)
                choice = min(choice, pack(key, market))
        insert_cheapest(data.distances, data.offers, tour, run.scratch, index_of(block_min(choice)))
    for position in range(tour.length[0]):
        for other in spread(tour.length[0]):
            co_occurrence[tour.nodes[position] * nodes + tour.nodes[other]] += 1
    sync()


def configure_route(data: Data, run: Run) -> None:
    """Algorithm 3.4: make the best add, drop and exchange, each a few times while it gains; then drop while that gains."""
    tour = run.tour
    for phase in range(LAST_DROP + 1):
        most_moves = MOST_ADDS if phase == ADD else MOST_DROPS if phase == DROP else MOST_EXCHANGES
        for _ in range(tour.length[0] if phase == LAST_DROP else most_moves):
            position, market = 0, NO_MARKET
            if phase in (DROP, LAST_DROP):
                choice = best_drop(data.distances, tour, run.scratch.sums, NO_MARKET)
                position = index_of(choice) if value_of(choice) < 0 else 0
            else:
                position, market = best_add_or_exchange(data, run, phase == EXCHANGE)
            if position:
                drop_market(data.offers, tour, run.scratch, position)
            if market != NO_MARKET:
                insert_cheapest(data.distances, data.offers, tour, run.scratch, market)
            if not position and market == NO_MARKET:
                break


def best_add_or_exchange(data: Data, run: Run, exchanges: bool) -> tuple[int, int]:
    """Return the position to drop, or 0, and the market to add, or NO_MARKET, that gain most."""
    tour, gains, detours = run.tour, run.gains, run.scratch.by_node
    lowest, chosen_position, chosen = total_cost(data.distances, tour), 0, NO_MARKET
    for position in range(int(exchanges), tour.length[0] if exchanges else 1):
        dropped, choice, cost, missing = tour.nodes[position], NO_MOVE, 0, 0
        if exchanges:
            drop_market(data.offers, tour, run.scratch, position)
        update_gains(data.offers, tour.purchases, gains)
        for product in spread(len(tour.purchases.price)):
            cost += min(tour.purchases.price[product], data.offers.highest_price[product])
        cost, missing = block_sum(cost) + travel_cost(data.distances, tour), missing_products(tour.purchases)
        tabulate_detours(data.distances, tour, detours)
        for market in spread(data.distances.node_count):
            if gains.coverage[market] == missing and not tour.is_visited[market] and market != dropped:
                choice = min(choice, pack(detours[market] - gains.saving[market], market))
        choice = block_min(choice)
        if choice != NO_MOVE and cost + value_of(choice) < lowest:
            lowest, chosen_position, chosen = cost + value_of(choice), position, index_of(choice)
        if exchanges:
            add_market(data.offers, tour, run.scratch, dropped, position)
    return chosen_position, chosen


def local_search(distances: Distances, run: Run) -> None:
    """Algorithm 3.5: keep the best of three descents. Each ends when neither a move nor a switch gains."""
    tour, first_order, best_order, lowest = run.tour, run.paper.first_order, run.paper.best_order, NO_MOVE
    for position in spread(tour.length[0]):
        first_order[position] = tour.nodes[position]
    for descent in range(MOVES_FIRST, ALTERNATING + 1):
        switches, failures = descent == SWITCHES_FIRST, 0
        while failures < 2:  # ends: a success lowers a whole cost
            gained = make_best_switch(distances, tour) if switches else make_best_move(distances, run)
            switches = switches if gained and descent != ALTERNATING else not switches
            failures = 0 if gained else failures + 1
        cost = travel_cost(distances, tour)
        # Every lane has measured this descent's tour before the next one's replaces it.
        sync()
        for position in spread(tour.length[0]):
            if cost < lowest:
                best_order[position] = tour.nodes[position]
            tour.nodes[position] = best_order[position] if descent == ALTERNATING else first_order[position]
        sync()
        lowest = min(lowest, cost)


def make_best_move(distances: Distances, run: Run) -> bool:
    """Move one market to another position, and return whether any such move gains."""
    chosen, choice = 0, 0
    for position in range(1, run.tour.length[0]):
        found = best_shift(distances, run.tour, position, 1)
        if value_of(found) < value_of(choice):
            chosen, choice = position, found
    if chosen:
        shift(run.tour, run.scratch, chosen, 1, choice)
    return chosen > 0


def make_best_switch(distances: Distances, tour: Tour) -> bool:
    """Let two markets change places, and return whether any such switch gains."""
    nodes, choice = tour.nodes, 0
    for first in range(1, tour.length[0]):
        before, one, after = nodes[first - 1], nodes[first], nodes[first + 1]
        for offset in spread(tour.length[0] - first - 1):
            second = first + 1 + offset
            previous, other, following = nodes[second - 1], nodes[second], nodes[second + 1]
            change = leg(distances, before, other) + leg(distances, one, following) - leg(distances, before, one)
            change -= leg(distances, other, following) + leg(distances, one, after)
            if offset:
                change += leg(distances, other, after) + leg(distances, previous, one) - leg(distances, previous, other)
            else:
                change += leg(distances, other, one)
            choice = min(choice, change << 2 * NODE_BITS | first << NODE_BITS | second)
    choice = block_min(choice)
    if choice < 0:
        switch(tour, (choice >> NODE_BITS) & NODE_MASK, choice & NODE_MASK)
    return choice < 0


def switch(tour: Tour, first: int, second: int) -> None:
    sync()
    if lane() == 0:
        tour.nodes[first], tour.nodes[second] = tour.nodes[second], tour.nodes[first]
    sync()
