"""Method `best`: ruin and recreate (Schrimpf et al., 2000) with simulated annealing.

A step drops strings of markets or forces one in. It then covers the list again with noise, adds the markets that pay,
drops those that no longer do, and reorders the tour. `run.accepted` is the last tour that passed the Metropolis test,
and a rejected step is rolled back by copying it. A step costs O(markets × tour) for each market that it adds.

Recreating goes through phases and counts its effort, so that a long one can go on in the next slice or step.
"""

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
    temperature_at,
    tolerated_loss,
    value_of,
)
from agileopt.problems.tpp.kernels.ordering import improve_order
from agileopt.problems.tpp.kernels.purchases import missing_products, update_gains
from agileopt.problems.tpp.kernels.state import (
    BEST_COST,
    COST,
    FORCED_MARKET,
    NOISE_BITS,
    PHASE,
    Data,
    Run,
    keep_if_best,
)
from agileopt.problems.tpp.kernels.tour import (
    NO_MARKET,
    NODE_BITS,
    NODE_MASK,
    Tour,
    add_market,
    best_drop,
    clear_tour,
    copy_tour,
    drop_market,
    insert_cheapest,
    tabulate_detours,
    total_cost,
)

LONGEST_STRING, LONGEST_RARE_STRING = 5, 25  # in markets
# One in this many strings is a rare one, steps force a market in, and steps make the dropped markets tabu.
RARE_STRING_ODDS, FORCING_ODDS, TABU_ODDS = 8, 3, 2
TABU_PENALTY = 16  # in typical legs
# A missing product's penalty is 1/2^PENALTY_BITS of a typical leg, doubled fewer than PENALTY_LEVELS times: 1/64 to 2.
PENALTY_BITS, PENALTY_LEVELS = 6, 8
NOISE_FLOOR_BITS = 2  # a quarter of the penalty is added to each detour, so that noise tells short ones apart too
MOST_ADDED = 64  # markets in a step, beyond what covers the list
CHANGE_EFFORT, ELEMENT_EFFORT = 1000, 2  # of adding a market: a fixed part, and a part for each product and leg
DROP_EFFORT_RATIO = 4  # of choosing and dropping a market to adding one
COMPLETE, LOADING_START, ADDING, DROPPING, ORDERING = range(5)  # the phases

# The labels of a step's random draws. Each string adds its number to those of its length and its place.
MARKET_DRAW, FORCING_DRAW, STRINGS_DRAW, RARE_STRING_DRAW, TABU_DRAW, RECREATE_DRAW, ACCEPTANCE_DRAW = range(7)
STRING_LENGTH_DRAW, STRING_PLACE_DRAW = 10, 20
PENALTY_DRAW = -1  # within RECREATE_DRAW, where each choice of a market has the tour's length as its label


def construct(data: Data, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """Recreate from an earlier route, or from an empty one."""
    tour, effort = run.tour, limit.effort
    if limit.is_first:
        clear_tour(data.offers, tour)
        publish(run.search_state, BEST_COST, NO_MOVE)
        publish(run.search_state, PHASE, LOADING_START)
    if run.search_state[PHASE] == LOADING_START:
        while tour.length[0] <= len(data.start_route):  # ends: each turn adds a market
            if effort <= 0:
                return False
            add_market(data.offers, tour, run.scratch, data.start_route[tour.length[0] - 1], tour.length[0])
            effort -= change_effort(tour)
        publish(run.search_state, PHASE, ADDING)
    if limit.is_hurried and missing_products(tour.purchases) == 0:
        publish(run.search_state, PHASE, COMPLETE)
    if not recreate(data, run, NO_MARKET, False, data.distances.node_count, stream, max(1, effort)):
        return False
    publish(run.search_state, COST, total_cost(data.distances, tour))
    keep_if_best(run, run.search_state[COST])
    copy_tour(tour, run.accepted)
    return True


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    tour, forced, has_tabu = run.tour, NO_MARKET, below(fork(stream, TABU_DRAW), TABU_ODDS) == 0
    if run.search_state[PHASE] == COMPLETE:
        forced = ruin(data, run, stream)
        publish(run.search_state, FORCED_MARKET, forced)
        publish(run.search_state, PHASE, ADDING)
    if recreate(data, run, forced, has_tabu, MOST_ADDED, fork(stream, RECREATE_DRAW), LAUNCH_EFFORT):
        cost = total_cost(data.distances, tour)
        keep_if_best(run, cost)
        temperature = temperature_at(data.cooling, progress, 1)
        loss = tolerated_loss(fork(stream, ACCEPTANCE_DRAW), data.cooling.quantiles, temperature)
        is_accepted = cost <= run.search_state[COST] + loss
        copy_tour(tour if is_accepted else run.accepted, run.accepted if is_accepted else tour)
        publish(run.search_state, COST, cost if is_accepted else run.search_state[COST])


def ruin(data: Data, run: Run, stream: int) -> int:
    """Drop up to two strings of markets, and return a market to force in, or NO_MARKET."""
    tour, forced = run.tour, NO_MARKET
    if below(fork(stream, FORCING_DRAW), FORCING_ODDS) == 0:
        forced = 1 + below(fork(stream, MARKET_DRAW), data.distances.node_count - 1)
    forced = NO_MARKET if tour.is_visited[forced] else forced
    for string in range(below(fork(stream, STRINGS_DRAW), 2) + int(forced == NO_MARKET)):
        is_rare = below(fork(stream, RARE_STRING_DRAW), RARE_STRING_ODDS) == 0
        longest = LONGEST_RARE_STRING if is_rare else LONGEST_STRING
        count = min(tour.length[0] - 1, 1 + below(fork(stream, STRING_LENGTH_DRAW + string), longest))
        first = 1 + below(fork(stream, STRING_PLACE_DRAW + string), tour.length[0] - count)
        for _ in range(count):
            drop_market(data.offers, tour, run.scratch, first)
    return forced


def recreate(data: Data, run: Run, market: int, has_tabu: bool, most_added: int, stream: int, effort: int) -> bool:
    """Go on from the run's phase, first adding `market` if there is one. Return whether the tour is complete.

    With `has_tabu`, the list is covered with other markets than those just dropped, where it can be.
    """
    tour, phase, added = run.tour, run.search_state[PHASE], 0
    penalty = (data.typical_leg << below(fork(stream, PENALTY_DRAW), PENALTY_LEVELS)) >> PENALTY_BITS
    while phase == ADDING and (effort > 0 or market != NO_MARKET):
        if market != NO_MARKET:
            insert_cheapest(data.distances, data.offers, tour, run.scratch, market)
        if effort <= 0:
            break
        missing = missing_products(tour.purchases)
        market = choose_market(data, run, missing, penalty, has_tabu, fork(stream, tour.length[0]))
        added += int(missing == 0)
        phase = ADDING if market != NO_MARKET and added < most_added else DROPPING
        effort -= change_effort(tour) + data.distances.node_count * (tour.length[0] + run.gains.changed_count[0])
    while phase == DROPPING and effort > 0:
        choice = best_drop(data.distances, tour, run.scratch.sums, run.search_state[FORCED_MARKET])
        if value_of(choice) > 0:
            phase = ORDERING
        else:
            drop_market(data.offers, tour, run.scratch, index_of(choice))
        effort -= DROP_EFFORT_RATIO * change_effort(tour) + data.distances.node_count
    if phase == ORDERING and improve_order(data.distances, tour, run.scratch, effort) > 0:
        phase = COMPLETE
    publish(run.search_state, PHASE, phase)
    return phase == COMPLETE


def change_effort(tour: Tour) -> int:
    return CHANGE_EFFORT + ELEMENT_EFFORT * (len(tour.purchases.price) + tour.length[0])


def choose_market(data: Data, run: Run, missing: int, penalty: int, has_tabu: bool, stream: int) -> int:
    """Return a market that sells something missing, chosen with noise; else the one that gains most, or NO_MARKET."""
    tour, gains, detours, choice = run.tour, run.gains, run.scratch.by_node, NO_MOVE
    update_gains(data.offers, tour.purchases, gains)
    tabulate_detours(data.distances, tour, detours)
    if missing:
        offset = below(stream, len(data.noise) - data.distances.node_count)
        tabu_penalty = (TABU_PENALTY * data.typical_leg) * int(has_tabu)
        for market in spread(data.distances.node_count):
            cost = (detours[market] + (penalty >> NOISE_FLOOR_BITS)) * data.noise[offset + market] >> NOISE_BITS
            cost += tabu_penalty * run.accepted.is_visited[market]
            cost -= gains.saving[market] + penalty * gains.coverage[market]
            choice = min(choice, cost << NODE_BITS | market if gains.coverage[market] > 0 else NO_MOVE)
        choice = block_min(choice) & NODE_MASK
    else:
        for market in spread(data.distances.node_count):
            if (detours[market] < gains.saving[market]) & (tour.is_visited[market] == 0):
                choice = min(choice, pack(detours[market] - gains.saving[market], market))
        choice = block_min(choice)
        choice = NO_MARKET if choice == NO_MOVE else index_of(choice)
    # Every lane has read its detours before the caller uses that scratch again.
    sync()
    return choice
