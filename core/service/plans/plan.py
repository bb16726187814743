"""One plan at one version, with its instance and its result, and as the page shows it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

from msgspec import structs

from agileopt.model.desk import Board, desk_of
from agileopt.problem import Problem
from agileopt.report.summary import distinct_violations
from agileopt.results.result import Result
from agileopt.service.outputs import view_of
from agileopt.service.plans import wording
from agileopt.service.plans.differences import Shown
from agileopt.service.plans.folder import Stored
from agileopt.service.plans.forms import PlanState, Setting, ShownPlan
from agileopt.service.plans.loader import Loader, Read, result_of
from agileopt.service.plans.typed import settings_of

MOST_MESSAGES = 50


class Plan:
    def __init__(self, stored: Stored, problem: Problem, loader: Loader) -> None:
        self.id, self.index, self.step, self.stored_result = stored
        self.problem, self.desk, self.loader = problem, desk_of(problem), loader

    @cached_property
    def read(self) -> Read:
        return self.loader.read(self.id, self.problem, self.step.input)

    @cached_property
    def instance(self) -> Any:
        """None until an input could be read."""
        basis = self.step.basis
        return basis and self.loader.instance(self.id, self.problem, basis, self.step.changes)

    @cached_property
    def result(self) -> Result | None:
        return None if self.stored_result is None else result_of(self.stored_result, self.instance)

    @cached_property
    def shown(self) -> Shown | None:
        return None if self.result is None else self.shown_as(self.instance, self.result)

    @property
    def decimal_mark(self) -> str:
        return "," if ("decimal", "comma") in self.step.input.options else "."

    @property
    def takes_history(self) -> bool:
        return any(option.name == "history" for option in self.problem.solve_options)

    def shown_as(self, instance: Any, result: Result) -> Shown:
        if not result.solution:
            return Shown(result, Board())
        report = self.problem.report(instance, result.solution)
        name = report.objective_name
        return Shown(result, self.desk.board(instance, result.solution), name, report.units.get(name))

    def plain(self, texts: Iterable[str], solution: Any = None) -> list[str]:
        """Reword messages about a solution, by default the plan's own."""
        texts, solution = list(texts), solution or (self.result and self.result.solution) or {}
        names = self.desk.row_names(self.instance) if self.instance else ()
        vehicles = solution.get("vehicle_names", ())
        found = [wording.plain(text, [*names, *vehicles], vehicles) for text in texts[:MOST_MESSAGES]]
        return [*found, f"and {len(texts) - MOST_MESSAGES:,} more"] if texts[MOST_MESSAGES:] else found

    def state(self, with_streets: bool = True) -> PlanState:
        index, step, reading = self.index, self.step, self.read.reading
        settings, values = settings_of(self.problem), dict(step.input.options)
        asked = wording.settings_named([reading.error or "", *reading.warnings], settings)
        return PlanState(
            id=self.id,
            problem=index.problem,
            name=index.name,
            version=index.version,
            undo=step.label if index.position else None,
            redo=next((label for _, label in index.steps[index.position + 1 :]), None),
            input=step.input,
            reading=replace(
                reading,
                warnings=tuple(map(wording.plain, reading.warnings)),
                notes=(),
                error=reading.error and wording.plain(reading.error),
            ),
            settings=[
                Setting(
                    one.name,
                    wording.title_of(one.name),
                    wording.plain(one.help),
                    one.parse is bool,
                    one.name in asked,
                    values.get(one.name, ""),
                )
                for one in settings
            ],
            places=self.read.places,
            takes_history=self.takes_history,
            history=step.history.name if step.history else None,
            period=step.period,
            plan=self.shown and self._shown_plan(self.shown, with_streets),
            difference=step.difference,
        )

    def _shown_plan(self, shown: Shown, with_streets: bool) -> ShownPlan:
        result = shown.result
        if (view := view_of(result, self.instance, with_streets)) and view.map:
            row_of = self.desk.row_of_feature(self.instance)
            features = [one | {"id": row_of(one["properties"])} for one in view.map["features"]]
            view = structs.replace(view, map=view.map | {"features": features})
        return ShownPlan(
            objective=result.objective,
            feasible=result.feasible,
            is_proven=not result.solution or (result.feasible and result.bound == result.objective),
            seconds=result.stats["seconds"],
            violations=self.plain(distinct_violations(result)),
            warnings=self.plain(result.warnings),
            assumption=wording.assumption(result.notes),
            view=view,
            board=shown.board,
        )
