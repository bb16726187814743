"""The annealer's temperature, and the prices that steer it back to plans that serve all and overload no vehicle."""

from agileopt.engine.search import PROGRESS_LEVELS
from agileopt.kernel import Turn, lane, sync
from agileopt.problems.routing.kernels import steered
from agileopt.problems.vrp.kernels.record import Data, Run, has_served_all
from agileopt.problems.vrp.kernels.routes import MISSING, OVERLOAD

STEPS, LEVEL, TEMPERATURE, MISSING_FEE, OVERLOAD_PRICE, OVERLOAD_SLACK = GAUGES = range(6)  # the gauges
MAX_FEE, MAX_PRICE = 1 << 44, 1 << 26
MOST_ADAPTATIONS = 32  # steps by which an epoch moves the prices
PRIORITY_TEMPERATURES = 10  # of change in cost that weigh as much as the noise in a proposal's priority


def adapt(data: Data, run: Run, turn: Turn) -> None:
    """Follow one step of each member of a team, or of a run that is alone."""
    if lane() == 0:
        gauges, totals, steps = run.gauges, run.plan.routes.totals, min(turn.members, MOST_ADAPTATIONS)
        fee = max(data.heat.least_fee, gauges[MISSING_FEE])
        price = max(data.freedom.least_price, gauges[OVERLOAD_PRICE])
        gauges[MISSING_FEE] = min(MAX_FEE, steered(fee, totals[MISSING] > 0, steps))
        gauges[OVERLOAD_PRICE] = min(MAX_PRICE, steered(price, totals[OVERLOAD] > 0, steps))
        # Without a plan that serves all, too small a fleet would stay overloaded.
        gauges[OVERLOAD_SLACK] = data.freedom.slack if has_served_all(data, run) else 0
        set_temperature(data, run, turn)
    sync()


def set_temperature(data: Data, run: Run, turn: Turn) -> None:
    """A run starts no hotter than it has steps to cool from. Its pace so far tells how many it will get."""
    progress, steps = turn.progress, run.gauges[STEPS] + turn.members
    if progress != run.gauges[LEVEL] or (steps - 1) >> 8 != (run.gauges[STEPS] - 1) >> 8:
        per_stop, doublings = steps * PROGRESS_LEVELS // ((progress + 1) * data.world.roads.node_count), 0
        while per_stop > 1 and doublings + 1 < len(data.heat.spans):
            per_stop, doublings = per_stop >> 1, doublings + 1
        left = (PROGRESS_LEVELS - 1 - progress) * data.heat.spans[doublings] // PROGRESS_LEVELS
        run.gauges[LEVEL], run.gauges[TEMPERATURE] = progress, data.heat.temperatures[PROGRESS_LEVELS - 1 - left]
    run.gauges[STEPS] = steps
