"""The routes. The event loop only moves bytes; parsing and solving are for worker threads."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fastapi import FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, Gauge, Histogram, generate_latest
from starlette.middleware.cors import CORSMiddleware

from agileopt.addresses import Geocoder
from agileopt.base.instance import Instance
from agileopt.engine.budget import DEFAULT_RUNS, DEFAULT_SECONDS
from agileopt.errors import BackendError, InputError
from agileopt.files.sources import documents
from agileopt.files.sources.content import decode
from agileopt.live.session import back_on_roads
from agileopt.model.memo import Memo
from agileopt.problem import Problem
from agileopt.results.result import Result
from agileopt.results.template import template_workbook
from agileopt.roads import Network
from agileopt.service import schema
from agileopt.service.arguments import ORIGIN
from agileopt.service.gate import HEADERS, SECONDS_BUCKETS, Gate, as_json, as_vroom_error
from agileopt.service.health import Monitor
from agileopt.service.idempotency import idempotency_key, key_of_new
from agileopt.service.journal import JournalledSession
from agileopt.service.limits import Limits, Refusal
from agileopt.service.origins import valid_origin
from agileopt.service.outputs import attachment, checked_result, file_of, view_of
from agileopt.service.page import page_file
from agileopt.service.plans.paths import PLAN_PATHS
from agileopt.service.plans.routes import PlanRoutes
from agileopt.service.scheduler import Job
from agileopt.service.store import Store
from agileopt.service.stream import Send, event_stream, in_slices, is_better
from agileopt.service.workers import Workers
from agileopt.solving import api, many

SWEEP_SECONDS = 10


class Service:
    def __init__(
        self,
        problems: Sequence[Problem],
        limits: Limits,
        hardware: dict[str, Any],
        token: str | None,
        state: Path | None,
        host_names: Collection[str] | None = ("localhost",),
        roads: Network | None = None,
        tiles: str | None = None,
        cors_origins: Sequence[str] = (),
        plans: Path | None = None,
        geocoder: Geocoder | None = None,
    ) -> None:
        self._problems, self._limits, self._hardware = {problem.name: problem for problem in problems}, limits, hardware
        self._cors_origins = list(map(valid_origin, cors_origins))
        self._store, self._gate = (
            Store(limits, state, hardware, roads),
            Gate(token, host_names, tiles, self._cors_origins),
        )
        self._roads, self._tiles = roads, tiles
        self._schema = schema.openapi(problems, limits.max_time, bool(token), PLAN_PATHS)
        self._workers, self._monitor = Workers(limits, roads, geocoder), Monitor(self._store, hardware)
        if (plans := plans or (state and state / "plans")) is None:
            self._scratch = TemporaryDirectory(prefix="agileopt-")  # which goes with this service
            plans = Path(self._scratch.name)
        self._plans = PlanRoutes(plans, self._problems, self._workers, hardware, tiles)
        metrics = self._gate.metrics
        Gauge("agileopt_sessions", "Sessions alive", registry=metrics).set_function(lambda: len(self._store))
        Gauge("agileopt_pending", "Requests at work or waiting", registry=metrics).set_function(
            lambda: self._workers.admitted
        )
        self._waits = Histogram(
            "agileopt_queue_seconds", "Time before a solve", registry=metrics, buckets=SECONDS_BUCKETS
        )

    def app(self) -> FastAPI:
        app = FastAPI(openapi_url=None, lifespan=self._sweeping, redirect_slashes=False)
        for path, methods, handler in (
            ("/v1/sessions/{id}/solve", ["POST"], self.solve_session),
            ("/v1/sessions/{id}/quote", ["POST"], self.quote),
            ("/v1/sessions/{id}/preview", ["POST"], self.preview),
            ("/v1/sessions/{id}/undo", ["POST"], self.undo),
            ("/v1/sessions/{id}", ["GET", "PATCH", "DELETE"], self.session),
            ("/v1/sessions", ["POST"], self.create_session),
            ("/v1/solve/{problem}", ["POST"], self.solve),
            ("/v1/solve-many/{problem}", ["POST"], self.solve_many),
            ("/v1/check/{problem}", ["POST"], self.check),
            ("/v1/solve/{problem}/stream", ["POST"], self.stream),
            ("/v1/sessions/{id}/stream", ["POST"], self.stream_session),
            ("/v1/streams/{stream}", ["DELETE"], self.stop_stream),
            ("/v1/output/{problem}/{form}", ["POST"], self.output),
            ("/v1/sessions/{id}/output/{form}", ["POST"], self.session_output),
            ("/v1/problems", ["GET"], self.problems),
            ("/v1/template/{problem}", ["GET"], self.template),
            ("/v1/generate/{problem}", ["GET"], self.generate),
            ("/v1/inspect/{problem}", ["POST"], self.inspect),
            ("/metrics", ["GET"], self.metrics),
            *self._plans.routes(),
        ):
            app.add_route(path, self._gate.guarded(handler), methods)
        public = {"/healthz": self.health, "/openapi.json": self.openapi, "/": self.page, "/page/{file}": self.asset}
        for path, handler in public.items():
            app.add_route(path, self._gate.guarded(handler, is_public=True), ["GET"])
        app.add_route("/health", self._gate.guarded(self.health, is_public=True), ["GET"])  # as vroom-express has it
        for path in "/v1/vroom", "/":
            app.add_route(path, self._gate.guarded(self.vroom, refusal=as_vroom_error), ["POST"])
        if self._cors_origins:
            app.add_middleware(
                CORSMiddleware, allow_origins=self._cors_origins, allow_methods=["*"], allow_headers=["*"]
            )
        return app

    def close(self) -> None:
        """Have every solve answer with its best so far, and wait for no more bodies."""
        self._workers.close()

    async def health(self, request: Request) -> Response:
        causes, is_failing = await self._monitor.causes()
        status = "failing" if is_failing else "degraded" if causes else "ok"
        return as_json(schema.Health(status, list(self._problems), causes), 503 if is_failing else 200)

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._gate.metrics), media_type=CONTENT_TYPE_LATEST)

    async def openapi(self, request: Request) -> Response:
        return as_json(self._schema)

    async def page(self, request: Request) -> Response:
        """A browser cannot send the token when it opens an address, so the refusal's body is the page that asks for it."""
        status = 401 if self._gate.lacks_token(request) else 200
        return page_file("index.html", status, HEADERS.get(status))

    async def asset(self, request: Request) -> Response:
        return page_file(request.path_params["file"])

    async def problems(self, request: Request) -> Response:
        return as_json(schema.catalogue(list(self._problems.values()), self._limits.max_time, self._tiles))

    async def template(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)
        with self._workers.place_in_queue():
            return attachment(await self._workers.off_loop(partial(template_workbook, problem)), f"{problem.name}.xlsx")

    async def generate(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)
        with self._workers.place_in_queue():
            return await self._workers.off_loop(lambda: as_json(api.generate(problem.name)))

    async def inspect(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)
        with self._workers.place_in_queue():
            body = await self._workers.body(request)
            return await self._workers.off_loop(
                lambda: as_json(self._workers.arguments(request, body).reading(problem))
            )

    async def check(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)

        def work() -> Response:
            arguments, document = self._workers.arguments(request, body), None
            solution: Any = arguments.file("solution")
            if solution is None:
                expected = 'JSON with "instance" and "solution", or a form with the parts "input" and "solution"'
                form = arguments.json_body(schema.CheckRequest, expected)
                document, solution = form.instance, form.solution
            instance = arguments.instance(problem, document)
            objective, violations = api.check(instance, solution)
            found = objective, not violations, list(violations), list(getattr(instance, "warnings", ()))
            return as_json(schema.Checked(documents.FORMAT, problem.name, *found))

        with self._workers.place_in_queue():
            body = await self._workers.body(request)
            return await self._workers.off_loop(work)

    async def output(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)

        def work() -> Response:
            arguments = self._workers.arguments(request, body)
            if (result := arguments.file("result")) is None:
                raise InputError(f'{ORIGIN}: the part "result" must hold the result of a solve, and is missing')
            return self._file(request, arguments.instance(problem), result.content)

        with self._workers.place_in_queue():
            body = await self._workers.body(request)
            return await self._workers.off_loop(work)

    async def session_output(self, request: Request) -> Response:
        with self._workers.place_in_queue():
            body = await self._workers.body(request)
            async with self._store.using(request.path_params["id"]) as session:
                instance = session.instance
            return await self._workers.off_loop(lambda: self._file(request, instance, body))

    def _file(self, request: Request, instance: Instance, sent: bytes) -> Response:
        return file_of(checked_result(instance, sent), instance, request.path_params["form"], self._tiles)

    async def stream(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)

        def work(body: bytes, job: Job, send: Send) -> None:
            arguments = self._workers.arguments(request, body)
            options, memo = self._within_limit(arguments.streamed_search(problem)), Memo()
            start: api.SolutionLike | None = arguments.file("start")
            instance, best = arguments.instance(problem), None

            def solve(seconds: float, **options: Any) -> Result:
                nonlocal start, best
                result = api.solve(instance, seconds, start=start, memo=memo, **self._hardware, **options)
                if best and is_better(best, result):
                    result = replace(best, stats=result.stats)
                start = best = result
                return result

            self._send_slices(send, job, instance, solve, {"seed": 0, **options})

        async def produce(send: Send) -> None:
            with self._workers.place_in_queue():
                body = await self._workers.body(request)
                async with self._workers.job(request) as job:
                    await self._workers.run(job, partial(work, body, job, send))

        return await event_stream(produce)

    async def stream_session(self, request: Request) -> Response:
        async def produce(send: Send) -> None:
            with self._workers.place_in_queue():
                body = await self._workers.body(request)
                async with self._workers.job(request) as job, self._store.using(request.path_params["id"]) as session:
                    arguments = await self._workers.off_loop(lambda: self._workers.arguments(request, body))
                    options = self._within_limit(arguments.streamed_search(api.problem_of(session.instance)))
                    arguments.require_all_taken()
                    if session.change_price:
                        options.setdefault("change_price", session.change_price)
                    await self._workers.run(
                        job, lambda: self._send_slices(send, job, session.instance, session.solve, options)
                    )

        return await event_stream(produce)

    async def stop_stream(self, request: Request) -> Response:
        self._workers.stop(request.path_params["stream"])
        return Response(status_code=204)

    def _send_slices(
        self, send: Send, job: Job, instance: Instance, solve: Callable[..., Result], options: dict[str, Any]
    ) -> None:
        seconds = options.pop("time", min(DEFAULT_SECONDS, self._limits.max_time))

        def solve_slice(length: float) -> Result:
            result = self._watched(instance.problem, partial(solve, length, interrupt=job, **options))
            if "seed" in options:
                options["seed"] += 1
            return result

        with self._workers.stoppable(job) as key:
            send("started", schema.StartedEvent(key))
            # A change price counts from the plan that a solve begins with, which each slice would move.
            # A decision needs all of its time at once.
            slices = in_slices(solve_slice, seconds, is_whole=any(map(options.get, ("change_price", "next_decision"))))
            for number, (spent, result) in enumerate(slices):
                view = view_of(result, instance, with_streets=number == 0)
                send("solution", {"seconds": spent, "result": _result_form(result, 0.0), "view": view})
            send("done", schema.DoneEvent(spent, result.stats["interrupted"]))

    async def solve(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)

        def work(body: bytes, job: Job) -> Response:
            arguments = self._workers.arguments(request, body)
            options, start = self._within_limit(arguments.search(problem)), arguments.file("start")
            solve = partial(api.solve, arguments.instance(problem), start=start, **self._hardware)
            return _as_result(*self._solved(request, problem, partial(solve, interrupt=job), options))

        return await self._workers.solving(request, work)

    async def solve_many(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)

        def work(body: bytes, job: Job) -> Response:
            arguments = self._workers.arguments(request, body)
            options = self._within_limit(arguments.effort() | arguments.options(problem.solve_options))
            instances = arguments.instances(problem)
            seconds, waited, options = self._time_left(request, options)
            results = many.solve_many(instances, seconds, interrupt=job, **self._hardware, **options)
            if any("gpu_fault" in result.stats for result in results):
                self._monitor.note_gpu_fault(problem.name)
            return as_json([_result_form(result, waited) for result in results])

        return await self._workers.solving(request, work)

    async def vroom(self, request: Request) -> Response:
        problem = next((problem for problem in self._problems.values() if "vroom" in problem.dialects), None)
        if problem is None:
            raise Refusal(404, "no problem here takes VROOM's requests; serve vrp")

        def work(body: bytes, job: Job) -> Response:
            arguments = self._workers.arguments(request, body)
            options = self._within_limit(arguments.effort())
            if "alternatives" in options:
                raise InputError(f"{ORIGIN}: VROOM's answer holds one plan; ask for alternatives with a vrp solve")
            speed = arguments.values({"speed": schema.Speed}).get("speed")
            arguments.require_all_taken()
            if len(arguments.inputs) != 1:
                raise InputError(f"{ORIGIN}: the body must hold VROOM's JSON")
            document = documents.parse(_text(arguments.inputs[0].content), ORIGIN)
            dialect = problem.dialects["vroom"]
            exchange = dialect.read(ORIGIN, document, speed, *([self._roads] if dialect.takes_roads else []))
            if exchange.reply is not None:
                return as_json(exchange.reply)
            if exchange.seconds is not None and options.keys().isdisjoint({"time", "steps"}):
                options["time"] = min(exchange.seconds, self._limits.max_time)
            instance = api.read(problem.name, exchange.document)
            start = exchange.start(instance) if exchange.start else None
            solve = partial(api.solve, instance, start=start, interrupt=job, **self._hardware)
            return as_json(exchange.answer(instance, self._solved(request, problem, solve, options)[0]))

        return await self._workers.solving(request, work)

    async def create_session(self, request: Request) -> Response:
        def make(path: Path | None) -> JournalledSession:
            arguments = self._workers.arguments(request, body)
            given = arguments.values({"problem": str, "change_price": documents.Amount})
            plan: Any = arguments.file("plan")
            document = profile = None
            if "problem" not in given:
                form = arguments.json_body(schema.NewSession, 'JSON, or tables and the parameter "problem"')
                given = {"problem": form.problem, "change_price": form.change_price, **given}
                document, plan, profile = form.instance, plan or form.plan, form.road_profile
            if profile:  # its matrices are the roads' already
                arguments.roads = None
            instance = arguments.instance(self._problem(given.pop("problem"), 422), document)
            instance = back_on_roads(instance, profile, self._roads)
            session = JournalledSession(instance, start=plan, **given, **self._hardware)
            if path:
                session.keep_in(path)
            return session

        with self._workers.place_in_queue():
            body = await self._workers.body(request)
            key = key_of_new(request, body)
            session = await self._store.add(key, lambda path: self._workers.off_loop(lambda: make(path)))
        return as_json({"id": key, **session.describe()}, 201)

    async def session(self, request: Request) -> Response:
        key = request.path_params["id"]
        with self._workers.place_in_queue():
            body = await self._workers.body(request)
            if request.method == "DELETE":
                await self._store.delete(key)
                return Response(status_code=204)
            async with self._store.using(key) as session:

                def work() -> Response:
                    if request.method != "PATCH":
                        return as_json({"id": key, **session.to_dict()})
                    changes = documents.parse(_text(body), ORIGIN)
                    return as_json({"id": key, **session.update_once(changes, idempotency_key(request))})

                return await self._workers.off_loop(work)

    async def quote(self, request: Request) -> Response:
        return await self._ask(request, lambda session, body: session.quote(**documents.parse(_text(body), ORIGIN)))

    async def preview(self, request: Request) -> Response:
        return await self._ask(request, lambda session, body: session.preview(**documents.parse(_text(body), ORIGIN)))

    async def undo(self, request: Request) -> Response:
        key = request.path_params["id"]
        return await self._ask(request, lambda session, _: {"id": key, **session.undo_once(idempotency_key(request))})

    async def _ask(self, request: Request, answer: Callable[[JournalledSession, bytes], Any]) -> Response:
        with self._workers.place_in_queue():
            body = await self._workers.body(request)
            async with self._store.using(request.path_params["id"]) as session:
                return await self._workers.off_loop(lambda: as_json(answer(session, body)))

    async def solve_session(self, request: Request) -> Response:
        with self._workers.place_in_queue():
            body = await self._workers.body(request)

            def work() -> Response:
                problem, arguments = api.problem_of(session.instance), self._workers.arguments(request, body)
                options = self._within_limit(arguments.search(problem))
                arguments.require_all_taken()
                return _as_result(*self._solved(request, problem, partial(session.solve, interrupt=job), options))

            async with self._workers.job(request) as job, self._store.using(request.path_params["id"]) as session:
                return await self._workers.run(job, work)

    def _problem(self, name: str, status: int) -> Problem:
        if name not in self._problems:
            raise Refusal(status, f"there is no problem {name!r} here; choose from {', '.join(self._problems)}")
        return self._problems[name]

    def _within_limit(self, options: dict[str, Any]) -> dict[str, Any]:
        if options.get("time", 0) > self._limits.max_time:
            raise InputError(f"a time of {options['time']:g} s is past the limit of {self._limits.max_time:g} s")
        return options

    def _solved(
        self, request: Request, problem: Problem, solve: Callable[..., Result], options: dict[str, Any]
    ) -> tuple[Result, float]:
        """Return the result, and the seconds in the queue."""
        seconds, waited, options = self._time_left(request, options)
        return self._watched(problem.name, partial(solve, seconds, **options)), waited

    def _time_left(self, request: Request, options: dict[str, Any]) -> tuple[float, float, dict[str, Any]]:
        """Return what the queue has left of the request's time, what it took, and the other options.

        Even a work budget ends at the server's limit.
        """
        limit = min(DEFAULT_SECONDS, self._limits.max_time)
        if "steps" in options and "time" not in options:
            limit, options = self._limits.max_time, {"runs": DEFAULT_RUNS, **options}
        waited = time.perf_counter() - request.state.arrived
        self._waits.observe(waited)
        return max(0.0, options.pop("time", limit) - waited), waited, options

    def _watched(self, problem: str, solve: Callable[[], Result]) -> Result:
        try:
            result = solve()
        except BackendError:
            self._monitor.note_gpu_fault(problem)
            raise
        if "gpu_fault" in result.stats:
            self._monitor.note_gpu_fault(problem)
        return result

    @asynccontextmanager
    async def _sweeping(self, app: FastAPI) -> AsyncIterator[None]:
        async def sweep() -> None:
            while True:
                await asyncio.sleep(min(SWEEP_SECONDS, self._limits.max_idle))
                self._store.expire()

        sweeper = asyncio.create_task(sweep())
        yield
        sweeper.cancel()


def _as_result(result: Result, waited: float) -> Response:
    return as_json(_result_form(result, waited))


def _result_form(result: Result, waited: float) -> dict[str, Any]:
    return {**result.to_dict(), "stats": {**result.stats, "queued_seconds": waited}}


def _text(body: bytes) -> str:
    return decode(body, ORIGIN)[0]
