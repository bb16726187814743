"""Fits estimates of time to the machine at hand.

The problems state what their work takes, in seconds for a stop or a customer, on the machine where they were tuned. A
probe of plain Python tells how much slower or faster this one is. Only time limits go by it, and no work budget.
"""

import math
import time

PROBE_SECONDS = 5e-5  # at a middling hour of the machine where the estimates were made
PROBE_LENGTH, PROBES = 400, 5  # the quickest counts, so that another thread's turn does not
VALID_SECONDS = 5.0  # a shared host changes its speed
LEAST_PACE, MOST_PACE = 0.25, 8.0  # a profiler or a debugger slows the probe far more than the work
_pace, _measured_at = 1.0, -math.inf


def paced(seconds: float) -> float:
    """Return what work takes here that took so many seconds on the machine of the estimates."""
    global _pace, _measured_at
    if (now := time.monotonic()) - _measured_at > VALID_SECONDS:
        quickest = min(_probe() for _ in range(PROBES))
        _pace, _measured_at = min(MOST_PACE, max(LEAST_PACE, quickest / PROBE_SECONDS)), now
    return seconds * _pace


def _probe() -> float:
    """Time a little of what decoding and checking a solution consist of: lists, dicts and arithmetic."""
    started = time.perf_counter()
    lengths = {index: math.hypot(index, 1.0) for index in range(PROBE_LENGTH)}
    sum(lengths[index] for index in sorted(lengths, reverse=True))
    return time.perf_counter() - started
