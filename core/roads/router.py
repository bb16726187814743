"""The user's own OSRM server. Requests go to the given address alone: through no proxy, and after no redirect."""

import http.client
import time
from typing import Any
from urllib.parse import quote, urlsplit

import msgspec
import numpy as np

from agileopt.errors import InputError, RouterError
from agileopt.roads.network import Bounds, Point, Polyline, Table, TableTooBig

TABLE_SIZE = 100  # osrm-routed's default for --max-table-size
TIMEOUT_SECONDS = 30.0  # of one try
PAUSES = (0.5, 2.0)  # seconds before each further try
BUSY = (429, 500, 502, 503, 504)
URL_TOO_LONG = (414, 431)
MAX_ANSWER_BYTES = 32 << 20


class Waypoint(msgspec.Struct):
    distance: float = 0.0


class Geometry(msgspec.Struct):
    coordinates: list[tuple[float, float]]


class Route(msgspec.Struct):
    geometry: Geometry


class Reply(msgspec.Struct):
    code: str
    message: str = ""
    distances: list[list[float | None]] = []
    durations: list[list[float | None]] = []
    sources: list[Waypoint] = []
    destinations: list[Waypoint] = []
    routes: list[Route] = []


class Router:
    name = "the router"

    def __init__(self, url: str, profile: str) -> None:
        try:
            parts = urlsplit(url)
            self._host, self._port = parts.hostname or "", parts.port
            is_plain = not (parts.query or parts.fragment or "@" in parts.netloc or " " in parts.netloc)
            is_valid = parts.scheme in ("http", "https") and is_plain and self._host.encode("idna")
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError("--router takes an address like http://HOST:PORT, with no password and no query")
        self._url, self._profile, self._is_secure = url, profile, parts.scheme == "https"
        self._prefix = quote(parts.path.rstrip("/"), safe="/%")
        self.block = TABLE_SIZE

    def for_profile(self, profile: str) -> "Router":
        return Router(self._url, profile)

    def prepare(self) -> None:
        pass

    def table(self, sources: list[Point], destinations: list[Point]) -> Table:
        count, shape = len(sources), (len(sources), len(destinations))
        rows, columns = (";".join(map(str, range(*ends))) for ends in ((count,), (count, sum(shape))))
        query = f"sources={rows}&destinations={columns}&annotations=distance,duration"
        reply = self._ask("table", sources + destinations, query)
        if reply.code == "TooBig" and max(shape) > 1:
            self.block = min(self.block, max(shape) // 2)
            raise TableTooBig
        if reply.code != "Ok":
            raise self._refusal(reply)
        matrices, ends = (reply.distances, reply.durations), (reply.sources, reply.destinations)
        if tuple(map(len, ends)) != shape or any(list(map(len, one)) != [shape[1]] * count for one in matrices):
            raise self._failure(f"did not give the distances and times of {shape[0]} × {shape[1]} places")
        return Table(
            *(np.array(matrix, np.float64) for matrix in matrices),
            *(np.array([place.distance for place in places]) for places in ends),
        )

    def route(self, start: Point, end: Point) -> Polyline:
        reply = self._ask("route", [start, end], "overview=full&geometries=geojson")
        if reply.code not in ("Ok", "NoRoute", "NoSegment"):
            raise self._refusal(reply)
        return [list(point) for route in reply.routes[:1] for point in route.geometry.coordinates]

    def streets(self, bounds: Bounds) -> list[Polyline]:
        return []

    def _ask(self, service: str, points: list[Point], query: str) -> Reply:
        coordinates = ";".join(f"{lon:.6f},{lat:.6f}" for lon, lat in points)
        target = f"{self._prefix}/{service}/v1/{self._profile}/{coordinates}?{query}&generate_hints=false"
        for pause in 0, *PAUSES:
            time.sleep(pause)
            try:
                status, body = self._get(target)
            except TimeoutError:
                cause = f"no answer in {TIMEOUT_SECONDS:g} s"
            except (OSError, http.client.HTTPException) as error:
                cause = getattr(error, "strerror", None) or type(error).__name__
            else:
                if status not in BUSY:
                    return self._decoded(status, body)
                cause = f"status {status}"
        raise self._failure(f"failed {1 + len(PAUSES)} times ({cause})")

    def _get(self, target: str) -> tuple[int, bytes]:
        kind: Any = http.client.HTTPSConnection if self._is_secure else http.client.HTTPConnection
        connection = kind(self._host, self._port or kind.default_port, timeout=TIMEOUT_SECONDS)
        deadline, body = time.monotonic() + TIMEOUT_SECONDS, bytearray()
        try:
            connection.request("GET", target, headers={"User-Agent": "agileopt", "Connection": "close"})
            with connection.getresponse() as response:
                while chunk := response.read1(1 << 16):
                    body += chunk
                    if time.monotonic() > deadline:  # the socket's timeout starts anew with each byte
                        raise TimeoutError
                    if len(body) > MAX_ANSWER_BYTES:
                        raise self._failure(f"answers with more than {MAX_ANSWER_BYTES:,} bytes")
                if response.length:
                    raise http.client.IncompleteRead(b"")
                return response.status, bytes(body)
        finally:
            connection.close()

    def _decoded(self, status: int, body: bytes) -> Reply:
        if status in URL_TOO_LONG:
            return Reply("TooBig")
        try:
            return msgspec.json.decode(body, type=Reply)
        except (msgspec.DecodeError, UnicodeError):
            raise self._failure(f"does not answer as OSRM does (status {status})") from None

    def _refusal(self, reply: Reply) -> RouterError:
        return self._failure(f"refuses: {reply.code[:40]} {reply.message[:200]}".rstrip())

    def _failure(self, cause: str) -> RouterError:
        return RouterError(self._url, cause)
