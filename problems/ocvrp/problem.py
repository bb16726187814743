"""Omnichannel routing as the engine and the command line see it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

from agileopt.engine.pool import Encoded
from agileopt.model.options import BETA, thresholds_for, valid_price
from agileopt.problem import (
    Answer,
    Engine,
    Infeasible,
    LiveProblem,
    Option,
    Plan,
    Report,
    Sample,
    Search,
    Solution,
    change_price_option,
    plotted_forms,
)
from agileopt.problems.ocvrp import check, figures, first, formats, generate, quote, report, vehicle_names, with_fleet
from agileopt.problems.ocvrp.desk import OmnichannelDesk
from agileopt.problems.ocvrp.formats.document import Form, document_of
from agileopt.problems.ocvrp.formats.fleet import routing_of
from agileopt.problems.ocvrp.formats.tables import TABLES
from agileopt.problems.ocvrp.front import Routes, solve_uncertain
from agileopt.problems.ocvrp.kernels.risk import Risks
from agileopt.problems.ocvrp.live.forms import Change
from agileopt.problems.ocvrp.live.update import changed
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.ocvrp.obstacles import impossible_reports, obstacles
from agileopt.problems.ocvrp.prepare import neighbours, prepare
from agileopt.problems.ocvrp.schedule import full_solution
from agileopt.problems.ocvrp.search import CERTAIN, PAPER_THRESHOLDS, annealing_search, decode, savings_search
from agileopt.problems.ocvrp.template import template
from agileopt.problems.ocvrp.uncertainty import simulate
from agileopt.problems.routing.legs import undirected_legs
from agileopt.problems.routing.options import SPEED, require_best_under_way
from agileopt.problems.routing.served import beginning_with
from agileopt.problems.vrp.formats.options import TIMETABLE, clock, option_of
from agileopt.problems.vrp.formats.solutions import read_solution
from agileopt.problems.vrp.model.keys import UNCERTAINTY_KEYS
from agileopt.problems.vrp.solver import decisions


class OmnichannelRouting(LiveProblem[Instance]):
    name = "ocvrp"
    takes_roads = True
    read_options = (
        Option("capacity", float, "LOAD", "the bulk that a van carries"),
        Option("max_duration", float, "TIME", "the longest that a route may take"),
        Option("service_time", float, "TIME", "the time at each stop"),
        Option("departure", clock, "CLOCK", "the earliest that a route starts, such as 8:30"),
        Option("back_by", clock, "CLOCK", "the latest that it ends"),
        Option("vehicles", int, "K", "the number of vans (default: any)"),
        SPEED,
        TIMETABLE,
        Option("sigma", float, "S", "add a lognormal delay with μ = 0 and this σ to every leg"),
        Option("reliability", float, "R", "the least probability that every route ends in time"),
        *map(option_of, UNCERTAINTY_KEYS),
        Option("stock", Path, "FILE", "the table of stock; INPUT then holds the stores"),
        Option("orders", Path, "FILE", "the table of order lines"),
        Option("matrix", Path, "FILE", "a table of travel times, from each row's place to each column's"),
        Option("fleet", Path, "FILE", "the table of vans, if they differ"),
        Option("depot", str, "DEPOT", "its name among the stores, or LAT,LON or X,Y"),
    )
    solve_options = (
        BETA,
        change_price_option("moving a stop to another van"),
    )
    generate_options = (
        Option("stores", int, "N", "default 10"),
        Option("customers", int, "N", "default 50"),
        Option("products", int, "N", "default 3"),
        Option("stock", str, "LEVEL", "tight, relaxed (default) or abundant"),
        Option("lines", int, "N", "the most units in an order (default 1)"),
        Option("rules", str, "RULE,...", f"any of {', '.join(generate.RULES)}"),
    )

    instance_form, solution_form, change_form = Form, check.SolutionForm, Change
    changed = staticmethod(changed)
    order_form = quote.Order
    quote = staticmethod(quote.quote)
    lateness = staticmethod(figures.lateness)
    count_changes = staticmethod(figures.count_changes)
    document = staticmethod(document_of)
    desk = OmnichannelDesk()
    table_roles = TABLES
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    read_solution = staticmethod(read_solution)
    check = recheck = staticmethod(check.check)
    generate = staticmethod(generate.generate)

    def solve(
        self,
        instance: Instance,
        engine: Engine,
        method: str,
        start: Solution | None,
        change_price: float = 0.0,
        beta: float | None = None,
    ) -> Answer:
        thresholds = thresholds_for(beta, method, PAPER_THRESHOLDS)
        if instance.served:
            require_best_under_way(method)
        if reasons := tuple(impossible_reports(instance)):
            raise Infeasible("; ".join(reasons))
        if instance.routing:
            return with_fleet.solve(instance, engine, method, start, change_price, beta)
        plan = vehicle_names.plan_of(instance, start) if start else None
        earlier = plan["routes"] if plan else None
        prepared, price = prepare(instance, engine.memo), valid_price(change_price)
        reasons = tuple(obstacles(instance, prepared))
        near = neighbours(prepared, engine.memo) if method == "best" else None

        def search_for(risks: Risks, routes: Routes | None) -> Search:
            if near is None:
                return savings_search(prepared, risks, method == "greedy", thresholds)
            seconds = math.inf if engine.budget.seconds is None else engine.budget.seconds
            return annealing_search(prepared, risks, near, routes, instance.served, price, seconds)

        def answer_of(solution: Solution) -> Answer:
            warnings = vehicle_names.moved_bulk(instance, solution, plan)
            return Answer(vehicle_names.with_vans(instance, solution, plan), obstacles=reasons, warnings=warnings)

        if instance.sigma is not None:

            def alternative(best: Encoded) -> Answer:
                routes = decode(prepared, best)
                measured = simulate(engine, instance, prepared, routes, 0)
                return answer_of({**full_solution(instance, routes), **measured, "front": []})

            solution = solve_uncertain(instance, prepared, engine, search_for, earlier)
            return replace(answer_of(solution), decode=alternative)

        def decoded(best: Encoded) -> Answer:
            return answer_of(full_solution(instance, decode(prepared, best)))

        return Answer.of(decoded, engine.run(search_for(CERTAIN, earlier)).best)

    def first_solution(self, instance: Instance, start: Solution | None) -> Solution:
        if instance.routing:
            return with_fleet.first_solution(instance, start)
        plan = vehicle_names.plan_of(instance, start) if start else None
        if plan or instance.served:
            routes = list(filter(None, beginning_with(instance.served, plan["routes"] if plan else [])))
        else:
            routes = first.first_routes(instance)
        return vehicle_names.with_vans(instance, full_solution(instance, routes), plan)

    def plan(self, instance: Instance, solution: Solution) -> Solution | Plan:
        return with_fleet.plan(instance, solution) if instance.routing else vehicle_names.plan_of(instance, solution)

    def report(self, instance: Instance, solution: Solution) -> Report:
        return (with_fleet.report if instance.routing else report.report)(instance, solution)

    def decisions(self, instance: Instance, solution: Solution) -> set[Hashable]:
        if instance.routing:
            return decisions(routing_of(instance), solution)
        served = {route[0]: len(route) for route in instance.served if route}
        return undirected_legs([0, *route, 0][served.get(route[0], 0) :] for route in solution["routes"] if route)

    def output_forms(self, instance: Instance) -> set[str]:
        if instance.routing:
            return with_fleet.output_forms(instance)
        return plotted_forms(".sol", has_places=bool(instance.places))

    def samples(self) -> Sequence[Sample]:
        tight = self.generate(1, stores=6, customers=32, stock="tight")
        many = self.generate(2, stores=4, customers=12, products=40, lines=3)
        one_way = [[(7 * start + 13 * end) % 41 or None for end in range(17)] for start in range(17)]
        uncertain = {**self.generate(3, stores=2, customers=4), "max_duration": 300, "sigma": 2, "reliability": 0.7}
        return [
            Sample(tight, is_tiny=False),
            Sample({**many, "durations": one_way, "vehicles": 2, "max_duration": 110}),
            Sample(uncertain, is_tiny=False),
            Sample(
                self.generate(4, stores=3, customers=6, rules="windows,fleet"),
                most_steps=30,
                methods=["best"],
                is_tiny=False,
                is_costly=True,
            ),
            Sample(
                {**tight, "served": [[2], [5, 1]]},
                {"start": {"routes": [[3, 9], [4]]}, "change_price": 5},
                most_steps=100,
                methods=["best"],
                is_tiny=False,
            ),
        ]


PROBLEM = OmnichannelRouting()
