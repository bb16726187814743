"""Fleet routing as the engine and the command line see it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from agileopt.model.memo import Memo
from agileopt.model.options import BETA
from agileopt.problem import Dialect, LiveProblem, Option, Sample, Verdict, change_price_option, plotted_forms
from agileopt.problems.vrp import formats, generate, solver
from agileopt.problems.vrp.check.verdict import check, check_routes
from agileopt.problems.vrp.desk.actions import RoutingDesk
from agileopt.problems.vrp.formats.document import document_of
from agileopt.problems.vrp.formats.forms import Form
from agileopt.problems.vrp.formats.options import READ_OPTIONS, clock
from agileopt.problems.vrp.formats.roles import TABLES
from agileopt.problems.vrp.formats.solutions import read_solution
from agileopt.problems.vrp.formats.template import template
from agileopt.problems.vrp.formats.vroom.answer import exchange
from agileopt.problems.vrp.formats.vroom.forms import VroomRequest
from agileopt.problems.vrp.live.figures import count_changes, lateness
from agileopt.problems.vrp.live.forms import Change
from agileopt.problems.vrp.live.quote import Order, quote
from agileopt.problems.vrp.live.update import changed
from agileopt.problems.vrp.model.fleet_routes import SolutionForm
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.plan import Plan, plan_of
from agileopt.problems.vrp.output import report
from agileopt.problems.vrp.search.baselines import VARIANT


class FleetRouting(LiveProblem[Instance]):
    name = "vrp"
    takes_roads = True
    read_options = READ_OPTIONS
    solve_options = (
        BETA,
        VARIANT,
        change_price_option("moving a stop to another vehicle"),
        Option("next_decision", clock, "CLOCK", "say which routes leave now, and which can wait until then"),
        Option("history", Path, "TABLE", "with --next-decision: earlier days' orders, and when each came in"),
        Option("futures", Path, "FILE", "in place of --history: JSON with lists of the orders that may come"),
    )
    generate_options = (
        Option("stops", int, "N", "default 100"),
        Option("route_length", int, "N", "the stops that fill a vehicle (default 10)"),
        Option("rules", str, "RULE,...", f"any of {', '.join(generate.RULES)}"),
    )
    instance_form, solution_form, change_form = Form, SolutionForm, Change
    order_form = Order
    desk = RoutingDesk()
    table_roles = TABLES
    dialects = {"vroom": Dialect(VroomRequest, partial(exchange, check), takes_roads=True)}  # noqa: RUF012
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    read_solution = staticmethod(read_solution)
    check = staticmethod(check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)
    changed = staticmethod(changed)
    quote = staticmethod(quote)
    lateness = staticmethod(lateness)
    count_changes = staticmethod(count_changes)
    document = staticmethod(document_of)

    solve = staticmethod(solver.solve)
    first_solution = staticmethod(solver.first_solution)
    decisions = staticmethod(solver.decisions)
    plan = staticmethod(plan_of)

    def recheck(self, instance: Instance, solution: Any, memo: Memo) -> Verdict:
        if isinstance(solution, Plan):
            return check_routes(instance, solution.nodes, memo)
        return check(instance, solution, memo)

    def maximizes(self, instance: Instance) -> bool:
        return instance.has_rewards

    def output_forms(self, instance: Instance) -> set[str]:
        places = instance.places
        for_navigation = (".gpx", ".kml") if places is not None and places.geographic else ()
        return plotted_forms(".sol", *for_navigation, has_places=places is not None)

    def samples(self) -> Sequence[Sample]:
        ruled = self.generate(2, stops=11, route_length=4, rules="shift,skips,pairs,zones,windows")
        chosen = self.generate(3, stops=7, route_length=2, rules="rewards,balance,open")
        chosen["distances"] = [[(71 * start + 137 * end) % 11 * 90 or None for end in range(8)] for start in range(8)]
        chosen["durations"] = [[(31 * start + 17 * end) % 13 * 70 for end in range(8)] for start in range(8)]
        wide = self.generate(4, stops=420, route_length=100)
        wide["nodes"] = [{"lat": row.pop("y") / 100, "lon": row.pop("x") / 100, **row} for row in wide["nodes"]]
        timed = self.generate(6, stops=10, route_length=4, rules="depots,costs,skills,windows,max_shift")
        every_rule = "depots,costs,limits,loads,pickups,multiwindows,breaks,loading,reloads,releases"
        day = self.generate(9, stops=48, route_length=6, rules="depots,skills,windows,max_shift")
        for row in day["nodes"][1:48:5]:
            row["penalty"] = 150
        known = self.generate(5, stops=30, route_length=6, rules="windows")
        futures = [self.generate(seed, stops=14 + seed, rules="windows")["nodes"][1:] for seed in range(3)]
        further = "late,setups,rests,traffic,profiles,longest,split", "rides,pauses,overtime,groups,order"
        under_way = {"start": {"routes": [[4, 2]]}, "change_price": 9}
        return [
            Sample(self.generate(1, stops=12, route_length=4), most_steps=200),
            Sample(self.generate(5, stops=60, route_length=8), most_steps=40, methods=["best"], is_tiny=False),
            Sample(ruled, most_steps=40, methods=["best"], is_costly=True),
            Sample(timed, most_steps=100, methods=["best"]),
            Sample(day, most_steps=40, methods=["best"], is_tiny=False),
            Sample(self.generate(9, stops=420, rules="shift"), most_steps=20, methods=["best"], is_tiny=False),
            Sample(
                self.generate(7, stops=9, route_length=3, rules=every_rule),
                most_steps=30,
                methods=["best"],
                is_costly=True,
            ),
            *(
                Sample(self.generate(2, 10, 4, rules), most_steps=20, methods=["best"], is_costly=True)
                for rules in further
            ),
            Sample(ruled, most_steps=2, methods=["paper"], is_costly=True),
            Sample(self.generate(8, stops=9, route_length=3, rules="rewards"), most_steps=2, methods=["paper"]),
            Sample({**chosen, "served": [[3]]}, under_way, 100, ["best"]),
            Sample(
                {**day, "travel_spread": 0.2, "on_time": 0.9},
                most_steps=20,
                methods=["best"],
                is_tiny=False,
            ),
            Sample(known, {"futures": futures, "next_decision": 300}, most_steps=40, methods=["best"], is_tiny=False),
            Sample(wide, most_steps=20, methods=["best"], is_tiny=False),
        ]


PROBLEM = FleetRouting()
