"""Shelf space as the engine and the command line see it. It needs no kernels."""

import math
from collections.abc import Sequence

import numpy as np

from agileopt.model.options import variant_for, variant_option
from agileopt.problem import Answer, Engine, Infeasible, Option, Problem, Sample, Solution, plotted_forms
from agileopt.problems.shelf import check, formats, generate, report
from agileopt.problems.shelf.baselines.allocation import Shelf
from agileopt.problems.shelf.baselines.variants import GREEDY_VARIANT, VARIANTS
from agileopt.problems.shelf.formats import TABLES
from agileopt.problems.shelf.knapsack import pack, whole_areas
from agileopt.problems.shelf.model import Instance, Numbers
from agileopt.problems.shelf.ordering import Choices, Cycles, tabulate
from agileopt.problems.shelf.template import template

TABLE_LATE_SECONDS, PROOF_LATE_SECONDS = 0.1, 0.3  # past the deadline, so that a short limit still proves most
CUT_SHORT = "The time was up before all facings and surpluses were priced, so this plan is not proven the best."


class ShelfSpace(Problem[Instance]):
    name = "shelf"
    read_options = (
        Option("space", float, "AREA", "of the shelf"),
        Option("shelf_cost", float, "COST", "of a unit of area for a unit of time (default 0)"),
        Option("name", str, "COLUMN", "the column of names"),
    )
    solve_options = (variant_option(VARIANTS),)
    generate_options = (Option("items", int, "N", "default 64"), Option("max_facings", int, "N", "default 12"))
    instance_form, solution_form = formats.Form, check.SolutionForm
    table_roles = TABLES
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    check = staticmethod(check.check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)

    def solve(
        self, instance: Instance, engine: Engine, method: str, start: Solution | None, variant: str | None = None
    ) -> Answer:
        variant = variant_for(variant, method, VARIANTS)
        choices, is_exact = tabulate(instance, lambda: engine.is_late(TABLE_LATE_SECONDS))
        warnings = () if is_exact else (CUT_SHORT,)
        for item in np.setdiff1d(np.arange(len(instance.items.area)), choices.item)[:1].tolist():
            raise Infeasible(
                f"{instance.name(item)} cannot sell even one unit within its life, on any facings that fit"
            )
        weight, capacity = whole_areas(instance.items.area, choices.item, choices.facings, instance.space)
        first_rows = np.flatnonzero(np.diff(choices.item, prepend=-1))
        if sum(weight[first_rows].tolist()) > capacity:
            least = math.fsum((instance.items.area * choices.facings[first_rows]).tolist())
            raise Infeasible(f"the least facings take {least:.15g}, and the space is {instance.space:.15g}")
        if method != "best":
            heuristic = VARIANTS[variant if method == "paper" else GREEDY_VARIANT]
            chosen = heuristic(Shelf.of(instance, choices, weight, capacity), engine)
            return Answer(_solution(instance, choices, chosen), warnings=warnings)
        chosen, gap = pack(
            choices.item, weight, choices.profit, capacity, engine.must_end, lambda: engine.is_late(PROOF_LATE_SECONDS)
        )
        engine.runs += 1
        solution = _solution(instance, choices, chosen)
        if not is_exact:
            return Answer(solution, warnings=warnings)
        if not gap:
            return Answer(solution, is_optimal=True)
        bound = math.fsum(choices.profit[chosen].tolist()) + gap
        return Answer(solution, bound, ("The proof was cut short; more time may close the gap to the bound.",))

    def maximizes(self, instance: Instance) -> bool:
        return True

    def output_forms(self, instance: Instance) -> set[str]:
        return plotted_forms()

    def samples(self) -> Sequence[Sample]:
        return [Sample(self.generate(0, items=6), most_steps=30)]


def _solution(instance: Instance, choices: Choices, chosen: Numbers) -> Solution:
    item, facings, order, surplus, profit = choices.among(chosen)
    cycle, stocked = np.zeros(len(item)), facings > 0
    cycles = Cycles.of(instance, item[stocked], facings[stocked], surplus[stocked])
    cycle[stocked] = cycles.margin_and_length(order[stocked])[1]
    keys, columns = ("facings", "order", "surplus", "cycle", "profit"), (facings, order, surplus, cycle, profit)
    rows = [dict(zip(keys, row, strict=True)) for row in zip(*(column.tolist() for column in columns), strict=True)]
    for row, name in zip(rows, instance.names or (), strict=False):
        row["name"] = name
    return {"items": rows}


PROBLEM = ShelfSpace()
