"""Our method: anneal the order of production and that of delivery, which is split into trips exactly.

A step takes the first acceptable of some random moves. Lanes try them side by side; a CPU stops at the first.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    below,
    block_min,
    block_sum,
    copy,
    fork,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.flowshop.kernels.shop import (
    BEST,
    DRIVING,
    MAKESPAN,
    Bench,
    Data,
    Nudge,
    Run,
    Shop,
    adopt,
    benches,
    keep_if_best,
    moved,
    own,
    own_share,
    produce,
    travel_time,
)

STAY, SHIFT, SWAP, REVERSE = 0, 1, 2, 3
# Of 16 moves, those up to each mark change both orders, delivery alone, or production alone; the rest nudge a bias.
BOTH, DELIVERY, PRODUCTION = 6, 12, 14
LONGEST_BLOCK, NEAR, END = 8, 10, 8  # in positions
DRIVING_BITS = 7  # time on the road counts 1/128, to choose among the many moves that leave the last return alone


class Move(NamedTuple):
    """Of positions in the order of delivery; in that of production, of the same jobs."""

    kind: int
    first: int
    length: int  # of the block that is shifted
    target: int
    in_production: bool
    in_delivery: bool


def construct(data: Data, run: Run, stream: int, index: int) -> None:
    """Go backwards from the factory to ever the nearest customer, with a random bias. The last jobs need short tails."""
    shop, plan, node = data.shop, run.plan, 0
    copy(data.initial_bias, run.bias)
    for position in spread(shop.jobs if len(data.initial) else 0):
        plan.turns[position], plan.delivery[position] = data.initial[position], data.initial[shop.jobs + position]
    for position in range(0 if len(data.initial) else shop.jobs):
        choice = NO_MOVE
        for job in spread(shop.jobs):
            if plan.ready[job] == 0:
                noise, time = (
                    below(fork(stream, position * shop.jobs + job), 256),
                    travel_time(shop, shop.customer[job], node),
                )
                if position < END:
                    time = (time if position else 0) + (data.tail[job] >> position)
                choice = min(choice, pack((time * (512 + noise * int(position > 0 or index > 0)) >> 9) + noise, job))
        job = index_of(block_min(choice))
        publish(plan.ready, job, 1)
        if lane() == 0:
            plan.turns[shop.jobs - 1 - position] = plan.delivery[shop.jobs - 1 - position] = job
        node = shop.customer[job]
    publish(run.gauges, BEST, NO_MOVE)
    attempt(data, run, stream, 0, True)


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    attempt(data, run, stream, progress, False)


def attempt(data: Data, run: Run, stream: int, progress: int, is_first: bool) -> None:
    shop, gauges = data.shop, run.gauges
    cost, found, makespan, driving = (gauges[MAKESPAN] << DRIVING_BITS) + gauges[DRIVING], NO_MOVE, 0, 0
    for candidate in own_share(1 if is_first else data.tries):
        move, nudge = draw_move(data, run, fork(stream, candidate), is_first)
        lay_out(shop, run, move)
        if move.in_production:
            produce(shop, run, nudge)
        makespan, driving = split(shop, run.bench)
        loss = tolerated_loss(fork(stream, -1 - candidate), data.quantiles, data.temperatures[progress])
        if is_first or ((makespan - loss) << DRIVING_BITS) + driving <= cost:
            found = candidate
            break
    winner = block_min(found)
    if winner != NO_MOVE:
        move, nudge = draw_move(data, run, fork(stream, winner), is_first)
        sync()
        if found == winner:
            mark_trips(shop, run.bench)
            gauges[MAKESPAN], gauges[DRIVING] = makespan, driving
            for stage in range(1, len(shop.machines) if nudge.job >= 0 else 0):
                if nudge.stage in (0, stage):
                    run.bias[stage * shop.jobs + nudge.job] = nudge.bias
        sync()
        adopt(run, winner & (benches() - 1), move.in_production)
        sync()
        keep_if_best(run, block_sum(makespan if found == winner else 0))


def draw_move(data: Data, run: Run, stream: int, stays: bool) -> tuple[Move, Nudge]:
    """The first and last jobs matter most: they set how long the bottleneck waits, and what follows it."""
    jobs, stages, scope = data.shop.jobs, len(data.shop.machines), below(fork(stream, 0), 16)
    first, where = below(fork(stream, 1), jobs), below(fork(stream, 2), 8)
    if where < 3:
        first = below(fork(stream, 1), min(jobs, 1 + below(fork(stream, 9), 2 * END)))
        first = first if where == 0 else jobs - 1 - first
    target = below(fork(stream, 3), jobs)
    if below(fork(stream, 4), 2):
        target = min(jobs - 1, abs(first - NEAR + below(fork(stream, 3), 2 * NEAR + 1)))
    if below(fork(stream, 5), 2):
        first, target = target, first
    kind, count = max(SHIFT, below(fork(stream, 6), 4)), 1
    kind = kind if BOTH <= scope < DELIVERY else min(kind, SWAP)
    if kind == SHIFT and below(fork(stream, 7), 2):
        count = min(jobs - max(first, target), 1 + below(fork(stream, 8), LONGEST_BLOCK))
    nudge = Nudge(-1, 0, 0)
    if scope >= PRODUCTION and stages > 1 and not stays:
        bias = (below(fork(stream, 7), 2049) - 1024) * (data.mean_time << below(fork(stream, 8), 4)) >> 10
        kind, stage = STAY, below(fork(stream, 6), stages)
        nudge = Nudge(run.plan.delivery[first], stage, bias if stage else 0)
    in_production = stays or not BOTH <= scope < DELIVERY
    return Move(STAY if stays else kind, first, count, target, in_production, scope < DELIVERY), nudge


def source_of(position: int, kind: int, first: int, count: int, target: int) -> int:
    if kind == SHIFT:
        return moved(position, first, count, target)
    if kind == SWAP:
        return target if position == first else first if position == target else position
    is_inside = kind == REVERSE and min(first, target) <= position <= max(first, target)
    return first + target - position if is_inside else position


def lay_out(shop: Shop, run: Run, move: Move) -> None:
    plan, mine, first, target = run.plan, run.bench.plan, 0, 0
    one, other = plan.delivery[move.first], plan.delivery[move.target]
    for position in range(shop.jobs):
        source = source_of(position, move.kind if move.in_delivery else STAY, move.first, move.length, move.target)
        mine.delivery[own(position)], mine.ready[own(position)] = plan.delivery[source], plan.ready[position]
    if move.in_production:
        for position in range(shop.jobs):
            first += position if plan.turns[position] == one else 0
            target += position if plan.turns[position] == other else 0
        count = min(move.length, shop.jobs - max(first, target))
        for position in range(shop.jobs):
            mine.turns[own(position)] = plan.turns[source_of(position, move.kind, first, count, target)]


def split(shop: Shop, bench: Bench) -> tuple[int, int]:
    """Return the earliest last return for the bench's order of delivery, and the time on the road."""
    delivery, ready = bench.plan.delivery, bench.plan.ready
    bench.back[own(0)] = bench.driven[own(0)] = 0
    for last in range(shop.jobs):
        following = shop.customer[delivery[own(last)]]
        rest, load, latest, earliest, link, length = travel_time(shop, following, 0), 0, 0, NO_MOVE, last, 0
        for first in range(last, -1, -1):
            job = delivery[own(first)]
            load += shop.volume[job]
            if load > shop.capacity and first < last:
                break
            node, latest = shop.customer[job], max(latest, ready[own(job)])
            rest += travel_time(shop, node, following)
            trip, following = rest + travel_time(shop, 0, node), node
            back = max(bench.back[own(first)], latest) + trip
            link, length = (first, trip) if back <= earliest else (link, length)
            earliest = min(earliest, back)
        bench.back[own(last + 1)], bench.links[own(last + 1)] = earliest, link
        bench.driven[own(last + 1)] = bench.driven[own(link)] + length
    return bench.back[own(shop.jobs)], bench.driven[own(shop.jobs)]


def mark_trips(shop: Shop, bench: Bench) -> None:
    opening = bench.links[own(shop.jobs)]
    for position in range(shop.jobs - 1, -1, -1):
        bench.plan.opens_trip[own(position)] = int(position == opening)
        opening = bench.links[own(position)] if position == opening and position > 0 else opening
