"""Our method: ruin and recreate, with annealing, from the savings' solution."""

from agileopt.engine.search import PROGRESS_LEVELS
from agileopt.kernel import NO_MOVE, below, block_min, fork, index_of, lane, pack, spread
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.routing.kernels import steered
from agileopt.problems.vrp.kernels.places import BLINKS, Mood
from agileopt.problems.vrp.kernels.record import Data, Run, cost_of, has_served_all, keep_if_best
from agileopt.problems.vrp.kernels.recreate import Terms, recreate
from agileopt.problems.vrp.kernels.routes import MISSING, NOWHERE, OVERLOAD, Plan
from agileopt.problems.vrp.kernels.ruin import ruin
from agileopt.problems.vrp.kernels.survey import SOUND, conclude, longest_duration, survey_touched
from agileopt.problems.vrp.kernels.world import MANDATORY, World, fee_of

STEPS, LEVEL, TEMPERATURE, MISSING_FEE, OVERLOAD_PRICE = 0, 1, 2, 3, 4  # the gauges
WILD_BLINKS = 300
WILD_STEPS = 24  # this over the nodes is how many of every so many steps are wild: a tiny instance needs them
WILD_HEAT = 64  # times the temperature, in the first half of the budget
GENEROUS_ODDS = 4
MAX_FEE, MAX_PRICE = 1 << 44, 1 << 26


def step(data: Data, run: Run, stream: int, progress: int) -> None:
    world, plan = data.world, run.plan
    fee, longest = max(data.heat.least_fee, run.gauges[MISSING_FEE]), longest_duration(world, plan)
    price = max(data.freedom.least_price, run.gauges[OVERLOAD_PRICE])
    slack = data.freedom.slack if has_served_all(data, run) else 0  # or too small a fleet would stay overloaded
    is_wild = below(fork(stream, 0), world.roads.node_count) * world.roads.node_count < WILD_STEPS
    temperature = run.gauges[TEMPERATURE] * (WILD_HEAT if is_wild and 2 * progress < PROGRESS_LEVELS else 1)
    ceiling = cost_of(world, plan, longest, fee, price)
    ceiling += tolerated_loss(fork(stream, 1), data.heat.quantiles, temperature)
    seed = choose_seed(world, plan, fork(stream, 2))
    ruin(world, plan, run.queue, seed, data.freedom.crossing, fork(stream, 3))
    if world.rules.any:
        survey_touched(world, plan)
    level = longest - (((longest >> 4) * below(fork(stream, 4), 1024) * below(fork(stream, 5), 2)) >> 10)
    dares = (
        data.heat.has_shortcuts > 0
        and (is_wild or plan.routes.totals[MISSING] > 0)
        and below(fork(stream, 6), 16) < (8 if is_wild else 1)
    )
    mood = Mood(fork(stream, 7), WILD_BLINKS if is_wild else BLINKS, dares, level, slack, price)
    is_generous = is_wild or below(fork(stream, 8), GENEROUS_ODDS) == 0
    accepted = recreate(
        world, plan, run.queue, mood, Terms(ceiling - cost_of(world, plan, level, fee, price), fee, is_generous)
    )
    if accepted and world.rules.any:
        accepted = survey_touched(world, plan, slack) == SOUND
    if accepted:
        longest = longest_duration(world, plan)
        keep_if_best(data, run, longest)
        accepted = cost_of(world, plan, longest, fee, price) <= ceiling
    conclude(world, plan, accepted)
    if lane() == 0:
        run.gauges[MISSING_FEE] = min(MAX_FEE, steered(fee, plan.routes.totals[MISSING] > 0))
        run.gauges[OVERLOAD_PRICE] = min(MAX_PRICE, steered(price, plan.routes.totals[OVERLOAD] > 0))
        set_temperature(data, run, progress)


def choose_seed(world: World, plan: Plan, stream: int) -> int:
    """Return any stop; while mandatory ones are missing, half the time the next of those."""
    count = world.roads.node_count
    seed, choice = 1 + below(fork(stream, 0), count - 1), NO_MOVE
    if plan.routes.totals[MISSING] == 0 or below(fork(stream, 1), 2) == 0:
        return seed
    for offset in spread(count - 1):
        node = seed + offset if seed + offset < count else seed + offset + 1 - count
        if plan.routes.route[node] == NOWHERE and fee_of(world.rules, node) == MANDATORY:
            choice = pack(offset, node)
            break
    return index_of(block_min(choice))


def set_temperature(data: Data, run: Run, progress: int) -> None:
    """A run starts no hotter than it has steps to cool from. Its pace so far tells how many it will get."""
    steps = run.gauges[STEPS] = run.gauges[STEPS] + 1
    if progress != run.gauges[LEVEL] or steps & 255 == 1:
        per_stop, doublings = steps * PROGRESS_LEVELS // ((progress + 1) * data.world.roads.node_count), 0
        while per_stop > 1 and doublings + 1 < len(data.heat.spans):
            per_stop, doublings = per_stop >> 1, doublings + 1
        left = (PROGRESS_LEVELS - 1 - progress) * data.heat.spans[doublings] // PROGRESS_LEVELS
        run.gauges[LEVEL], run.gauges[TEMPERATURE] = progress, data.heat.temperatures[PROGRESS_LEVELS - 1 - left]
