"""Roadside units as the engine and the command line see them."""

from collections.abc import Hashable, Sequence
from pathlib import Path

from agileopt.engine.budget import require_whole
from agileopt.errors import InputError
from agileopt.files.sources.documents import solution_form
from agileopt.model.options import valid_price
from agileopt.problem import Answer, Engine, LiveProblem, Option, Sample, Solution, change_price_option, plotted_forms
from agileopt.problems.iov import check, figures, first, formats, generate, live, report
from agileopt.problems.iov.capacitated.feasibility import may_overload, require_capacity
from agileopt.problems.iov.capacitated.sweeps import fit_capacities
from agileopt.problems.iov.desk import UnitsDesk
from agileopt.problems.iov.formats.document import Form, document_of
from agileopt.problems.iov.formats.traces import TABLES
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.policies import POLICIES, follow_policy
from agileopt.problems.iov.prepare import prepare
from agileopt.problems.iov.search import decode, periods_of, plan_horizon
from agileopt.problems.iov.template import template

DEFAULT_INTERVAL = 5  # periods between two plans of policy every


class RoadsideUnits(LiveProblem[Instance]):
    name = "iov"
    read_options = (
        Option("keep_factor", float, "SHARE", "of its cost that a unit pays if it was on before (default 0.5)"),
        Option("gamma", float, "WEIGHT", "of the quality of service against energy (default 30)"),
        Option("throughput_weight", float, "W", "default 0.5"),
        Option("delay_weight", float, "W", "default 0.5"),
        Option("overhead", float, "COST", "of each link (default 0.13)"),
        Option("radio_range", float, "METRES", "up to which a link carries 10 Mb/s (default 350)"),
        Option("units", Path, "FILE", "a table of the roadside units; INPUT then holds the trace"),
        Option("energy", float, "COST", "of every unit for one period"),
        Option("capacity", float, "DEMAND", "the most that each unit serves in one period; in a trace, vehicles"),
        Option("period", float, "SECONDS", "the length of a period of the trace (default 300)"),
        Option("cell", float, "METRES", "the side of the squares that vehicles are counted in (default: range / 7)"),
        Option("geographic", bool, "", "x and y in SUMO's file are longitude and latitude"),
    )
    solve_options = (
        Option("policy", str, "POLICY", "horizon (ours); or one, all, first, every or each, the paper's"),
        Option("every", int, "K", f"re-plan every K periods (policy every; default {DEFAULT_INTERVAL})"),
        change_price_option("each unit and period that differs"),
    )
    generate_options = (
        Option("side", int, "N", "of the grid of cells, each with a unit (default 10)"),
        Option("periods", int, "N", "default 20"),
        Option("opening_cost", float, "COST", "default 3,000; neighbouring cells are 100 apart"),
        Option("keep_factor", float, "SHARE", "default 0.5"),
    )
    instance_form, solution_form, change_form = Form, check.SolutionForm, live.Change
    desk = UnitsDesk()
    table_roles = TABLES
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    check = staticmethod(check.check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)
    changed = staticmethod(live.changed)
    settled_cost = staticmethod(figures.settled_cost)
    count_changes = staticmethod(figures.count_changes)
    document = staticmethod(document_of)

    def solve(
        self,
        instance: Instance,
        engine: Engine,
        method: str,
        start: Solution | None,
        policy: str | None = None,
        every: int | None = None,
        change_price: float = 0.0,
    ) -> Answer:
        require_whole("every", every, 1)
        policy = policy or ("every" if every else "horizon" if method == "best" else "each")
        if policy not in POLICIES:
            raise InputError(f"there is no policy {policy!r}; choose from {', '.join(POLICIES)}")
        if (policy == "horizon" and method != "best") or (every and policy != "every"):
            raise InputError("policy horizon takes method best, and only policy every takes a number of periods")
        change_price = valid_price(change_price)
        if instance.network.fixed_closed.all() and not instance.demands.any():
            return Answer(first.first_solution(instance), is_optimal=True)
        prepared = prepare(instance, change_price, engine.memo)
        require_capacity(instance, prepared)
        if policy != "horizon":
            periods, warnings = follow_policy(instance, prepared, engine, method, policy, every or DEFAULT_INTERVAL)
            return Answer(decode(instance, prepared, periods), warnings=warnings)
        earlier = self.plan(instance, start)["periods"] if start else []
        opened = [period["open"] for period in earlier]
        is_relaxation = may_overload(instance)
        periods = plan_horizon(instance, prepared, engine, opened, change_price, is_relaxation)
        if is_relaxation and (fitted := fit_capacities(instance, prepared, engine, periods, earlier, change_price)):
            return Answer(decode(instance, prepared, fitted))
        return Answer(
            decode(instance, prepared, periods),
            decode=lambda best: Answer(decode(instance, prepared, periods_of(prepared, best))),
        )

    def first_solution(self, instance: Instance, start: Solution | None) -> Solution:
        return first.first_solution(instance)

    def plan(self, instance: Instance, solution: Solution) -> Solution:
        periods = solution_form(solution, check.SolutionForm).periods[: instance.periods]
        return {"periods": [live.period_plan(instance, period) for period in periods]}

    def decisions(self, instance: Instance, solution: Solution) -> set[Hashable]:
        periods, is_fixed = enumerate(solution["periods"]), instance.network.fixed_open
        return {(period, unit) for period, plan in periods for unit in plan["open"] if not is_fixed[unit]}

    def output_forms(self, instance: Instance) -> set[str]:
        return plotted_forms(has_places=bool(instance.network.facility_places))

    def samples(self) -> Sequence[Sample]:
        grid = self.generate(1, side=6, periods=3, opening_cost=900)
        grid["facilities"][3]["fixed"], grid["facilities"][5]["fixed"], grid["on_before"] = "open", "closed", [7]
        gaps = {
            "opening_costs": [9, 14, 11, 20],
            "costs": [[(3 * customer + 5 * unit) % 7 or None for unit in range(4)] for customer in range(6)],
            "demands": [[period * customer % 4 for customer in range(6)] for period in range(3)],
        }
        return [
            Sample(grid, most_steps=100, methods=["best"]),
            Sample(gaps, most_steps=100),
            Sample(gaps, {"every": 2}, 100, ["best"]),
        ]


PROBLEM = RoadsideUnits()
