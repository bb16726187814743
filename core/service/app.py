"""The routes. The event loop only moves bytes; parsing and solving are for worker threads."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from fastapi import FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, Gauge, Histogram, generate_latest
from starlette.requests import ClientDisconnect

from agileopt import api
from agileopt.engine.budget import DEFAULT_RUNS, DEFAULT_SECONDS
from agileopt.errors import InputError
from agileopt.files import documents
from agileopt.files.content import GZIP_MARK, WORKBOOK_MARKS, decode
from agileopt.problem import Problem
from agileopt.result import Result
from agileopt.service import schema
from agileopt.service.gate import SECONDS_BUCKETS, Gate, as_json
from agileopt.service.journal import JournalledSession
from agileopt.service.limits import Limits, Refusal
from agileopt.service.store import Store

Value = TypeVar("Value")
BODY_SECONDS = 30  # for a body to arrive; meanwhile it holds a place in the queue
SWEEP_SECONDS = 10
ORIGIN = "the request"


class Service:
    def __init__(
        self,
        problems: Sequence[Problem],
        limits: Limits,
        hardware: dict[str, Any],
        token: str | None,
        state: Path | None,
    ) -> None:
        self._problems, self._limits, self._hardware = {problem.name: problem for problem in problems}, limits, hardware
        self._store, self._gate = Store(limits, state, hardware), Gate(token)
        self._schema = schema.openapi(problems, limits.max_time, bool(token))
        # An update need not wait for the solves of other sessions.
        self._solvers, self._clerks = ThreadPoolExecutor(limits.workers), ThreadPoolExecutor(limits.workers)
        self._admitted, metrics = 0, self._gate.metrics
        Gauge("agileopt_sessions", "Sessions alive", registry=metrics).set_function(lambda: len(self._store))
        Gauge("agileopt_pending", "Requests at work or waiting", registry=metrics).set_function(lambda: self._admitted)
        self._waits = Histogram(
            "agileopt_queue_seconds", "Time before a solve", registry=metrics, buckets=SECONDS_BUCKETS
        )

    def app(self) -> FastAPI:
        app = FastAPI(openapi_url=None, lifespan=self._sweeping, redirect_slashes=False)
        for path, methods, handler in (
            ("/v1/sessions/{id}/solve", ["POST"], self.solve_session),
            ("/v1/sessions/{id}", ["GET", "PATCH", "DELETE"], self.session),
            ("/v1/sessions", ["POST"], self.create_session),
            ("/v1/solve/{problem}", ["POST"], self.solve),
            ("/healthz", ["GET"], self.health),
            ("/metrics", ["GET"], self.metrics),
            ("/openapi.json", ["GET"], self.openapi),
        ):
            app.add_route(path, self._gate.guarded(handler, is_public=handler in (self.health, self.openapi)), methods)
        return app

    async def health(self, request: Request) -> Response:
        return as_json(schema.Health("ok", list(self._problems)))

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._gate.metrics), media_type=CONTENT_TYPE_LATEST)

    async def openapi(self, request: Request) -> Response:
        return as_json(self._schema)

    async def solve(self, request: Request) -> Response:
        problem = self._problem(request.path_params["problem"], 404)
        with self._place_in_queue():
            options, body = self._options(request, problem), await self._body(request)

            def work() -> Response:
                instance = api.read(problem.name, body)
                return self._solved(request, partial(api.solve, instance, **self._hardware), options)

            return await _on(self._solvers, work)

    async def create_session(self, request: Request) -> Response:
        def make(path: Path | None) -> JournalledSession:
            form = documents.convert(_parsed(body), schema.NewSession, ORIGIN)
            instance = api.read(self._problem(form.problem, 422).name, form.instance)
            session = JournalledSession(instance, change_price=form.change_price, start=form.plan, **self._hardware)
            if path:
                session.keep_in(path)
            return session

        with self._place_in_queue():
            body = await self._body(request)
            key, session = await self._store.add(lambda path: _on(self._clerks, lambda: make(path)))
        return as_json({"id": key, **session.describe()}, 201)

    async def session(self, request: Request) -> Response:
        key = request.path_params["id"]
        with self._place_in_queue():
            body = await self._body(request)
            async with self._store.using(key) as session:
                if request.method == "DELETE":
                    self._store.remove(key)
                    return Response(status_code=204)
                if request.method == "PATCH":
                    await _on(self._clerks, lambda: session.update(**_parsed(body)))
                    return as_json({"id": key, **session.describe()})
                return await _on(self._clerks, lambda: as_json({"id": key, **session.to_dict()}))

    async def solve_session(self, request: Request) -> Response:
        with self._place_in_queue():
            async with self._store.using(request.path_params["id"]) as session:
                options = self._options(request, api.problem_of(session.instance))
                return await _on(self._solvers, lambda: self._solved(request, session.solve, options))

    def _problem(self, name: str, status: int) -> Problem:
        if name not in self._problems:
            raise Refusal(status, f"there is no problem {name!r} here; choose from {', '.join(self._problems)}")
        return self._problems[name]

    @contextmanager
    def _place_in_queue(self) -> Iterator[None]:
        if self._admitted >= self._limits.workers + self._limits.max_queue:
            raise Refusal(429, f"the queue is full, with {self._limits.max_queue} requests waiting")
        self._admitted += 1
        try:
            yield
        finally:
            self._admitted -= 1

    async def _body(self, request: Request) -> bytes:
        body, most = bytearray(), self._limits.max_body
        too_large = Refusal(413, f"the body is past the limit of {most:,} bytes")
        if int(request.headers.get("content-length", 0)) > most:
            raise too_large
        try:
            async with asyncio.timeout(BODY_SECONDS):
                async for chunk in request.stream():
                    body += chunk
                    if len(body) > most:
                        raise too_large
        except (TimeoutError, ClientDisconnect):
            raise Refusal(408, f"the body did not arrive within {BODY_SECONDS} s") from None
        if body.startswith((GZIP_MARK, *WORKBOOK_MARKS)):  # its real size would escape the limit
            raise Refusal(422, "the body must be JSON or other text, not gzip or a workbook")
        return bytes(body)

    def _options(self, request: Request, problem: Problem) -> dict[str, Any]:
        kinds = {field.name: field.type for field in msgspec.structs.fields(schema.Effort)}
        kinds |= {
            option.name: option.parse if option.parse in schema.JSON_TYPES else str
            for option in problem.solve_options
            if option.parse is not Path
        }
        options: dict[str, Any] = {}
        for name, text in request.query_params.multi_items():
            if name not in kinds or name in options:
                raise InputError(
                    f"the parameter {name!r} is unknown or repeated; {problem.name} has {', '.join(kinds)}"
                )
            try:
                options[name] = msgspec.convert(text, kinds[name], strict=False)
            except msgspec.ValidationError as error:
                raise InputError(f"the parameter {name}={text}: {error}") from None
        if (options.get("time") or 0) > self._limits.max_time:
            raise InputError(f"a time of {options['time']:g} s is past the limit of {self._limits.max_time:g} s")
        return {name: value for name, value in options.items() if value is not None}

    def _solved(self, request: Request, solve: Callable[..., Result], options: dict[str, Any]) -> Response:
        """Solve in what the queue has left of the request's time. Even a work budget ends at the server's limit."""
        limit = min(DEFAULT_SECONDS, self._limits.max_time)
        if "steps" in options and "time" not in options:
            limit, options = self._limits.max_time, {"runs": DEFAULT_RUNS, **options}
        waited = time.perf_counter() - request.state.arrived
        self._waits.observe(waited)
        answer = solve(max(0.0, options.pop("time", limit) - waited), **options).to_dict()
        answer["stats"]["queued_seconds"] = waited
        return as_json(answer)

    @asynccontextmanager
    async def _sweeping(self, app: FastAPI) -> AsyncIterator[None]:
        async def sweep() -> None:
            while True:
                await asyncio.sleep(min(SWEEP_SECONDS, self._limits.max_idle))
                self._store.expire()

        sweeper = asyncio.create_task(sweep())
        yield
        sweeper.cancel()


async def _on(workers: ThreadPoolExecutor, work: Callable[[], Value]) -> Value:
    return await asyncio.get_running_loop().run_in_executor(workers, work)


def _parsed(body: bytes) -> dict[str, Any]:
    return documents.parse(decode(body, ORIGIN)[0], ORIGIN)
