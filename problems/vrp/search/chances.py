"""Each stop's chance to start within its window, simulated on the device from its route's timetable.

A vehicle leaves at its planned time, takes its breaks on the planned legs, and serves each stop as soon as it may, even
if that is late. Under traffic, a leg's mean is its planned time. The random numbers go by the route and not by the seed,
so a session need simulate only the routes that have changed.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from agileopt.base.scaling import power_of_two_scale
from agileopt.kernel import fork
from agileopt.kernel.backend import upload_record
from agileopt.problem import Engine
from agileopt.problems.routing.lognormal import log_moments
from agileopt.problems.routing.sampling import DAYS, lognormal_quantiles
from agileopt.problems.vrp.model.instance import WITH_TOLERANCE, Instance
from agileopt.problems.vrp.model.route import Route
from agileopt.problems.vrp.search.kernels.simulation import BLOCK_BITS, FACTOR_BITS, Routes, count_late_days

# Labels of streams, far from those of runs. The days that a result reports play no part in choosing its plan.
FOR_CHOOSING, FOR_REPORTING = -1 << 50, -1 << 51
TIME_BITS, MOST_FACTOR = 34, 1 << 12  # of a route's planned end; so that a leg times its factor fits 63 bits
NEVER = float(1 << 62)


def standard_error(chance: float) -> float:
    return math.sqrt(chance * (1 - chance) / DAYS)


def chances_of(engine: Engine, instance: Instance, routes: Sequence[Route], purpose: int) -> list[list[float]]:
    """Return a chance for each entry of each route. What a vehicle has reached, or is heading for, is on time or not."""
    known = engine.memo.notes.setdefault(f"chances {purpose}", WeakKeyDictionary())
    new = [route for route in routes if route not in known]
    timed = [route for route in new if route.rest and math.isfinite(route.table.arrivals[-1])]
    simulated = dict(zip(timed, _simulated(engine, instance, timed, purpose), strict=True))
    for route in new:
        settled = [float(not late) for late in route.figures.lateness[: route.figures.fixed]]
        known[route] = settled + simulated.get(route, [0.0] * len(route.rest))
    return [list(known[route]) for route in routes]


def _simulated(engine: Engine, instance: Instance, routes: Sequence[Route], purpose: int) -> list[list[float]]:
    if not routes:
        return []
    counts, deadlines, backend = [len(route.rest) for route in routes], instance.deadlines, engine.backend
    scales = np.array([power_of_two_scale(route.table.arrivals[-1], TIME_BITS) for route in routes])
    by_call, windows = scales.repeat(counts), [windows for route in routes for windows in route.path.windows]
    times = np.array([call for route in routes for call in _calls(route)])
    ends = deadlines[[node for route in routes for node in route.rest]] * WITH_TOLERANCE
    calls = np.vstack([_scaled(np.column_stack([times, ends]), by_call), np.zeros(times.shape[1] + 1, np.int64)])
    window_counts = list(map(len, windows))
    spans = np.array([window for own in windows for window in own]) * [1, WITH_TOLERANCE]
    data = Routes(
        first_call=np.cumsum([0, *counts]),
        departure=_scaled(np.array([[route.table.departure] for route in routes]), scales),
        stream=np.array([fork(fork(0, purpose), instance.ids.numbers.item(route.rest[0])) for route in routes]),
        calls=np.column_stack([calls, np.cumsum([0, *window_counts])]),
        windows=_scaled(spans, by_call.repeat(window_counts)),
        factors=_factors(instance.travel_spread or 0.0),
    )
    late = backend.allocate(np.int32, sum(counts) << BLOCK_BITS)
    backend.bind(count_late_days, upload_record(backend, data), late)(range(len(routes) << BLOCK_BITS))
    chances = 1 - backend.download(late).reshape(sum(counts), -1).sum(axis=1) / DAYS
    return [own.tolist() for own in np.split(chances, data.first_call[1:-1])]


def _calls(route: Route) -> Iterator[tuple[float, float, float, float]]:
    """Yield the first columns of `Routes.calls`."""
    path, table = route.path, route.table
    for leg, service in enumerate(path.services):
        fixed, rested = path.pauses[leg] if path.pauses else 0.0, 0.0
        for pause, own_leg in zip(route.vehicle.breaks, table.break_legs, strict=False):
            if own_leg == leg:
                opens = max(opens for opens, _ in pause.windows if opens <= table.break_starts[pause.number])
                fixed, rested = fixed + pause.duration, max(rested, opens) + pause.duration
        yield table.driving[leg], fixed, rested, service


def _scaled(times: NDArray[Any], scales: NDArray[np.float64]) -> NDArray[np.int64]:
    return np.minimum(times * scales[:, None], NEVER).astype(np.int64)


@lru_cache(maxsize=4)
def _factors(spread: float) -> NDArray[np.int64]:
    factors = lognormal_quantiles(*log_moments(spread)).clip(max=MOST_FACTOR)
    return np.rint(factors * (1 << FACTOR_BITS)).astype(np.int64)
