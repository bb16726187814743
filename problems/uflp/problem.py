"""Facility location as the engine and the command line see it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agileopt.errors import InputError
from agileopt.files.documents import solution_form
from agileopt.memo import Memo
from agileopt.problem import (
    BETA,
    Answer,
    Engine,
    LiveProblem,
    Option,
    Sample,
    Solution,
    change_price_option,
    thresholds_for,
    valid_price,
)
from agileopt.problems.uflp import check, first, formats, generate, live, report
from agileopt.problems.uflp.bound import Ascent
from agileopt.problems.uflp.formats.benchmarks import read_sol
from agileopt.problems.uflp.formats.document import Form, document_of
from agileopt.problems.uflp.formats.roles import TABLES
from agileopt.problems.uflp.model import Instance
from agileopt.problems.uflp.prepare import prepare
from agileopt.problems.uflp.search import PAPER_THRESHOLDS, build_search, decode
from agileopt.problems.uflp.template import template

SEARCH_SHARE = 0.5  # of the time, when a bound is wanted too
SAME_COST = 1e-9  # a bound this close to the objective differs from it by the rounding of the costs alone


class FacilityLocation(LiveProblem):
    name = "uflp"
    read_options = (
        Option("facilities", int, "P", "open exactly P facilities"),
        Option("opening_cost", str, "COST", "one opening cost for every facility, or the column that has them"),
        Option("demand", str, "COLUMN", 'the column of demands, unless it is called "demand"'),
        Option("name", str, "COLUMN", "the column of names"),
        Option("unit_cost", float, "COST", "the cost per unit of demand and of distance (default 1)"),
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
        opened = self.plan(instance, start)["open"] if start else None
        if valid_price(change_price) and opened and bound:
            raise InputError("a bound cannot be proven while changes have a price")
        priced = live.with_change_price(instance, opened, change_price) if opened and change_price else instance
        prepared = prepare(priced, Memo() if bound else engine.memo)
        search = build_search(prepared, method, opened, instance.open_exactly or 0, engine.budget.seconds, thresholds)
        found = engine.run(search, SEARCH_SHARE if bound else 1.0)
        answer = Answer.decoded(partial(decode, instance, prepared), found.best)
        if not bound:
            return answer
        solution = answer.solution
        proven = Ascent(engine, prepared, instance.open_exactly, found, search.finishing_seconds)
        paid = check.service_costs(instance, np.array(solution["assignment"]))
        objective = float(instance.opening_costs[solution["open"]].sum() + paid.sum())
        lowest = proven.run(prepared.in_kernel_units(paid, found.best))
        return replace(
            answer, bound=objective if math.isclose(lowest, objective, rel_tol=SAME_COST) else min(lowest, objective)
        )

    def first_solution(self, instance: Instance, start: Solution | None) -> Solution:
        return first.first_solution(instance)

    def plan(self, instance: Instance, solution: Solution) -> Solution:
        return {"open": live.still_there(instance, solution_form(solution, check.SolutionForm))}

    def changed(
        self, instance: Instance, plan: Solution | None, change: live.Change
    ) -> tuple[Instance, Solution | None]:
        return live.changed(instance, change)[0], plan

    def decisions(self, instance: Instance, solution: Solution) -> set[Hashable]:
        return {facility for facility in solution["open"] if not instance.fixed_open[facility]}

    def output_forms(self, instance: Instance) -> set[str]:
        return {".json", ".csv", ".xlsx", ".html", ".sol", ".png", ".svg"} | (
            {".geojson"} if instance.customer_places else set()
        )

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
        return [Sample(plane), Sample({**globe, "open_exactly": 5}), Sample(matrix, {"bound": True})]


PROBLEM = FacilityLocation()
