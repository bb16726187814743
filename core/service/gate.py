"""What every request passes: the token or the check of its origin, the turning of errors into answers, and the metrics."""

import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Collection
from typing import Any

import msgspec
from fastapi import Request, Response
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector

from agileopt.errors import BackendError, InputError, RouterError
from agileopt.report.tiles import tile_origin
from agileopt.service.limits import Refusal
from agileopt.service.origins import require_own_host, require_own_page

Handler = Callable[[Request], Awaitable[Response]]
SECONDS_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60)
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:{tiles}; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
BROWSER_HEADERS = {
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
REFUSED = (Refusal, InputError, BackendError, MemoryError)
VROOM_OTHER_ERROR, VROOM_ROUTING_ERROR, VROOM_CODES = 1, 3, {422: 2, 413: 4}
log = logging.getLogger("agileopt")


def cause_and_status(error: Exception) -> tuple[str, int]:
    if isinstance(error, MemoryError):
        return "the instance does not fit in the server's memory", 413
    if isinstance(error, RouterError):
        log.warning("%s", error)
        return f"the server's {error.kind} {error.cause}", 503
    status = error.status if isinstance(error, Refusal) else 422 if isinstance(error, InputError) else 503
    return str(error).encode(errors="replace").decode(), status


def as_json(content: Any, status: int = 200) -> Response:
    return Response(msgspec.json.encode(content), status, HEADERS.get(status), "application/json")


def as_detail(error: Exception) -> Response:
    cause, status = cause_and_status(error)
    return as_json({"detail": cause}, status)


def as_vroom_error(error: Exception) -> Response:
    """VROOM's server sends an error in the input as 400."""
    cause, status = cause_and_status(error)
    code = VROOM_ROUTING_ERROR if isinstance(error, RouterError) else VROOM_CODES.get(status, VROOM_OTHER_ERROR)
    return as_json({"code": code, "error": cause}, 400 if status == 422 else status)


class Gate:
    def __init__(
        self,
        token: str | None,
        host_names: Collection[str] | None,
        tiles: str | None,
        cors_origins: Collection[str] = (),
    ) -> None:
        """Without a token, a request must call the server by an address or one of `host_names`; None allows any."""
        self._host_names, self._cors_origins = host_names, set(cors_origins)
        policy = POLICY.format(tiles="" if tiles is None else f" {tile_origin(tiles)}")
        self._browser_headers = {"Content-Security-Policy": policy, **BROWSER_HEADERS}
        self._token, self.metrics = token, CollectorRegistry()
        ProcessCollector(registry=self.metrics)
        self._requests = Counter("agileopt_requests", "Answers", ["route", "status"], registry=self.metrics)
        self._seconds = Histogram(
            "agileopt_request_seconds", "Time to an answer", ["route"], registry=self.metrics, buckets=SECONDS_BUCKETS
        )

    def guarded(
        self, handler: Handler, is_public: bool = False, refusal: Callable[[Exception], Response] = as_detail
    ) -> Handler:
        async def endpoint(request: Request) -> Response:
            request.state.arrived = time.perf_counter()
            try:
                self._admit(request, is_public)
                response = await handler(request)
            except REFUSED as error:
                response = refusal(error)
            response.headers.update(self._browser_headers)
            self._requests.labels(handler.__name__, response.status_code).inc()
            self._seconds.labels(handler.__name__).observe(time.perf_counter() - request.state.arrived)
            return response

        return endpoint

    def lacks_token(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        return bool(self._token) and not (
            scheme.lower() == "bearer"
            and secrets.compare_digest(given.strip().encode("latin-1"), (self._token or "").encode())
        )

    def _admit(self, request: Request, is_public: bool) -> None:
        if not self._token and self._host_names is not None:
            require_own_host(request.headers, self._host_names)
        if is_public:
            return
        is_invited = not self._cors_origins.isdisjoint({"*", request.headers.get("origin")})
        # A browser never adds a bearer token by itself, so with one no other site gets in.
        if not (self._token or is_invited):
            require_own_page(request.headers)
        if self.lacks_token(request):
            raise Refusal(401, "send the header Authorization: Bearer TOKEN, with the server's token")
