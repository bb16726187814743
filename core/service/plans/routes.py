"""The routes for plans. Every request names the version that it saw, and every answer is the plan's whole state."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
from fastapi import Request, Response
from msgspec import structs

from agileopt.engine.budget import DEFAULT_SECONDS
from agileopt.errors import InputError
from agileopt.files.sources.documents import Amount
from agileopt.problem import Problem
from agileopt.results.result import Result
from agileopt.service import schema
from agileopt.service.arguments import Arguments
from agileopt.service.gate import Handler, as_json
from agileopt.service.idempotency import key_of_new
from agileopt.service.limits import Refusal
from agileopt.service.outputs import file_of
from agileopt.service.plans.editor import Editor
from agileopt.service.plans.folder import STALE, Folder, Stored
from agileopt.service.plans.forms import PlanChange, PlanEntry
from agileopt.service.plans.loader import Loader
from agileopt.service.plans.plan import Plan
from agileopt.service.plans.records import Index, Input, Step
from agileopt.service.plans.search import Searcher, with_effort_of
from agileopt.service.plans.wording import plain
from agileopt.service.scheduler import Job
from agileopt.service.stream import Send, event_stream, in_slices
from agileopt.service.workers import Workers

MOVES = {"undo": -1, "redo": 1}


class PlanRoutes:
    def __init__(
        self,
        path: Path,
        problems: Mapping[str, Problem],
        workers: Workers,
        hardware: dict[str, Any],
        tiles: str | None,
    ) -> None:
        self._folder, self._problems, self._workers, self._tiles = Folder(path), problems, workers, tiles
        self._loader, self._limits = Loader(self._folder, workers.roads, workers.geocoder, hardware), workers.limits

    def routes(self) -> list[tuple[str, list[str], Handler]]:
        return [
            ("/v1/plans", ["GET", "POST"], self.plans),
            ("/v1/plans/{id}", ["GET", "DELETE"], self.plan),
            ("/v1/plans/{id}/files", ["POST"], self.add_files),
            ("/v1/plans/{id}/changes", ["POST"], self.change_plan),
            ("/v1/plans/{id}/price", ["POST"], self.price_change),
            ("/v1/plans/{id}/stream", ["POST"], self.stream_plan),
            ("/v1/plans/{id}/output/{form}", ["GET"], self.plan_output),
        ]

    async def plans(self, request: Request) -> Response:
        if request.method != "POST":
            return await self._answer(request, lambda _: as_json(self._entries()))
        return await self._workers.solving(request, partial(self._create, request))

    async def plan(self, request: Request) -> Response:
        key = request.path_params["id"]

        def work(arguments: Arguments) -> Response:
            seen = _taken(arguments, {"unless": int}).get("unless")
            if request.method == "DELETE":
                self._folder.delete(key)
            elif self._folder.index(key).version != seen:
                return as_json(self._load(key).state())
            return Response(status_code=204)

        return await self._answer(request, work)

    async def add_files(self, request: Request) -> Response:
        def work(body: bytes, job: Job) -> Response:
            arguments = self._workers.arguments(request, body)
            history, uploads = arguments.file("history"), arguments.inputs
            given = _taken(arguments, {"version": int, "may_discard": bool})
            if bool(history) == bool(uploads):
                raise InputError('send either parts called "input", or one called "history"')

            def step_of(editor: Editor) -> Step:
                if history:
                    return editor.with_history(history)
                return editor.with_files(uploads, self._limits.max_body, given.get("may_discard", False))

            return self._once(request, job, given.get("version"), [history, uploads], step_of)

        return await self._workers.solving(request, work)

    async def change_plan(self, request: Request) -> Response:
        def work(body: bytes, job: Job) -> Response:
            change = self._change(request, body)
            how = MOVES.get(change.action) or (lambda editor: editor.step_for(change))
            return self._once(request, job, change.version, [change.action, change.row, change.values], how)

        return await self._workers.solving(request, work)

    async def price_change(self, request: Request) -> Response:
        def work(body: bytes, job: Job) -> Response:
            change = self._change(request, body)
            with self._at(request, change.version) as plan:
                return as_json(self._editor(plan, job).price(change))

        return await self._workers.solving(request, work)

    async def plan_output(self, request: Request) -> Response:
        def work(arguments: Arguments) -> Response:
            with self._at(request, _taken(arguments, {"version": int}).get("version")) as plan:
                if plan.result is None:
                    raise InputError("there is no plan to download yet; solve first")
                return file_of(plan.result, plan.instance, request.path_params["form"], self._tiles)

        return await self._answer(request, work)

    async def stream_plan(self, request: Request) -> Response:
        def work(send: Send, body: bytes, job: Job) -> None:
            given = _taken(self._workers.arguments(request, body), {"version": int, "time": Amount})
            seconds = min(given.get("time", DEFAULT_SECONDS), self._limits.max_time)
            with self._at(request, given.get("version")) as plan:
                if plan.instance is None:
                    raise InputError(plan.read.reading.error or "the files cannot be read")
                with self._workers.stoppable(job) as key:
                    send("started", schema.StartedEvent(key))
                    self._search(plan, job, seconds, send)

        return await event_stream(lambda send: self._workers.solving(request, partial(work, send)))

    def _search(self, plan: Plan, job: Job, seconds: float, send: Send) -> None:
        """Each slice is stored before it is shown, and all of them make one step."""
        searcher, editor = Searcher(plan, plan.step, plan.instance, job), self._editor(plan, job)
        best, index, last = plan.result, plan.index, None

        def solve(length: float) -> Result:
            return searcher.improved(length, best)

        for spent, result in in_slices(solve, seconds, is_whole=bool(plan.step.history)):
            best = with_effort_of(best, result)
            step = editor.after_search(best)
            self._folder.add_step(plan.id, index, step, replaces=last)
            if (stored := self._load(plan.id)).step != step:
                raise Refusal(409, STALE)
            send("plan", {"seconds": spent, "state": stored.state(with_streets=last is None)})
            index, last = stored.index, step
        send("done", schema.DoneEvent(spent, result.stats["interrupted"]))

    def _entries(self) -> list[PlanEntry]:
        entries = []
        for key in self._folder.keys():  # noqa: SIM118
            try:
                index = self._folder.index(key)
                entries.append(
                    PlanEntry(key, index.problem, index.name, index.changed_at, index.steps[index.position][1])
                )
            except Refusal:
                entries.append(PlanEntry(key, "", "A damaged plan", 0.0, ""))
        return sorted(entries, key=lambda entry: -entry.changed_at)

    def _create(self, request: Request, body: bytes, job: Job) -> Response:
        arguments, key = self._workers.arguments(request, body), key_of_new(request, body)
        problem = self._problem(_taken(arguments, {"problem": str}).get("problem", ""))
        if key not in (keys := self._folder.keys()):
            if not arguments.inputs:
                raise InputError('a plan needs files, as parts called "input"')
            if len(keys) >= self._limits.max_plans:
                raise Refusal(429, f"the limit of {self._limits.max_plans} plans is reached; delete one")
            index = Index(problem.name)
            empty = Plan(Stored(key, index, Step("", Input(())), None), problem, self._loader)
            try:
                step = self._editor(empty, job).with_files(arguments.inputs, self._limits.max_body, False)
                self._folder.add_step(key, index, step, receipt=key)
            except (InputError, Refusal) as error:
                self._folder.delete(key)
                raise InputError(plain(str(error))) if isinstance(error, InputError) else error from None
        return as_json(self._load(key).state(), 201)

    def _once(
        self, request: Request, job: Job, version: int | None, content: Any, how: int | Callable[[Editor], Step]
    ) -> Response:
        """Add a step, or move by some. The same request for the same version counts once, so it needs no key."""
        key = request.path_params["id"]
        receipt = hashlib.blake2b(msgspec.json.encode([version, content], order="sorted"), digest_size=16).hexdigest()
        if receipt not in self._folder.index(key).receipts:
            with self._at(request, version) as plan:
                if callable(how):
                    self._folder.add_step(key, plan.index, how(self._editor(plan, job)), receipt)
                elif 0 <= (position := plan.index.position + how) < len(plan.index.steps):
                    self._folder.commit(key, structs.replace(plan.index, position=position), receipt)
                else:
                    raise InputError(f"there is nothing to {'undo' if how < 0 else 'redo'}")
        return as_json(self._load(key).state())

    @contextmanager
    def _at(self, request: Request, version: int | None) -> Iterator[Plan]:
        """Yield the plan, if it has that version. What is refused meanwhile is said in the page's words."""
        plan = self._load(request.path_params["id"])
        if version is None:
            raise InputError('the request must name the "version" of the plan that it saw')
        if version != plan.index.version:
            raise Refusal(409, STALE)
        try:
            yield plan
        except InputError as error:
            raise InputError(plan.plain([str(error)])[0]) from None

    def _load(self, key: str) -> Plan:
        stored = self._folder.load(key)
        return Plan(stored, self._problem(stored.about.problem), self._loader)

    def _problem(self, name: str) -> Problem:
        if name not in self._problems:
            raise InputError(
                f'this server makes no plans of the kind "{name[:40]}"; it has {", ".join(self._problems)}'
            )
        return self._problems[name]

    def _editor(self, plan: Plan, job: Job) -> Editor:
        return Editor(plan, self._folder, job, self._limits.max_time)

    def _change(self, request: Request, body: bytes) -> PlanChange:
        arguments = self._workers.arguments(request, body)
        arguments.require_all_taken()
        return arguments.json_body(PlanChange, 'JSON with "version" and "action"')

    async def _answer(self, request: Request, work: Callable[[Arguments], Response]) -> Response:
        with self._workers.place_in_queue():
            return await self._workers.off_loop(lambda: work(self._workers.arguments(request, b"")))


def _taken(arguments: Arguments, kinds: Mapping[str, Any]) -> dict[str, Any]:
    values = arguments.values(kinds)
    arguments.require_all_taken()
    return values
