"""Admits requests, takes their bodies, and does their work on other threads than the event loop's."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from typing import TypeVar

from fastapi import Request
from starlette.requests import ClientDisconnect

from agileopt.addresses import Geocoder
from agileopt.roads import Network
from agileopt.service.arguments import Arguments
from agileopt.service.limits import Limits, Refusal
from agileopt.service.scheduler import Job, Scheduler

Value = TypeVar("Value")
BODY_SECONDS = 30  # for a body to arrive; meanwhile it holds a place in the queue


class Workers:
    def __init__(self, limits: Limits, roads: Network | None, geocoder: Geocoder | None) -> None:
        self.limits, self.admitted = limits, 0
        self.roads, self.geocoder, self._scheduler = roads, geocoder, Scheduler(limits.workers)
        self._solver_threads = ThreadPoolExecutor(limits.workers + limits.max_queue)
        self._request_threads = ThreadPoolExecutor(limits.workers)
        self._awaited_bodies: set[asyncio.Timeout] = set()
        self._streams: dict[str, Job] = {}

    def close(self) -> None:
        self._scheduler.is_closing = True
        for timeout in self._awaited_bodies:
            if not timeout.expired():
                timeout.reschedule(0)

    @contextmanager
    def place_in_queue(self) -> Iterator[None]:
        if self.admitted >= self.limits.workers + self.limits.max_queue:
            raise Refusal(429, f"the queue is full, with {self.limits.max_queue} requests waiting")
        self.admitted += 1
        try:
            yield
        finally:
            self.admitted -= 1

    async def body(self, request: Request) -> bytes:
        body, most = bytearray(), self.limits.max_body
        too_large = Refusal(413, f"the body is past the limit of {most:,} bytes")
        if int(request.headers.get("content-length", 0)) > most:
            raise too_large
        timeout = asyncio.timeout(BODY_SECONDS)
        try:
            async with timeout:
                self._awaited_bodies.add(timeout)
                async for chunk in request.stream():
                    body += chunk
                    if len(body) > most:
                        raise too_large
        except (TimeoutError, ClientDisconnect):
            if self._scheduler.is_closing:
                raise Refusal(503, "the server is shutting down") from None
            raise Refusal(408, f"the body did not arrive within {BODY_SECONDS} s") from None
        finally:
            self._awaited_bodies.discard(timeout)
        return bytes(body)

    def arguments(self, request: Request, body: bytes) -> Arguments:
        content_type = request.headers.get("content-type", "")
        arguments = Arguments(request.query_params.multi_items(), body, content_type, self.limits.max_body)
        arguments.roads, arguments.geocoder = self.roads, self.geocoder
        return arguments

    async def off_loop(self, work: Callable[[], Value]) -> Value:
        """Do a request's work other than solving. It has threads of its own, so that it waits for no solve."""
        return await _on(self._request_threads, work)

    @asynccontextmanager
    async def job(self, request: Request) -> AsyncIterator[Job]:
        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            job.has_client = False

        job = Job(self._scheduler, request.state.arrived, self.limits.max_time)
        watcher = asyncio.create_task(watch())
        try:
            yield job
        finally:
            watcher.cancel()

    async def run(self, job: Job, work: Callable[[], Value]) -> Value:
        def in_turn() -> Value:
            try:
                job.begin()
                return work()
            finally:
                job.end()

        return await _on(self._solver_threads, in_turn)

    async def solving(self, request: Request, work: Callable[[bytes, Job], Value]) -> Value:
        """Admit a request, take its body, and do its work in its turn among the solves."""
        with self.place_in_queue():
            body = await self.body(request)
            async with self.job(request) as job:
                return await self.run(job, lambda: work(body, job))

    @contextmanager
    def stoppable(self, job: Job) -> Iterator[str]:
        """Yield the key with which another request can stop the job."""
        self._streams[key := secrets.token_hex(16)] = job
        try:
            yield key
        finally:
            del self._streams[key]

    def stop(self, key: str) -> None:
        if (job := self._streams.get(key)) is None:
            raise Refusal(404, "there is no such stream; it may have ended")
        job.requested = True


async def _on(workers: ThreadPoolExecutor, work: Callable[[], Value]) -> Value:
    return await asyncio.get_running_loop().run_in_executor(workers, work)
