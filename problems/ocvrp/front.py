"""The cheapest plan that is reliable enough, and the Pareto front of cost against reliability around it.

This is the ε-constraint method: one search for each of a few least reliabilities, and one simulation of each result.
The first search is for the reliability that was asked for, and each later one starts from the plan chosen so far.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from agileopt.base.pace import paced
from agileopt.base.slices import OutOfTime
from agileopt.engine.search import Search
from agileopt.problem import Engine, Solution
from agileopt.problems.ocvrp.kernels.plan import RISKY_SHIFT
from agileopt.problems.ocvrp.kernels.risk import Risks
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.ocvrp.prepare import Prepared
from agileopt.problems.ocvrp.schedule import full_solution
from agileopt.problems.ocvrp.search import decode
from agileopt.problems.ocvrp.uncertainty import risk_table, simulate, with_target

Routes = list[list[int]]
OTHER_TARGETS = (0.0, 0.99, 0.8, 0.95, 0.5, 0.9)  # in the order in which a short time limit takes them
MAIN_SHARE = 0.6  # of the time, for the reliability that was asked for
CHECKING_SECONDS = 0.006  # kept back for the checker's convolution
OVERHEAD_MARGIN = 1.5  # the next plan's simulation may take so many times as long as the last one's


def solve_uncertain(
    instance: Instance,
    prepared: Prepared,
    engine: Engine,
    search_for: Callable[[Risks, Routes | None], Search],
    start: Routes | None,
) -> Solution:
    risks, wanted = risk_table(instance, prepared), instance.reliability or 0.0
    targets = [wanted, *(target for target in OTHER_TARGETS if target != wanted)]
    plans: list[dict[str, Any]] = []
    chosen: dict[str, Any] = {}
    overhead = 0.0  # of one more plan, beyond its search
    for number, target in enumerate(targets):
        search = search_for(with_target(risks, target), chosen.get("routes", start))
        reserve = search.finishing_seconds + paced(CHECKING_SECONDS) + overhead
        if plans and (engine.stopped or engine.seconds_left < reserve + 2 * overhead):
            break
        try:
            share = 1 / (len(targets) - number) if plans else MAIN_SHARE
            found = engine.run(replace(search, finishing_seconds=reserve), share)
        except OutOfTime:
            if plans:
                break
            raise
        began, routes = engine.seconds, decode(prepared, found.best)
        cost = sum(float(instance.leg_times(route).sum()) + instance.mean_delay * (len(route) + 1) for route in routes)
        plan = {"expected_time": cost, **simulate(engine, instance, prepared, routes, number), "routes": routes}
        # The table chooses, so the simulated reliability is free of any luck in the choice.
        meets_target = not found.score >> RISKY_SHIFT
        if not plans or (meets_target and target >= wanted and cost < chosen["expected_time"]):
            chosen = plan
        plans.append(plan)
        overhead = OVERHEAD_MARGIN * (engine.seconds - began)
    measured = {key: chosen[key] for key in ("reliability", "reliability_interval")}
    complete = [plan for plan in plans if sum(map(len, plan["routes"])) == instance.node_count - 1]
    return {**full_solution(instance, chosen["routes"]), **measured, "front": _undominated(complete)}


def _undominated(plans: list[dict[str, Any]]) -> list[dict[str, Any]]:
    front: list[dict[str, Any]] = []
    for plan in sorted(plans, key=lambda plan: plan["expected_time"]):
        if not front or (
            plan["reliability"] > front[-1]["reliability"] and plan["expected_time"] > front[-1]["expected_time"]
        ):
            front.append(plan)
    return front
