"""Keeps each route's cost, its feasibility and the rules' summaries of it up to date.

Evaluating a route walks it once in each direction for every rule in use; pricing a move takes only a few merges of
summaries. The search knows no rule by name. `price_rules` and `refresh_rules` are placeholders, which each compiled
copy of the kernels replaces by its own chain of rules; see `rules.protocol`.
"""

from typing import Any

from agileopt.kernel import atomic_add, block_max, lane, spread, sync
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.moves import Link, Move, relink
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, distance_cost, travel_time
from agileopt.problems.vrp.search.kernels.routes import (
    NODES,
    PENDING,
    ROUTES,
    VEHICLE_COST,
    VIOLATION,
    Plan,
    copy_journaled,
    leg_between,
    successor,
)
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.kernels.violations import Ceiling, Price, amount_of


def price_rules(problem: ProblemData, rules: Any, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    """Return what the rules make of the route after a move."""
    return Price(0, 0)


def bound_rules(problem: ProblemData, rules: Any, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    """As `price_rules`, by only those rules that a further stop can hardly mend. They may judge half of a pair."""
    return Price(0, 0)


def refresh_rules(problem: ProblemData, rules: Any, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    """Summarize a route anew that has changed between `move.first.start` and `move.resume`, and return its price."""
    return Price(0, 0)


def price_of(problem: ProblemData, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    return price_rules(problem, problem.rules, plan, move, ceiling)


def strict_price_of(problem: ProblemData, plan: Plan, move: Move) -> Price:
    """As `price_of`, where any violation is too much."""
    return price_of(problem, plan, move, Ceiling(1, 0))


def evaluate_route(problem: ProblemData, plan: Plan, route: int, previous: int, following: int) -> int:
    """For one lane: evaluate a route that has changed between two nodes, or DEPOT for its ends. Return its violation."""
    routes, fleet, vehicle_type = plan.routes, problem.fleet, plan.routes.vehicle_type[route]
    price, cost = Price(0, 0), 0
    if problem.balance.weight:  # a rule that walks the route may know better
        routes.duration[route] = route_duration(problem, plan, route)
    if routes.stops[route] > 0:
        node = successor(routes, route, previous)
        unchanged = relink(route, vehicle_type, Link(previous, node, leg_between(routes, previous, node)), following)
        price = refresh_rules(problem, problem.rules, plan, unchanged, Ceiling(0, 0))
        if len(fleet.distance_rate) > 0:
            length = route_length(plan, route)
            cost = distance_cost(fleet, vehicle_type, length) - length
        cost += fleet.fixed_cost[vehicle_type] + price.cost
    if cost != routes.vehicle_cost[route]:
        atomic_add(routes.totals, VEHICLE_COST, cost - routes.vehicle_cost[route])
    if price.violation != routes.violation[route]:
        atomic_add(routes.totals, VIOLATION, amount_of(price.violation) - amount_of(routes.violation[route]))
    routes.charge[route], routes.violation[route], routes.vehicle_cost[route] = price.cost, price.violation, cost
    return price.violation


def route_length(plan: Plan, route: int) -> int:
    """Return the length of a route that has nodes."""
    node = plan.routes.first[route]
    length = plan.routes.leg_in[node]
    while node != DEPOT:
        length, node = length + plan.routes.leg[node], plan.routes.after[node]
    return length


def route_duration(problem: ProblemData, plan: Plan, route: int) -> int:
    routes, vehicle_type, node = plan.routes, plan.routes.vehicle_type[route], plan.routes.first[route]
    if node == DEPOT:
        return 0
    duration = problem.balance.elapsed[vehicle_type]
    duration += travel_time(problem, vehicle_type, DEPOT, node, routes.leg_in[node])
    while node != DEPOT:
        duration += problem.balance.service[node]
        duration += travel_time(problem, vehicle_type, node, routes.after[node], routes.leg[node])
        node = routes.after[node]
    return duration


def evaluate_touched(problem: ProblemData, plan: Plan) -> None:
    sync()  # the changes to the routes are written
    for slot in spread(plan.journal.counts[ROUTES] if is_general() else 0):
        evaluate_route(problem, plan, plan.journal.routes[slot], DEPOT, DEPOT)
    sync()


def worst_violation(plan: Plan) -> int:
    """Return the greatest violation among the routes in the journal."""
    worst = 0
    for slot in spread(plan.journal.counts[ROUTES] if is_general() else 0):
        worst = max(worst, plan.routes.violation[plan.journal.routes[slot]])
    return block_max(worst)


def commit_or_rollback(problem: ProblemData, plan: Plan, commits: bool) -> None:
    """Keep or undo all changes, and empty the journal."""
    if commits:
        copy_journaled(plan, plan.routes, plan.committed)
    else:
        copy_journaled(plan, plan.committed, plan.routes)
        if problem.summary_words > 0:
            evaluate_touched(problem, plan)
    if lane() == 0:
        plan.journal.counts[NODES] = plan.journal.counts[ROUTES] = plan.journal.counts[PENDING] = 0
    sync()


def longest_duration(problem: ProblemData, plan: Plan) -> int:
    if not (is_general() and problem.balance.weight):
        return 0
    longest = problem.balance.least
    for route in spread(len(plan.routes.duration)):
        longest = max(longest, plan.routes.duration[route])
    return block_max(longest)
