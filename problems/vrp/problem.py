"""Fleet routing as the engine and the command line see it."""

import math
from collections.abc import Sequence

import numpy as np

from agileopt.errors import InputError
from agileopt.files.documents import solution_form
from agileopt.problem import (
    BETA,
    Answer,
    Engine,
    Infeasible,
    LiveProblem,
    Option,
    Sample,
    Solution,
    change_price_option,
    thresholds_for,
    valid_price,
)
from agileopt.problems.routing.served import still_there
from agileopt.problems.vrp import check, first, formats, generate, live, report
from agileopt.problems.vrp.encoding import decode
from agileopt.problems.vrp.formats.document import document_of
from agileopt.problems.vrp.formats.forms import Form
from agileopt.problems.vrp.formats.roles import TABLES
from agileopt.problems.vrp.formats.solutions import read_solution, rows_by_line
from agileopt.problems.vrp.formats.vroom_answer import VROOM
from agileopt.problems.vrp.model import Instance
from agileopt.problems.vrp.obstacles import obstacles
from agileopt.problems.vrp.options import READ_OPTIONS
from agileopt.problems.vrp.prepare import Extension, prepare
from agileopt.problems.vrp.schedule import full_solution
from agileopt.problems.vrp.search import PAPER_THRESHOLDS, build_search
from agileopt.problems.vrp.template import template


class FleetRouting(LiveProblem):
    name = "vrp"
    read_options = READ_OPTIONS
    solve_options = (
        BETA,
        change_price_option("moving a stop to another vehicle"),
    )
    generate_options = (
        Option("stops", int, "N", "default 100"),
        Option("route_length", int, "N", "the stops that fill a vehicle (default 10)"),
        Option("rules", str, "RULE,...", f"any of {', '.join(generate.RULES)}"),
    )
    instance_form, solution_form, change_form = Form, check.SolutionForm, live.Change
    table_roles = TABLES
    dialects = {"vroom": VROOM}  # noqa: RUF012
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    read_solution = staticmethod(read_solution)
    check = staticmethod(check.check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)
    changed = staticmethod(live.changed)
    document = staticmethod(document_of)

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
        if instance.served and method != "best":
            raise InputError(f"method {method} builds every route anew; only method best keeps to served stops")
        if instance.served and (faults := list(live.impossible_past(instance))):
            raise Infeasible("; ".join(faults))
        earlier, hopeless = live.start_of(instance, self.plan(instance, start) if start else None), obstacles(instance)
        for node in (node for route in instance.served for node in route if node in hopeless):
            raise Infeasible(f"{instance.name(node)} was served, but {hopeless[node]}")
        routes, rows = list[list[int]](), list[int]()
        if instance.is_stop.sum() > len(hopeless):
            prepared = prepare(instance, engine, hopeless, valid_price(change_price) if start else 0, Extension())
            routes, rows = decode(
                prepared, engine.run(build_search(prepared, engine.memo, method, earlier, thresholds)).best, earlier
            )
        reasons = (
            f"{instance.name(node)} cannot be served: {why}"
            for node, why in hopeless.items()
            if math.isinf(instance.stops.penalty[node])
        )
        return Answer(full_solution(instance, routes, rows, hopeless), obstacles=tuple(reasons))

    def first_solution(self, instance: Instance, start: Solution | None) -> Solution:
        hopeless = obstacles(instance, is_quick=True)
        laid = live.start_of(instance, self.plan(instance, start) if start else None)
        laid = laid or first.first_routes(instance, hopeless)
        return full_solution(instance, [route for _, route in laid], [row for row, _ in laid], hopeless)

    def plan(self, instance: Instance, solution: Solution) -> Solution:
        form, count = solution_form(solution, check.SolutionForm), instance.node_count
        names = list(map(instance.name, range(count))) if form.route_names and instance.names else None
        routes = still_there(
            form.routes, form.route_names, names, set(np.flatnonzero(instance.is_stop).tolist()), count
        )
        stated = rows_by_line(instance, form.routes) if form.by_line else form.vehicles
        rows = [row if 0 <= row < len(instance.fleet) else 0 for row in stated or ()]
        return {"routes": routes, "vehicles": (rows + [0] * len(routes))[: len(routes)]}

    def maximizes(self, instance: Instance) -> bool:
        return instance.has_rewards

    def output_forms(self, instance: Instance) -> set[str]:
        on_map = (
            set()
            if instance.places is None
            else {".geojson", ".gpx", ".kml"}
            if instance.places.geographic
            else {".geojson"}
        )
        return {".json", ".csv", ".xlsx", ".html", ".sol", ".png", ".svg"} | on_map

    def samples(self) -> Sequence[Sample]:
        ruled = self.generate(2, stops=11, route_length=4, rules="shift,skips,pairs,zones,windows")
        chosen = self.generate(3, stops=7, route_length=2, rules="rewards,balance,open")
        chosen["distances"] = [[(71 * start + 137 * end) % 11 * 90 or None for end in range(8)] for start in range(8)]
        chosen["durations"] = [[(31 * start + 17 * end) % 13 * 70 for end in range(8)] for start in range(8)]
        wide = self.generate(4, stops=420, route_length=100)
        wide["nodes"] = [{"lat": row.pop("y") / 100, "lon": row.pop("x") / 100, **row} for row in wide["nodes"]]
        under_way = {"start": {"routes": [[4, 2]]}, "change_price": 9}
        return [
            Sample(self.generate(1, stops=12, route_length=4), most_steps=200),
            Sample(self.generate(5, stops=60, route_length=8), most_steps=40, methods=["best"], is_tiny=False),
            Sample(ruled, most_steps=100, methods=["best"]),
            Sample(ruled, most_steps=2, methods=["paper"]),
            Sample({**chosen, "served": [[3]]}, under_way, 100, ["best"]),
            Sample(wide, most_steps=20, methods=["best"], is_tiny=False),
        ]


PROBLEM = FleetRouting()
