"""Solves a plan: briefly after a change, or at length in slices."""

from dataclasses import replace
from typing import Any

from agileopt.base.pace import paced
from agileopt.engine.interrupt import Interrupt
from agileopt.model.memo import Memo
from agileopt.results.result import Result
from agileopt.service.plans.plan import Plan
from agileopt.service.plans.records import Step
from agileopt.service.stream import is_better
from agileopt.solving import api

SHORT_SECONDS, SECONDS_PER_ROW, LOOKING_AHEAD_SECONDS = 0.2, 0.0003, 1.0
SUMMED_STATS = ("seconds", "runs", "steps")


class Searcher:
    """Solves the instance of a step that is being made. `plan` is still at the step before."""

    def __init__(self, plan: Plan, step: Step, instance: Any, job: Interrupt) -> None:
        self._plan, self._step, self._instance, self._memo = plan, step, instance, Memo()
        self._options: dict[str, Any] = {"interrupt": job, "seed": plan.index.version << 16, **plan.loader.hardware}
        if step.history:
            self._options["history"] = plan.loader.upload(plan.id, step.history)
            self._options["next_decision"] = plan.desk.present_time(instance) + step.period
        # Once people have acted on a plan, they have told it to others.
        if step.changes and plan.result and plan.result.solution:
            price = plan.desk.change_price(plan.instance, plan.result.solution, plan.result.objective)
            self._options |= {"change_price": price} if price else {}

    @property
    def short_seconds(self) -> float:
        rows = len(self._plan.desk.row_names(self._instance))
        return max(LOOKING_AHEAD_SECONDS if self._step.history else SHORT_SECONDS, paced(SECONDS_PER_ROW * rows))

    def solve(self, seconds: float, start: Any) -> Result:
        self._options["seed"] += 1
        result = api.solve(self._instance, seconds, start=start or None, memo=self._memo, **self._options)
        return result if self._step.count is None else chosen(self._plan, self._instance, result, self._step.count)

    def improved(self, seconds: float, best: Result | None) -> Result:
        """Go on from a result, and return the better one. A decision on which vehicles leave is made anew."""
        result = self.solve(seconds, best and best.solution)
        is_worse = best and best.feasible and is_better(best, result) and not self._step.history
        if best and (is_worse or (result.stats["interrupted"] and not result.stats["steps"])):
            return replace(best, stats=result.stats)
        return result


def chosen(plan: Plan, instance: Any, result: Result, count: int) -> Result:
    """Return the result with the plan for one count, if that has one."""
    if not result.solution or (solution := plan.desk.chosen(instance, result.solution, count)) is None:
        return result
    objective, violations = api.check(instance, solution)
    found = {"objective": objective, "feasible": not violations, "violations": tuple(violations), "bound": None}
    return replace(result, solution=solution, **found)  # type: ignore[arg-type]


def with_effort_of(earlier: Result | None, result: Result) -> Result:
    """Return the result with the effort of all searches that led to it."""
    sums = {key: result.stats[key] + earlier.stats[key] for key in SUMMED_STATS} if earlier else {}
    return replace(result, stats=result.stats | sums)
