"""A solve as server-sent events: slices of growing length, each warm-started from the plan before."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from typing import Any

import msgspec
from fastapi import Response
from fastapi.responses import StreamingResponse

from agileopt.results.result import Result
from agileopt.service.gate import REFUSED, cause_and_status

FIRST_SLICE_SECONDS = 0.1
LONGEST_SLICE_SECONDS = 2.0
SEARCH_PER_OVERHEAD = 4  # a slice is this much longer than the work around it, so a large instance gets longer ones
Send = Callable[[str, Any], None]  # an event's name and data; from any thread
_producers: set[asyncio.Task[None]] = set()  # the event loop holds its tasks only weakly


def in_slices(solve: Callable[[float], Result], seconds: float, is_whole: bool) -> Iterator[tuple[float, Result]]:
    """Yield the seconds so far and each slice's result, until the time is up, a stop, or a proof of optimality."""
    spent, length = 0.0, seconds if is_whole else FIRST_SLICE_SECONDS
    while True:
        is_last = seconds - spent < 1.5 * length
        length = max(0.0, seconds - spent) if is_last else length
        result = solve(length)
        spent += result.stats["seconds"]  # which leaves out compiling
        paused = time.perf_counter()
        yield spent, result
        overhead = time.perf_counter() - paused
        spent += overhead
        is_proven = result.feasible and result.bound == result.objective
        if is_last or is_proven or spent >= seconds or result.stats["interrupted"] or not result.solution:
            return
        if length > FIRST_SLICE_SECONDS:  # the first one runs over to construct, which no later one does
            overhead += max(0.0, result.stats["seconds"] - length)
        length = max(min(2 * length, LONGEST_SLICE_SECONDS), SEARCH_PER_OVERHEAD * overhead)


def is_better(result: Result, other: Result) -> bool:
    if result.feasible != other.feasible or result.objective is None or other.objective is None:
        return result.feasible
    return result.objective > other.objective if result.maximizes else result.objective < other.objective


async def event_stream(produce: Callable[[Send], Coroutine[Any, Any, None]]) -> Response:
    """Answer with the events that `produce` sends. An error before the first is raised, and so gets its own status."""
    loop, events = asyncio.get_running_loop(), asyncio.Queue[bytes | None]()

    def send(name: str, data: Any) -> None:
        loop.call_soon_threadsafe(events.put_nowait, _event(name, data))

    def end(task: asyncio.Task[None]) -> None:
        _producers.discard(task)
        if not task.cancelled():
            task.exception()  # marks it as seen, since a client that hung up reads no further
        events.put_nowait(None)

    producer = asyncio.create_task(produce(send))
    _producers.add(producer)
    producer.add_done_callback(end)
    if (first := await events.get()) is None:
        await producer

    async def body() -> AsyncIterator[bytes]:
        event = first
        while event:
            yield event
            event = await events.get()
        try:
            await producer
        except REFUSED as error:
            yield _event("error", {"detail": cause_and_status(error)[0]})

    return StreamingResponse(body(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


def _event(name: str, data: Any) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), msgspec.json.encode(data))
