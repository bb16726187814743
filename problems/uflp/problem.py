"""Facility location as the engine and the command line see it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from agileopt.errors import InputError
from agileopt.model.options import BETA, thresholds_for, valid_price
from agileopt.problem import (
    Answer,
    Engine,
    Infeasible,
    LiveProblem,
    Option,
    Sample,
    Solution,
    change_price_option,
    plotted_forms,
)
from agileopt.problems.uflp import check, counts, dispatch, first, formats, generate, live, report
from agileopt.problems.uflp.desk import SitesDesk
from agileopt.problems.uflp.formats.benchmarks import read_sol
from agileopt.problems.uflp.formats.document import Form, document_of
from agileopt.problems.uflp.formats.roles import TABLES
from agileopt.problems.uflp.model import UNSERVED, Instance
from agileopt.problems.uflp.obstacles import require_possible
from agileopt.problems.uflp.search import PAPER_THRESHOLDS
from agileopt.problems.uflp.template import template
from agileopt.problems.uflp.uncapacitated import Outcome, Start


class FacilityLocation(LiveProblem[Instance]):
    name = "uflp"
    takes_roads = True
    read_options = (
        Option("facilities", str, "P", "open exactly P facilities; 3:12 solves each of these counts"),
        Option("opening_cost", str, "COST", "one opening cost for every facility, or the column that has them"),
        Option("demand", str, "COLUMN", 'the column of demands, unless it is called "demand"'),
        Option("name", str, "COLUMN", "the column of names"),
        Option("unit_cost", float, "COST", "the cost per unit of demand and of distance (default 1)"),
        Option("capacity", str, "LOAD", "one capacity for every facility, or the column that has them"),
        Option("capacitated", bool, "", "apply a benchmark file's capacities"),
        Option("max_distance", float, "D", "serve nobody from farther than D"),
        Option("penalty", str, "COST", "one price for leaving a customer unserved, or the column that has them"),
        Option("objective", str, "GOAL", "cost (default); cover: most demand within D; center: least longest distance"),
        Option("sites", Path, "FILE", "a table of candidate facilities; INPUT then holds the customers"),
        Option("matrix", Path, "FILE", "a table of costs: a row for each customer, a column for each facility"),
    )
    solve_options = (
        Option("bound", bool, "", "spend half the time on a proven lower bound"),
        BETA,
        change_price_option("opening or closing a facility"),
    )
    generate_options = (
        Option("facilities", int, "M", "default: as many as customers, up to 10,000"),
        Option("customers", int, "N", "default: as many as facilities, or 200"),
        Option("kind", str, "KIND", "plane (default): points in a square; matrix: random costs"),
        Option("opening_cost", float, "COST", "default: 100 √N in the plane; a matrix has from COST to twice it"),
    )

    instance_form, solution_form, change_form = Form, check.SolutionForm, live.Change
    document = staticmethod(document_of)
    desk = SitesDesk()
    table_roles = TABLES
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    read_solution = staticmethod(read_sol)
    check = staticmethod(check.check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)

    def solve(
        self,
        instance: Instance,
        engine: Engine,
        method: str,
        start: Solution | None,
        bound: bool = False,
        change_price: float = 0.0,
        beta: float | None = None,
    ) -> Answer:
        thresholds = thresholds_for(beta, method, PAPER_THRESHOLDS)
        earlier = live.warm_start(instance, start) if start else None
        was_open = earlier[0].tolist() if earlier and valid_price(change_price) else []
        if valid_price(change_price) and was_open and bound:
            raise InputError("a bound cannot be proven while changes have a price")
        if was_open and instance.objective != "cost":
            raise InputError(f"changes can have a price only under the objective cost, not {instance.objective}")

        def solve_count(single: Instance, begun: Start, is_own: bool = False) -> Outcome:
            kept = begun[0].tolist() if begun and is_own else was_open
            priced = live.with_change_price(single, kept, change_price) if was_open else single
            return dispatch.solve(priced, engine, begun, bound, method, thresholds)

        if not instance.open_counts:
            return _answer(instance, solve_count(instance, earlier))
        found, rows, warnings = counts.solve_each(
            instance,
            engine,
            earlier,
            counts.earlier_rows(instance, start) if start else [],
            solve_count,
            lambda now: change_price * len({*now} ^ {*was_open}) if was_open else 0,
        )
        answer = _answer(instance, found)
        return replace(answer, solution={**answer.solution, "counts": rows}, warnings=(*answer.warnings, *warnings))

    def first_solution(self, instance: Instance, start: Solution | None) -> Solution:
        return first.first_solution(instance)

    def maximizes(self, instance: Instance) -> bool:
        return instance.objective == "cover"

    def plan(self, instance: Instance, solution: Solution) -> Solution:
        opened, assignment = live.warm_start(instance, solution)
        plan: Solution = {"open": opened.tolist()} | ({} if assignment is None else {"assignment": assignment.tolist()})
        return plan | ({"counts": rows} if (rows := counts.earlier_rows(instance, solution)) else {})

    def changed(
        self, instance: Instance, plan: Solution | None, change: live.Change
    ) -> tuple[Instance, Solution | None]:
        instance, kept = live.changed(instance, change)

        def renumbered(part: Solution, unserved: int | None) -> Solution:
            if not part.get("assignment"):
                return part
            stays = compress(part["assignment"], kept.tolist())
            return {**part, "assignment": [*stays, *[unserved] * len(change.add_customers)]}

        if plan and "counts" in plan:
            plan = {**plan, "counts": [renumbered(row, None) for row in plan["counts"]]}
        return instance, plan and renumbered(plan, UNSERVED)

    def decisions(self, instance: Instance, solution: Solution) -> set[Hashable]:
        opened = {facility for facility in solution["open"] if not instance.fixed_open[facility]}
        # Under capacities the sites do not settle who is served where.
        return {*opened, *enumerate(solution["assignment"])} if instance.capacity_can_bind else {*opened}

    def output_forms(self, instance: Instance) -> set[str]:
        return plotted_forms(".sol", has_places=bool(instance.customer_places))

    def samples(self) -> Sequence[Sample]:
        plane = self.generate(1, facilities=70, customers=90, opening_cost=400)
        plane["facilities"][3]["fixed"], plane["facilities"][5]["fixed"] = "open", "closed"
        globe: dict[str, Any] = {
            key: [
                {
                    "lat": row["y"] / 100 - 50,
                    "lon": row["x"] / 40,
                    **({"demand": 1 + row["x"] % 7} if key == "customers" else {}),
                }
                for row in rows
            ]
            for key, rows in self.generate(2, facilities=30, customers=40).items()
        }
        matrix = self.generate(3, facilities=20, customers=35, kind="matrix", opening_cost=300)
        matrix["costs"] = [[None if cost % 4 == 0 else cost // 10 * 10 for cost in row] for row in matrix["costs"]]
        center = Sample({**globe, "open_exactly": 5, "objective": "center"}, most_steps=100, methods=("best",))
        limited = Sample({**matrix, "capacities": [4, 7] * 10}, {"bound": True}, most_steps=200, methods=("best",))
        return [Sample(plane), Sample({**globe, "open_exactly": 5}), Sample(matrix, {"bound": True}), center, limited]


def _answer(instance: Instance, found: Outcome) -> Answer:
    def with_plan(opened: Any, assignment: Any) -> Answer:
        overloads = check.overloads(instance, assignment, instance.unapplied_capacities)
        more = f", and {len(overloads) - 1} more are overloaded" if len(overloads) > 1 else ""
        warnings = [f"The file's capacities apply only with --capacitated: {one}{more}." for one in overloads[:1]]
        return Answer(first.solution_with(instance, opened, assignment), warnings=tuple(warnings))

    answer, decode = with_plan(found.opened, found.assignment), found.decode
    if instance.max_distance is not None and instance.costs is None:
        is_out = (found.assignment == UNSERVED) | ~instance.reaches(check.unit_rates(instance, found.assignment))
        try:
            require_possible(instance, np.flatnonzero(is_out))
        except Infeasible as reason:
            answer = replace(answer, obstacles=(str(reason),))
    return replace(answer, bound=found.bound, decode=decode and (lambda other: with_plan(*decode(other))))


PROBLEM = FacilityLocation()
