"""The flow shop with delivery as the engine and the command line see it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from agileopt.model.options import comma_separated, variant_for, variant_option
from agileopt.problem import Answer, Engine, Infeasible, Option, Problem, Sample, Solution, plotted_forms
from agileopt.problems.flowshop import check, formats, generate, report
from agileopt.problems.flowshop.baselines.variants import VARIANTS
from agileopt.problems.flowshop.bound import lower_bound, round_trips
from agileopt.problems.flowshop.buffers import decode
from agileopt.problems.flowshop.model import TOLERANCE, Instance
from agileopt.problems.flowshop.schedule import full_solution, orders_of
from agileopt.problems.flowshop.search import build_search
from agileopt.problems.flowshop.tables import TABLES
from agileopt.problems.flowshop.template import template
from agileopt.problems.routing.options import SPEED

OPTIMALITY_TOLERANCE = 1e-12  # relative; the bound and the schedule add up the same times in different orders


class FlowShop(Problem[Instance]):
    name = "flowshop"
    read_options = (
        Option("machines", comma_separated(int), "N,...", "how many each stage has"),
        Option("capacity", float, "VOLUME", "of the vehicle"),
        SPEED,
        Option("factory", str, "NAME", 'its row among the customers (default "factory")'),
        Option("customers", Path, "FILE", "a table of their names and coordinates"),
        Option("matrix", Path, "FILE", "a labelled table of travel times"),
    )
    solve_options = (variant_option(VARIANTS),)
    generate_options = (
        Option("jobs", int, "N", "default 60"),
        Option("stages", int, "N", "default 5"),
        Option("customers", int, "N", "default 20; 3 for up to 10 jobs"),
        Option("capacity", int, "VOLUME", "default 100; 20 for up to 10 jobs"),
    )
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
        chosen = VARIANTS[variant_for(variant, method, VARIANTS)]
        for job in np.flatnonzero(instance.volumes > instance.capacity * (1 + TOLERANCE))[:1].tolist():
            volume = f"{instance.volumes[job]:.10g}, and the vehicle holds {instance.capacity:.10g}"
            raise Infeasible(f"{instance.job_name(job)} has a volume of {volume}")
        trips = round_trips(instance)
        for node in instance.customers[np.isinf(trips)][:1].tolist():
            raise Infeasible(f"no road leads to {instance.node_name(node)} and back")
        bound = lower_bound(instance, trips)
        found = engine.run(build_search(instance, method, chosen, orders_of(instance, start) if start else None))
        answer = Answer.decoded(lambda best: full_solution(instance, decode(best, len(instance.times))), found.best)
        last_return = answer.solution["arrivals"][-1][-1]
        is_optimal = last_return is not None and last_return <= bound * (1 + OPTIMALITY_TOLERANCE)
        return replace(answer, bound=bound, is_optimal=is_optimal)

    def decisions(self, instance: Instance, solution: Solution) -> set[Hashable]:
        """Which job starts after which at each stage, and which share a trip. A stage's machines are alike."""
        sequences = enumerate(orders_of(instance, solution).sequences)
        successions = {(stage, *jobs) for stage, order in sequences for jobs in pairwise(order)}
        return {*successions, *(("trip", *jobs) for trip in solution["trips"] for jobs in pairwise(sorted(trip)))}

    def output_forms(self, instance: Instance) -> set[str]:
        return plotted_forms()

    def samples(self) -> Sequence[Sample]:
        small = self.generate(1, jobs=7, stages=3, capacity=30)
        tiny = self.generate(2, jobs=4, stages=2)
        start = {"operations": [[{"machine": 0, "start": 9 - job}] * 3 for job in range(5)], "trips": [[4, 1]]}
        return [
            Sample(small, most_steps=30, methods=["best"]),
            Sample(small, most_steps=20, methods=["paper", "greedy"]),
            Sample(small, {"start": start}, 5, ["best"]),
            Sample(tiny, {"variant": "neh-sr1-vls1"}, 30, ["paper"]),
            Sample(tiny, {"variant": "neh-sr2-vls1"}, 6, ["paper"]),
        ]


PROBLEM = FlowShop()
