"""Works out the step that a request leads to. Nothing here changes a plan until that step is stored."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

from msgspec import structs

from agileopt.engine.interrupt import Interrupt
from agileopt.errors import InputError
from agileopt.files.sources.reading import IGNORE
from agileopt.files.sources.source import Upload
from agileopt.model.desk import Command, Field
from agileopt.model.preview import Preview
from agileopt.results.result import Result
from agileopt.service.limits import Refusal
from agileopt.service.plans import memory, wording
from agileopt.service.plans.differences import difference, signed
from agileopt.service.plans.folder import Folder
from agileopt.service.plans.forms import PlanChange, Price
from agileopt.service.plans.loader import Read, is_same, stored_form
from agileopt.service.plans.plan import Plan
from agileopt.service.plans.records import Change, File, Input, Step
from agileopt.service.plans.search import Searcher, chosen, with_effort_of
from agileopt.service.plans.typed import field_values, setting_text, settings_of
from agileopt.service.uploads import MAX_PARTS

PERIOD = Field("period", "Minutes between decisions", "span", True)
CONSENT = 428  # the status of a change that would discard a result


class Editor:
    def __init__(self, plan: Plan, folder: Folder, job: Interrupt, max_time: float) -> None:
        self._plan, self._folder, self._job, self._max_time = plan, folder, job, max_time

    def step_for(self, change: PlanChange) -> Step:
        plan, text = self._plan, change.values.get("value", "").strip()
        if corrected := _corrected(plan, change, text):
            step = self._with_input(*corrected, change.may_discard)
            if change.action in ("table", "column") or change.row == "decimal":
                memory.remember(plan, self._folder, step.input)
            return step
        if change.action == "choose":
            return self._with_count(text)
        if change.action == "period":
            period = field_values([PERIOD], {PERIOD.name: text}, plan.decimal_mark)[PERIOD.name]
            if not period:
                raise InputError(f"“{PERIOD.label}” must be more than 0")
            return self._solved(self._next(f"Decide every {period:g} minutes", period=period))
        if change.action == "remove_history":
            return self._solved(self._next("Stop looking ahead", history=None))
        command = self._command(change)
        session = plan.loader.session(plan.instance, plan.stored_result)
        session.update(**(update := self._best(command)))
        step = self._next(command.label, changes=(*plan.step.changes, Change(json.dumps(update), plan.step.result)))
        return self._solved(step, session.instance, session.plan)

    def with_files(self, uploads: Sequence[Upload], most_bytes: int, may_discard: bool) -> Step:
        """A file joins the others, unless it has the name of one."""
        given, new = self._plan.step.input, {upload.name: upload for upload in uploads}
        kept = [file for file in given.files if file.name not in new]
        size = sum(file.size for file in kept) + sum(len(upload.content) for upload in new.values())
        if size > most_bytes or len(kept) + len(new) > MAX_PARTS:
            raise Refusal(413, f"a plan's files are limited to {MAX_PARTS}, and to {most_bytes:,} bytes in all")
        given = structs.replace(given, files=(*kept, *map(self._kept, new.values())))
        given = memory.with_remembered(self._plan, self._folder, given)
        _require_opened(self._plan, self._plan.loader.read(self._plan.id, self._plan.problem, given))
        return self._with_input(f"Add {', '.join(new)}", given, may_discard)

    def with_history(self, upload: Upload) -> Step:
        if not self._plan.takes_history:
            raise InputError("this kind of plan does not look ahead")
        self._require_plan()
        return self._solved(self._next(f"Look ahead with {upload.name}", history=self._kept(upload)))

    def price(self, change: PlanChange) -> Price:
        plan, command = self._plan, self._command(change)
        session, unit = plan.loader.session(plan.instance, plan.stored_result), plan.shown and plan.shown.unit
        update = self._best(command)
        if command.is_order:
            quote = session.quote(**update)
            if quote.cost is None or quote.start is None:
                advice = "Adding it moves other stops, or leaves one out."
                return Price(False, plan.plain([f"{quote.reason}. {advice}"])[0], [])
            start = plan.desk.shown_time(plan.instance, quote.start)
            return Price(True, f"{signed(quote.cost, unit)}: {quote.vehicle} would be there at {start}.", [])
        preview = session.preview(**update)
        session.update(**update)
        cost = "" if preview.cost_change is None else f"{signed(preview.cost_change, unit)}: "
        known = set(plan.result.violations if plan.result else ())
        cautions = plan.plain(
            [text for text in (*preview.violations, *preview.warnings) if text not in known], session.plan
        )
        return Price(
            preview.feasible, cost + ("every rule is kept." if preview.feasible else "this breaks a rule."), cautions
        )

    def after_search(self, result: Result) -> Step:
        return self._with_result(self._next("Improve" if self._plan.result else "Solve"), self._plan.instance, result)

    def _next(self, label: str, **changes: Any) -> Step:
        return structs.replace(self._plan.step, label=label, difference=None, **changes)

    def _kept(self, upload: Upload) -> File:
        return File(upload.name, self._folder.keep(self._plan.id, upload.content), len(upload.content))

    def _require_plan(self) -> Result:
        if not (self._plan.result and self._plan.result.solution):
            raise InputError("there is no plan to change yet; solve first")
        return self._plan.result

    def _command(self, change: PlanChange) -> Command:
        plan, solution = self._plan, self._require_plan().solution
        assert plan.shown
        board = plan.shown.board
        offered = next((row.actions for row in board.rows if row.id == change.row), ()) if change.row else board.tools
        if change.action not in offered:
            raise InputError("that change cannot be made to this plan")
        values = field_values(board.actions[change.action].fields, change.values, plan.decimal_mark)
        return plan.desk.command(plan.instance, solution, change.action, change.row, values)

    def _best(self, command: Command) -> dict[str, Any]:
        """Return the update that breaks the fewest rules, and then costs least."""
        if len(command.updates) == 1:
            return command.updates[0]
        session = self._plan.loader.session(self._plan.instance, self._plan.stored_result)
        previews: list[tuple[Preview, dict[str, Any]]] = []
        for update in command.updates:
            try:
                previews.append((session.preview(**update), update))
            except InputError:
                continue
        previews.sort(key=lambda one: (len(one[0].violations), one[0].lateness, one[0].cost or 0))
        return previews[0][1] if previews else command.updates[-1]

    def _with_count(self, text: str) -> Step:
        plan, result = self._plan, self._require_plan()
        if not text.isdecimal() or plan.desk.chosen(plan.instance, result.solution, count := int(text[:9])) is None:
            raise InputError("that count has no plan to show")
        step = self._next(f"Show the plan for {count}", count=count)
        return self._with_result(step, plan.instance, chosen(plan, plan.instance, result, count))

    def _with_input(self, label: str, given: Input, may_discard: bool) -> Step:
        """The plan stays as it is while the input cannot be read, and if it is read as before."""
        plan, step = self._plan, self._next(label, input=given)
        read = partial(plan.loader.read, plan.id, plan.problem)
        if (new := read(given).instance) is None:
            return step
        step = structs.replace(step, basis=given)
        if plan.step.basis is None or plan.result is None or is_same(old := read(plan.step.basis).instance, new):
            return step
        if old is not None and plan.desk.row_names(old) == plan.desk.row_names(new):
            try:
                instance = plan.loader.instance(plan.id, plan.problem, given, step.changes)
                return self._solved(step, instance)
            except InputError:
                pass  # the changes or the plan do not fit, just as if the rows were others
        if not may_discard:
            lost = "the plan and your changes do" if step.changes else "the plan does"
            raise Refusal(CONSENT, f"{lost} not fit the data as it would be read now")
        return structs.replace(step, changes=(), result=None, count=None, history=None)

    def _solved(self, step: Step, instance: Any = None, start: Any = None) -> Step:
        plan = self._plan
        if plan.result is None:
            return step
        instance = instance or plan.instance
        searcher = Searcher(plan, step, instance, self._job)
        result = searcher.solve(min(searcher.short_seconds, self._max_time), start or plan.result.solution)
        return self._with_result(step, instance, with_effort_of(plan.result, result))

    def _with_result(self, step: Step, instance: Any, result: Result) -> Step:
        plan = self._plan
        after = plan.shown_as(instance, result)  # before it is stored, so that no plan is kept that cannot be shown
        stored = self._folder.keep_result(plan.id, stored_form(result, instance))
        return structs.replace(step, result=stored, difference=plan.shown and difference(plan.shown, after))


def _require_opened(plan: Plan, read: Read) -> None:
    """Refuse files about which neither a column's menu nor a setting can do anything."""
    error = read.reading.error
    if error and not (read.reading.tables or wording.settings_named([error], settings_of(plan.problem))):
        raise InputError(error)


def _corrected(plan: Plan, change: PlanChange, text: str) -> tuple[str, Input] | None:
    """Return a label and the new input, if the change is one to the input. Its `row` is what it is made to."""
    given, name = plan.step.input, change.row
    match change.action:
        case "table":
            was = next((table.role for table in plan.read.reading.tables if table.name == name), None)
            tables = [one for one in given.tables if one[0] != name and (one[1] != text or text == IGNORE)]
            columns = tuple(one for one in given.columns if one[0] != was)
            return f"Choose the role of {name}", structs.replace(given, tables=(*tables, (name, text)), columns=columns)
        case "column":
            place = change.values.get("table", ""), name
            columns = (*(one for one in given.columns if one[:2] != place), (*place, text))
            return f"Choose the role of {name}", structs.replace(given, columns=columns)
        case "setting":
            if (option := next((one for one in settings_of(plan.problem) if one.name == name), None)) is None:
                raise InputError("there is no such setting")
            options = [one for one in given.options if one[0] != name]
            options += [(name, setting_text(option, text, plan.decimal_mark))] if text else []
            return f"Set “{wording.title_of(name)}”", structs.replace(given, options=tuple(options))
        case "remove_file":
            if not (files := tuple(file for file in given.files if file.name != name)):
                raise InputError("a plan needs a file; add another first")
            return f"Remove {name}", structs.replace(given, files=files)
    return None
