"""What a rule is, and how the search uses any number of them (after Vidal, Crainic, Gendreau and Prins, 2014).

A rule describes a stretch of route by a *summary*, a named tuple of a few integers:

- `of_start(data, channel, vehicle_type)`, `of_stop(data, channel, vehicle_type, node)` and `of_end(...)` give those of
  the shortest stretches. A reload counts as a stop.
- `merge(first, leg, second)` gives that of two stretches with a leg between them. It is associative, but for how
  much a broken rule is broken, which may be an estimate.
- `violation(data, channel, vehicle_type, summary)` judges a stretch that begins at the route's start. It is 0 if the
  stretch keeps the rule. Otherwise it is an amount in units of length, or INCOMPLETE or INFEASIBLE for a fault that the
  search may not pass through; see `kernels.violations`. A longer stretch must not break the rule by less.
- `cost(...)`, if there is one, takes the same arguments and prices a whole route.

A rule runs once for each of its *channels*, such as the kinds of load. The summaries of every route's prefixes and
suffixes are stored, so an insertion takes two merges whatever the route's length.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from agileopt.kernel import Vector
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.moves import NO_NODE, Link, Move, link_from
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, travel_time
from agileopt.problems.vrp.search.kernels.routes import Plan, leg_between
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, INFEASIBLE, Ceiling, Price, is_above
from agileopt.problems.vrp.search.scaling import Scaled


class Leg(NamedTuple):
    length: int
    time: int


class Chain(NamedTuple):
    """The rules' data as the kernels see it: one rule's, and the chain of the rest, which ends in 0."""

    data: Any
    channels: int  # 0: the instance does not use the rule
    offset: int  # of its summaries among a node's words
    rest: Any


Pricing = Callable[[ProblemData, Chain, Plan, Move, Ceiling], Price]


@dataclass(frozen=True, eq=False)
class Rule:
    prepare: Callable[[Scaled], tuple[int, Any] | None]  # gives the channels and the data; None if the rule is not used
    unused: Any  # data of the same types, with no entries
    price: Pricing  # see `evaluation.price_rules`
    refresh: Pricing
    words: int  # stored for each node and channel
    prefix: Callable[..., Any] | None = None  # these two read the stored summaries up to a node, and from it on
    suffix: Callable[..., Any] | None = None


def leg_of(problem: ProblemData, vehicle_type: int, link: Link) -> Leg:
    return Leg(link.length, travel_time(problem, vehicle_type, link.start, link.end, link.length))


def at_least(problem: ProblemData, violation: int) -> int:
    return violation + problem.least_violation if 0 < violation < INCOMPLETE else violation


def added(one: Price, other: Price) -> Price:
    return Price(one.cost + other.cost, min(one.violation + other.violation, INFEASIBLE))


def no_cost(data: Any, channel: int, vehicle_type: int, summary: Any) -> int:
    return 0


def summarized_rule(
    prepare: Callable[[Scaled], tuple[int, Any] | None],
    unused: Any,
    summary_type: Any,
    *,
    of_start: Callable[..., Any],
    of_stop: Callable[..., Any],
    of_end: Callable[..., Any],
    merge: Callable[..., Any],
    violation: Callable[..., int],
    cost: Callable[..., int] = no_cost,
) -> Rule:
    """Return the rule that these functions define, as the module's docstring describes them."""
    size = len(summary_type._fields)
    read, write = _reader(size), _writer(size)

    def prefix(problem: ProblemData, rule: Chain, plan: Plan, channel: int, vehicle_type: int, node: int) -> Any:
        if node == DEPOT:
            return of_start(rule.data, channel, vehicle_type)
        return summary_type(*read(plan.summaries, _address(problem, rule, node, 2 * channel * size)))

    def suffix(problem: ProblemData, rule: Chain, plan: Plan, channel: int, vehicle_type: int, node: int) -> Any:
        if node == DEPOT:
            return of_end(rule.data, channel, vehicle_type)
        return summary_type(*read(plan.summaries, _address(problem, rule, node, (2 * channel + 1) * size)))

    def judge(problem: ProblemData, data: Any, channel: int, vehicle_type: int, summary: Any) -> Price:
        fault = violation(data, channel, vehicle_type, summary)
        return Price(cost(data, channel, vehicle_type, summary), at_least(problem, fault))

    def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
        total, vehicle_type = Price(0, 0), move.vehicle_type
        for channel in range(rule.channels):
            link = move.first
            summary = prefix(problem, rule, plan, channel, vehicle_type, link.start)
            while link.end != move.resume:  # ends: a move's links lead to `resume`
                stop = of_stop(rule.data, channel, vehicle_type, link.end)
                summary = merge(summary, leg_of(problem, vehicle_type, link), stop)
                link = link_from(plan.routes, move, link.end)
            if link.end != NO_NODE:
                rest = suffix(problem, rule, plan, channel, vehicle_type, link.end)
                summary = merge(summary, leg_of(problem, vehicle_type, link), rest)
            total = added(total, judge(problem, rule.data, channel, vehicle_type, summary))
            if total.violation >= INFEASIBLE:
                break
        return total

    def refresh(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
        routes, total, vehicle_type = plan.routes, Price(0, 0), move.vehicle_type
        for channel in range(rule.channels):
            link = move.first
            summary = prefix(problem, rule, plan, channel, vehicle_type, link.start)
            while link.end != DEPOT:
                node, stop = link.end, of_stop(rule.data, channel, vehicle_type, link.end)
                summary = merge(summary, leg_of(problem, vehicle_type, link), stop)
                write(plan.summaries, _address(problem, rule, node, 2 * channel * size), summary)
                link = Link(node, routes.after[node], routes.leg[node])
            summary = merge(summary, leg_of(problem, vehicle_type, link), of_end(rule.data, channel, vehicle_type))
            total = added(total, judge(problem, rule.data, channel, vehicle_type, summary))
            node = routes.last[move.route] if move.resume == DEPOT else routes.before[move.resume]
            link = Link(node, move.resume, leg_between(routes, node, move.resume))
            summary = suffix(problem, rule, plan, channel, vehicle_type, link.end)
            while link.start != DEPOT:
                node, stop = link.start, of_stop(rule.data, channel, vehicle_type, link.start)
                summary = merge(stop, leg_of(problem, vehicle_type, link), summary)
                write(plan.summaries, _address(problem, rule, node, (2 * channel + 1) * size), summary)
                link = Link(routes.before[node], node, routes.leg_in[node])
        return total

    return Rule(prepare, unused, price, refresh, 2 * size, prefix, suffix)


def _address(problem: ProblemData, rule: Chain, node: int, word: int) -> int:
    return node * problem.summary_words + rule.offset + word


@cache
def _reader(size: int) -> Callable[[Vector, int], tuple[int, ...]]:
    """The compilers take a tuple's length as a constant, so each length has a function of its own."""
    if size == 1:
        return lambda words, at: (words[at],)
    read_shorter = _reader(size - 1)

    def read(words: Vector, at: int) -> tuple[int, ...]:
        return read_shorter(words, at) + (words[at + size - 1],)  # noqa: RUF005 (numba cannot unpack into a tuple)

    return read


@cache
def _writer(size: int) -> Callable[[Vector, int, Any], None]:
    if size == 0:
        return lambda words, at, summary: None
    write_shorter = _writer(size - 1)

    def write(words: Vector, at: int, summary: Any) -> None:
        write_shorter(words, at, summary)
        words[at + size - 1] = summary[size - 1]

    return write


def chained(pricings: list[Pricing]) -> Pricing:
    """Return the sum of the rules' prices, as a function of their `Chain`."""
    if not pricings:
        return lambda problem, rule, plan, move, ceiling: Price(0, 0)
    price_first, price_rest = pricings[0], chained(pricings[1:])

    def price_all(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
        total = price_first(problem, rule, plan, move, ceiling) if rule.channels > 0 else Price(0, 0)
        if ceiling.rate > 0 and (total.violation >= INFEASIBLE or is_above(total.violation, ceiling)):
            return total
        return added(total, price_rest(problem, rule.rest, plan, move, ceiling))

    return price_all
