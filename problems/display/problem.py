"""Product display as the engine and the command line see it."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources.documents import solution_form
from agileopt.files.table.references import relocated
from agileopt.model.options import BETA, comma_separated, thresholds_for, valid_price, variant_for, variant_option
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
from agileopt.problems.display import check, formats, generate, live, report
from agileopt.problems.display.first import first_tables
from agileopt.problems.display.formats.document import Form, document_of
from agileopt.problems.display.formats.tables import TABLES
from agileopt.problems.display.kernels.baselines.grasp import BIASED
from agileopt.problems.display.kernels.effort import most_slots_filled
from agileopt.problems.display.kernels.shop import EMPTY
from agileopt.problems.display.model import Instance
from agileopt.problems.display.obstacles import obstacles
from agileopt.problems.display.prepare import prepare
from agileopt.problems.display.search import PAPER_THRESHOLDS, VARIANTS, Variant, annealing_search, paper_search
from agileopt.problems.display.template import template


class ProductDisplay(LiveProblem[Instance]):
    name = "display"
    read_options = (
        Option("tables", int, "N", "the number of display tables"),
        Option("slots", int, "N", "the items on each"),
        Option("periods", int, "N", "default 1"),
        Option("min_per_collection", int, "N", "the fewest items of every collection on a table"),
        Option("min_expensive", int, "N", "the fewest expensive items on a table"),
        Option("expensive_from", float, "PRICE", "the price from which an item is expensive"),
        Option("min_margin", float, "MONEY", "the least sum of margins on a table"),
        Option("decay", float, "SHARE", "of its attractiveness that an item loses in a period on display, such as 0.1"),
        Option("recovery", float, "SHARE", "that it gains in a period off"),
        Option("floor", float, "V", "the attractiveness that decay stops at (default 0)"),
        Option("ceiling", float, "V", "the attractiveness that recovery stops at"),
        Option("margin_factors", comma_separated(float), "F,F,...", "what margins are multiplied by in each period"),
        Option("pairs", Path, "FILE", "a table of item, item, affinity"),
        Option("name", str, "COLUMN", "the catalogue's column of names, by which the pairs refer to it"),
    )
    solve_options = (
        variant_option(VARIANTS),
        Option("ils", bool, "", "with --method paper: the same as --variant br-ils"),
        BETA,
        change_price_option("each item that is new on its table"),
    )
    generate_options = (
        Option("items", int, "N", "default 200"),
        Option("tables", int, "N", "default 3"),
        Option("slots", int, "N", "default 10"),
        Option("periods", int, "N", "default 12"),
        Option("pairs", int, "N", "about this many affinities for each item, instead of a full matrix"),
    )

    instance_form, solution_form, change_form = Form, check.SolutionForm, live.Change
    changed = staticmethod(live.changed)
    document = staticmethod(document_of)
    table_roles = TABLES
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    check = staticmethod(check.check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)

    def solve(
        self,
        instance: Instance,
        engine: Engine,
        method: str,
        start: Solution | None,
        ils: bool = False,
        change_price: float = 0.0,
        beta: float | None = None,
        variant: str | None = None,
    ) -> Answer:
        thresholds = thresholds_for(beta, method, PAPER_THRESHOLDS)
        chosen = _chosen_variant(method, variant, ils, beta)
        if reasons := obstacles(instance):
            raise Infeasible("; ".join(reasons))
        initial = _initial(instance, self.plan(instance, start)["periods"] if start else [])
        prepared = prepare(instance, engine.memo, initial, valid_price(change_price) if start else 0)
        if method == "best" and instance.slots > most_slots_filled(prepared.shop):  # too many to fill in one slice
            initial[(initial == EMPTY).all(axis=(1, 2))] = first_tables(instance)
        search = (
            annealing_search(prepared, initial)
            if method == "best"
            else paper_search(prepared, chosen, thresholds, greedy=method == "greedy")
        )
        return Answer.decoded(lambda best: _solution(instance, best.reshape(initial.shape)), engine.run(search).best)

    def first_solution(self, instance: Instance, start: Solution | None) -> Solution:
        return _solution(instance, np.tile(first_tables(instance), (instance.periods, 1, 1)))

    def plan(self, instance: Instance, solution: Solution) -> Solution:
        form = solution_form(solution, check.SolutionForm)
        indices = [item for tables in form.periods for table in tables for item in table]
        names = [name for tables in form.period_names or () for table in tables for name in table]
        found, periods = iter(relocated(indices, names, instance.names, instance.item_count)), []
        for tables in form.periods[: instance.periods]:
            placed: set[int | None] = {None}
            kept = []
            for items in tables:
                kept.append(
                    [item for item in dict.fromkeys(next(found) for _ in items) if item not in placed][: instance.slots]
                )
                placed.update(kept[-1])
            periods.append(kept[: instance.tables])
        return {"periods": periods}

    def maximizes(self, instance: Instance) -> bool:
        return True

    def decisions(self, instance: Instance, solution: Solution) -> set[Hashable]:
        """Which items are shown in each period, and which share a table. The tables are alike."""
        tables = [(period, sorted(items)) for period, row in enumerate(solution["periods"]) for items in row]
        shown = {(period, item) for period, items in tables for item in items}
        return {*shown, *((period, *pair) for period, items in tables for pair in pairwise(items))}

    def output_forms(self, instance: Instance) -> set[str]:
        return plotted_forms()

    def samples(self) -> Sequence[Sample]:
        dense = self.generate(1, items=36, tables=2, slots=2, periods=2)
        sparse = self.generate(2, items=9, tables=2, slots=4, periods=2, pairs=3)
        sparse["pairs"] = [[first, second, value / 7] for first, second, value in sparse["pairs"]]
        # Each table needs nearly half of the best eight margins, so that the tables compete and must be repaired.
        sparse["min_margin"] = 0.425 * sum(sorted(item["margin"] for item in sparse["items"])[1:])
        by_ils = [Sample(document, {"ils": True}, most_steps=1, methods=["paper"]) for document in (dense, sparse)]
        return [
            Sample(dense, most_steps=100, methods=["best", "paper"]),
            Sample(sparse, most_steps=50, methods=["best", "greedy"]),
            *by_ils,
            Sample(sparse, {"variant": "grasp"}, most_steps=1, methods=["paper"]),
        ]


def _chosen_variant(method: str, variant: str | None, ils: bool, beta: float | None) -> Variant:
    if ils and method != "paper":
        raise InputError("ils is a form of method paper; give that method too")
    if ils and variant not in (None, "br-ils"):
        raise InputError(f"ils stands for variant br-ils, so it cannot go with variant {variant!r}; give only one")
    name = variant_for("br-ils" if ils else variant, method, VARIANTS)
    if beta is not None and VARIANTS[name].selection != BIASED:
        raise InputError(f"variant {name} has no bias, so it takes no beta; choose br-{name}, or leave beta out")
    return VARIANTS[name]


def _solution(instance: Instance, plan: NDArray[np.int32]) -> Solution:
    plan = np.sort(plan, axis=2)
    names = {"period_names": np.array(instance.names, object)[plan].tolist()} if instance.names else {}
    return {"periods": plan.tolist(), **names}


def _initial(instance: Instance, periods: list[list[list[int]]]) -> NDArray[np.int32]:
    initial = np.full((instance.periods, instance.tables, instance.slots), EMPTY, np.int32)
    for period, tables in enumerate(periods):
        for table, items in enumerate(tables):
            initial[period, table, : len(items)] = items
    return initial


PROBLEM = ProductDisplay()
