"""What every request passes: the token, the turning of errors into answers, and the metrics."""

import secrets
import time
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from fastapi import Request, Response
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

from agileopt.errors import BackendError, InputError
from agileopt.service.limits import Refusal

Handler = Callable[[Request], Awaitable[Response]]
SECONDS_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60)
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}


def as_json(content: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, HEADERS.get(status), "application/json")


def as_detail(cause: str, status: int) -> Response:
    return as_json({"detail": cause}, status)


def as_vroom_error(cause: str, status: int) -> Response:
    """VROOM's code 2 is an error in the input, which its server sends as 400, and 1 any other."""
    return as_json({"code": 2 if status in (413, 422) else 1, "error": cause}, 400 if status == 422 else status)


class Gate:
    def __init__(self, token: str | None) -> None:
        self._token, self.metrics = token, CollectorRegistry()
        ProcessCollector(registry=self.metrics)
        self._requests = Counter("agileopt_requests", "Answers", ["route", "status"], registry=self.metrics)
        self._seconds = Histogram(
            "agileopt_request_seconds", "Time to an answer", ["route"], registry=self.metrics, buckets=SECONDS_BUCKETS
        )

    def guarded(
        self, handler: Handler, is_public: bool = False, refusal: Callable[[str, int], Response] = as_detail
    ) -> Handler:
        async def endpoint(request: Request) -> Response:
            request.state.arrived = time.perf_counter()
            try:
                if not is_public:
                    self._require_token(request)
                response = await handler(request)
            except MemoryError:
                response = refusal("the instance does not fit in the server's memory", 413)
            except (Refusal, InputError, BackendError) as error:
                status = error.status if isinstance(error, Refusal) else 422 if isinstance(error, InputError) else 503
                response = refusal(str(error).encode(errors="replace").decode(), status)
            self._requests.labels(handler.__name__, response.status_code).inc()
            self._seconds.labels(handler.__name__).observe(time.perf_counter() - request.state.arrived)
            return response

        return endpoint

    def _require_token(self, request: Request) -> None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if self._token and not (
            scheme.lower() == "bearer" and secrets.compare_digest(given.strip().encode("latin-1"), self._token.encode())
        ):
            raise Refusal(401, "send the header Authorization: Bearer TOKEN, with the server's token")
