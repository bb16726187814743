"""The annealer's temperature, its adaptive prices, and its limit on vehicles.

The prices of a missing stop, of an overload and of any other violation rise by a small factor in each step that has the
fault, and fall in each that has not, much as in Cordeau, Laporte and Mercier (2001).

- Until a feasible plan is known, every stop is kept in, and prices that have risen far start again from their least.
- A *patient* search, which is for plain windows, instead leaves stops out for a while, since that mends a long route
  sooner. Once it has a feasible plan, it lets its prices rise only with the square of the progress.
- If either finds none, the search turns *strict*: it takes whatever lessens a violation, and leaves stops out instead.

Adapting takes constant time, apart from a pass over the stops now and then while some are missing.
"""

from agileopt.kernel import PROGRESS_LEVELS, Turn, lane, spread, sync, temperature_at
from agileopt.problems.routing.kernels import adapt_penalty
from agileopt.problems.vrp.search.kernels.problem_data import is_optional
from agileopt.problems.vrp.search.kernels.record import Data, Prices, Run, has_served_all
from agileopt.problems.vrp.search.kernels.routes import (
    MISSING,
    OVERLOAD,
    USED,
    VIOLATION,
    faults_of,
    is_left_out,
)
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.kernels.violations import MAX_RATE

# The entries of `Run.search_state`. LEVEL is the progress at which the temperature was last set, and IDLED counts the
# vehicles that a plan may not use for now.
STEPS, LEVEL, TEMPERATURE, MISSING_PENALTY, OVERLOAD_PRICE, RATE, MARKUP, IS_STRICT, IDLED = SEARCH_STATE = range(9)
MAX_PENALTY, MAX_PRICE = 1 << 44, 1 << 26  # so that a plan's cost fits 63 bits
MOST_ADAPTATIONS = 32  # an epoch moves the penalties by at most so many steps' worth
ABSENCE_BITS = 4  # absences are counted once in 2^this steps
ABSENCE_RISE_BITS = 3  # and each adds 2^-this of the greatest temperature
CHANGE_BITS = 19  # a step changes a price by up to PROGRESS_LEVELS parts in 2^this
MARKUP_BITS = 4  # the binary places of the share by which the adapted prices of violations are raised
MOST_MARKUP = 64 << MARKUP_BITS
FIRM_STEPS = 2  # for each stop: the first ones, which have the greatest markup
MENDING_STEPS = 8  # for each stop: with so many left, the markup doubles the prices
SEEKING_SLOWDOWN = 2  # of the prices' rise, while every stop is kept in
FROZEN_BITS = 8  # at 2^this times its least price, no temperature lets a violation grow
LONGEST_SHRUNK = 64  # stops in a mean route, up to which the fleet is made to shrink
PACE_BITS = 8  # a run's pace is estimated anew at least once in 2^this steps
PRIORITY_TEMPERATURES = 10  # a change in cost of so many temperatures equals the noise in a proposal's priority


def prices_of(data: Data, run: Run) -> Prices:
    adapted = _adapted_prices(data, run)
    if not is_general():
        return adapted
    overload = adapted.overload + (adapted.overload * run.search_state[MARKUP] >> MARKUP_BITS)
    rate = adapted.rate + (adapted.rate * run.search_state[MARKUP] >> MARKUP_BITS)
    return Prices(adapted.missing, min(overload, MAX_PRICE), min(rate, MAX_RATE))


def _adapted_prices(data: Data, run: Run) -> Prices:
    least, search_state = data.relaxation.least_prices, run.search_state
    return Prices(
        max(search_state[MISSING_PENALTY], least.missing),
        max(search_state[OVERLOAD_PRICE], least.overload),
        max(search_state[RATE], least.rate),
    )


def most_routes_of(data: Data, run: Run) -> int:
    return data.problem.fleet.most_routes - run.search_state[IDLED]


def adapt(data: Data, run: Run, turn: Turn) -> None:
    """Update the search's state after a lone run's step, or after one step of each member of a team."""
    count_absences(data, run, turn)
    if lane() == 0:
        adapt_prices(data, run, turn)
        if is_general():
            shrink_fleet(data, run, turn)
        follow_pace(data, run, turn)
    sync()


def adapt_prices(data: Data, run: Run, turn: Turn) -> None:
    search_state, totals, relaxation = run.search_state, run.plan.routes.totals, data.relaxation
    steps = min(turn.members, MOST_ADAPTATIONS)
    prices, least = _adapted_prices(data, run), relaxation.least_prices
    has_plan = has_served_all(data, run)
    gives_up = not has_plan and turn.progress >= relaxation.relaxed_until
    keeps_all_in = is_general() and not (has_plan or gives_up or relaxation.is_patient)
    rise = fall = steps * PROGRESS_LEVELS
    if keeps_all_in:
        rise //= SEEKING_SLOWDOWN
    elif is_general() and relaxation.is_patient and has_plan:
        rise = steps * turn.progress * turn.progress // PROGRESS_LEVELS
    penalty = min(relaxation.most_penalty, adapt_penalty(prices.missing, totals[MISSING] > 0, steps))
    price = min(MAX_PRICE, _adapted(prices.overload, totals[OVERLOAD] > 0, rise, fall))
    rate = min(MAX_RATE, _adapted(prices.rate, totals[VIOLATION] > 0, rise, fall))
    if keeps_all_in:
        penalty = relaxation.most_penalty
        if price >> FROZEN_BITS > least.overload or rate >> FROZEN_BITS > least.rate:
            price, rate = least.overload, least.rate
    search_state[MISSING_PENALTY], search_state[OVERLOAD_PRICE], search_state[RATE] = penalty, price, rate
    search_state[IS_STRICT] = int(gives_up or price == MAX_PRICE or rate == MAX_RATE)


def _adapted(price: int, has_fault: bool, rise: int, fall: int) -> int:
    return price + (price * rise >> CHANGE_BITS) + 1 if has_fault else price - (price * fall >> CHANGE_BITS) - 1


def shrink_fleet(data: Data, run: Run, turn: Turn) -> None:
    """Whenever the plan keeps every rule, allow a route less than it has (Christiaens and Vanden Berghe, 2020)."""
    routes, relaxation, used = run.plan.routes, data.relaxation, run.plan.routes.totals[USED]
    has_short_routes = data.problem.first_reload < LONGEST_SHRUNK * used
    if turn.progress >= relaxation.shrinks_until:
        run.search_state[IDLED] = 0
    elif faults_of(routes) + routes.totals[MISSING] == 0 and has_short_routes and used <= relaxation.most_shrunk:
        run.search_state[IDLED] = data.problem.fleet.most_routes - max(relaxation.fewest_routes, used - 1)


def count_absences(data: Data, run: Run, turn: Turn) -> None:
    """The longer a stop is unserved, the more it pays to leave out another (Christiaens and Vanden Berghe, 2020)."""
    steps, routes = run.search_state[STEPS], run.plan.routes
    if routes.totals[MISSING] > 0 and (steps + turn.members) >> ABSENCE_BITS != steps >> ABSENCE_BITS:
        rise = temperature_at(data.cooling, 0, 1) >> ABSENCE_RISE_BITS
        for node in spread(data.problem.first_reload):
            if is_left_out(data.problem, routes, node) and not is_optional(data.problem, node):
                run.absence[node] = min(run.absence[node] + rise, data.relaxation.most_penalty)
    sync()  # all lanes have read STEPS before `follow_pace` writes it


def follow_pace(data: Data, run: Run, turn: Turn) -> None:
    """Set the temperature and the markup. A run with few steps per stop goes through only the cool end of the schedule.

    The steps so far, divided by the progress so far, estimate how many steps the run will get.
    """
    progress, steps = turn.progress, run.search_state[STEPS] + turn.members
    if progress != run.search_state[LEVEL] or (steps - 1) >> PACE_BITS != (run.search_state[STEPS] - 1) >> PACE_BITS:
        per_stop, doublings = steps * PROGRESS_LEVELS // ((progress + 1) * data.problem.first_reload), 0
        if is_general():
            adaptations = steps * min(turn.members, MOST_ADAPTATIONS) // turn.members
            run.search_state[MARKUP] = _markup(data, adaptations, progress)
        while per_stop > 1 and doublings + 1 < len(data.cooling_spans):  # ends: the table does
            per_stop, doublings = per_stop >> 1, doublings + 1
        left = (PROGRESS_LEVELS - 1 - progress) * data.cooling_spans[doublings] // PROGRESS_LEVELS
        run.search_state[LEVEL] = progress
        run.search_state[TEMPERATURE] = temperature_at(data.cooling, PROGRESS_LEVELS - 1 - left, 1)
    run.search_state[STEPS] = steps


def _markup(data: Data, steps: int, progress: int) -> int:
    """Violations cost more at first, so that a solve that is stopped has a fair plan, and when few steps are left to mend."""
    stops = data.problem.first_reload
    if steps < FIRM_STEPS * stops:
        return MOST_MARKUP
    left = steps * (PROGRESS_LEVELS - progress) // (progress + 1)
    return min(MOST_MARKUP, (MENDING_STEPS * stops << MARKUP_BITS) // (1 + left))
