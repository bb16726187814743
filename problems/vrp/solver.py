"""One solve: from an instance and an earlier plan, through the search, to the solution."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.base.pace import paced
from agileopt.base.slices import QUICK_RULE, OutOfTime
from agileopt.errors import InputError
from agileopt.files.sources.documents import convert
from agileopt.model.options import thresholds_for, valid_price
from agileopt.problem import Answer, Engine, Solution
from agileopt.problems.routing.legs import undirected_legs
from agileopt.problems.routing.options import require_best_under_way
from agileopt.problems.vrp.check.reasons import reasons_today, too_risky_alone
from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.formats.forms import minutes
from agileopt.problems.vrp.formats.history import read_history
from agileopt.problems.vrp.live.consensus import Decision
from agileopt.problems.vrp.live.futures import Samples, read_samples
from agileopt.problems.vrp.live.look_ahead import dispatch_keys, look_ahead, present_time, still_held
from agileopt.problems.vrp.live.neighbourhood import most_stops
from agileopt.problems.vrp.live.on_time import reported_chances
from agileopt.problems.vrp.live.planner import TOO_RISKY, Planner, find_obstacles, open_stops, scope, with_routes
from agileopt.problems.vrp.live.remaining import Remaining
from agileopt.problems.vrp.model.instance import Extension, Instance
from agileopt.problems.vrp.model.keys import Time
from agileopt.problems.vrp.model.plan import Plan, plan_of
from agileopt.problems.vrp.model.revisions import compacted
from agileopt.problems.vrp.search.baselines import chosen_variant
from agileopt.problems.vrp.search.encoding import FleetRoute
from agileopt.problems.vrp.search.first import first_routes, has_finer_times

KEPT_PERCENT = 90  # of a first route that breaks a rule
FIRST_PLAN_SECONDS_PER_STOP = 2e-5  # to prepare and construct, with the simplest rules


def solve(
    instance: Instance,
    engine: Engine,
    method: str,
    start: Any,
    change_price: float = 0.0,
    beta: float | None = None,
    extension: Extension | None = None,
    variant: str | None = None,
    futures: Any = None,
    history: Any = None,
    next_decision: float | str | None = None,
) -> Answer:
    form = chosen_variant(instance, method, variant)
    form = form._replace(thresholds=thresholds_for(beta, method, form.thresholds))
    if method != "best" and any(journey.route or journey.locked for journey in instance.journeys):
        require_best_under_way(method)
    planner = Planner(engine, method, form, valid_price(change_price) if start else 0, extension or Extension())
    plan = _first_plan(instance, start)
    if any(option is not None for option in (futures, history, next_decision)):
        return _looking_ahead(planner, plan, start, futures, history, next_decision)
    if not start:
        engine.clock.checkpoint(ahead=paced(FIRST_PLAN_SECONDS_PER_STOP * instance.node_count))
    # The longest route, and another problem's rules, may tie any two routes together.
    is_tied = instance.balance or instance.longest_cost or extension
    remaining = Remaining(plan)
    chosen, unservable = scope(remaining, engine, most_stops(engine.budget) if start and not is_tied else math.inf)

    def answer_of(found: Plan) -> Answer:
        return _answer(plan, still_held(engine, found), unservable, start, engine)

    found, _, decode = planner.search(remaining, chosen, unservable)
    answer = answer_of(found)
    return replace(answer, solution=vars(answer)["solution"], decode=decode and (lambda best: answer_of(decode(best))))


def _looking_ahead(planner: Planner, plan: Plan, start: Any, futures: Any, history: Any, next_decision: Any) -> Answer:
    instance, engine, now = plan.instance, planner.engine, present_time(plan.instance)
    if next_decision is None or (futures is None) == (history is None):
        raise InputError("looking ahead needs next_decision, and either futures or history")
    if planner.method != "best":
        raise InputError(f"method {planner.method} cannot look ahead; use method best")
    time = minutes(convert(next_decision, Time, "next_decision"), 0, "next_decision")  # type: ignore[arg-type]
    if time <= now:
        raise InputError(
            f"next_decision must be after the present time, {instance.shown(now)}, not {instance.shown(time)}"
        )
    remaining, warnings = Remaining(plan.holding({})), tuple[str, ...]()
    unservable = find_obstacles(remaining, plan.routes)
    if futures is None:
        past = read_history(history, instance, engine.memo)
        known = len(open_stops(remaining, plan.routes, unservable)) - len(remaining.aboard(plan.routes))
        samples, warnings = Samples(past.origin, past.futures(now, time, known, engine.seed)), past.warnings
    else:
        samples = read_samples(futures)
    try:
        found, decision = look_ahead(planner, remaining, unservable, samples, time)
    except OutOfTime:
        found, decision = (
            plan_of(instance, first_solution(instance, start)),
            Decision(set(), set(), np.ones(instance.node_count), 0),
        )
        warnings += (QUICK_RULE,)
    notes: tuple[str, ...] = ()
    if decision.futures < len(samples.orders) and (decision.futures or not decision.now):
        notes = (f"The time allowed for {decision.futures} of the {len(samples.orders)} futures.",)
    answer = _answer(plan, found, unservable, start, engine, dispatch_keys(found, decision, time))
    return replace(answer, solution=vars(answer)["solution"], notes=notes, warnings=(*warnings, *answer.warnings))


def first_solution(instance: Instance, start: Any) -> Solution:
    remaining = Remaining(_first_plan(instance, start))
    everyone = list(remaining.plan.routes)
    unservable = find_obstacles(remaining, everyone, is_quick=True)
    left, routes = remaining.for_search(everyone)
    routes = routes or ([] if instance.journeys else _first_routes(left, unservable))
    plan = with_routes(remaining, remaining.whole_routes(left, everyone, routes))
    return _answer(remaining.plan, plan, unservable, start).solution


def _first_routes(instance: Instance, unservable: Collection[int]) -> list[FleetRoute]:
    """Where the quick construction is too coarse, a route loses its last stops until it keeps the rules."""
    routes = first_routes(instance, unservable)
    for row, route in routes if has_finer_times(instance) else ():
        vehicle = instance.fleet[row]
        while route and judge(instance, vehicle, route, instance.route_legs([route], [vehicle])[0]).faults:
            del route[len(route) * KEPT_PERCENT // 100 :]
    return [(row, route) for row, route in routes if route]


def decisions(instance: Instance, solution: Solution) -> set[Hashable]:
    """Return the legs that are still to be driven. What has been driven is the same in every plan."""
    fleet, routes = (
        compacted(instance).fleet,
        zip(solution["routes"], solution["vehicles"], solution["fixed"], strict=True),
    )
    return undirected_legs([fleet[row].start, *route, fleet[row].end][fixed:] for route, row, fixed in routes)


def _first_plan(instance: Instance, start: Any) -> Plan:
    plan = plan_of(instance, start)
    return plan.with_known_cargo() if start else plan


def _answer(
    earlier: Plan,
    plan: Plan,
    unservable: dict[int, str],
    start: Any,
    engine: Engine | None = None,
    keys: Mapping[str, Any] = {},
) -> Answer:
    """Without an engine, nothing is simulated. `keys` are further ones for the solution."""
    instance = plan.instance
    reasons = reasons_today(
        instance, {node: "" for node in plan.unplanned if node not in unservable} if instance.usual_legs else {}
    )
    if instance.on_time and (missed := [node for node in plan.unplanned if node not in unservable]):
        reasons |= dict.fromkeys(
            too_risky_alone(Remaining(plan).with_fleet(plan.routes), missed), TOO_RISKY.format(instance.on_time)
        )
    left_out = set(plan.unplanned if unservable else ())
    mandatory = [node for node in unservable if node in left_out and math.isinf(instance.stops.penalty[node])]
    chances, risks = reported_chances(engine, plan) if engine else ({}, ())

    def solution() -> Solution:
        return {**plan.solution(reasons | unservable, earlier.last_announced if start else None), **chances, **keys}

    return Answer(
        solution if isinstance(start, Plan) else solution(),  # a session's caller may never ask for the whole day
        obstacles=tuple(f"{instance.name(node)} cannot be served: {unservable[node]}" for node in mandatory),
        warnings=(*plan.warnings(), *risks),
        plan=plan,
    )
