"""Each vehicle's day as bars on one axis of time, laid out for the page."""

import math
from typing import Any

from agileopt.files.text.clock import clock_text
from agileopt.report.model import Timeline

ACTIVITIES = ("Driving", "Waiting", "Service", "Break")  # a later one is drawn over an earlier
MOST_ROWS, MOST_TICKS = 250, 5
CLOCK_STEPS = (1, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440)  # minutes


def layout(timeline: Timeline) -> dict[str, Any] | None:
    """Return ticks, and for each row an SVG path of each activity, on an axis from 0 to 100."""
    days = [
        (name, [span for span in spans if -math.inf < span[1] < span[2] < math.inf])
        for name, spans in timeline.days[:MOST_ROWS]
    ]
    if not (spans := [span for _, own in days for span in own]):
        return None
    first, last = min(span[1] for span in spans), max(span[2] for span in spans)

    def at(time: float) -> float:
        return round(100 * (time - first) / (last - first), 2)

    def path(own: list[tuple[str, float, float]], activity: str) -> str:
        return "".join(f"M{at(start)} 0H{at(end)}V1H{at(start)}z" for kind, start, end in own if kind == activity)

    used = [activity for activity in ACTIVITIES if any(span[0] == activity for span in spans)]
    return {
        "activities": used,
        "ticks": [(at(time), label) for time, label in ticks(first, last, timeline.by_clock)],
        "rows": [(name, {activity: path(own, activity) for activity in used}) for name, own in days],
        "hidden": len(timeline.days) - len(days),
        "unit": None if timeline.by_clock else timeline.unit,
    }


def ticks(first: float, last: float, by_clock: bool, is_rounded_out: bool = False) -> list[tuple[float, str]]:
    """Return round times with their labels: within the span, or else from before it to after it."""
    step = _tick_step((last - first or 1) / MOST_TICKS, by_clock)
    low, high = (math.floor, math.ceil) if is_rounded_out else (math.ceil, math.floor)
    times = [step * count for count in range(low(first / step), high(last / step) + 1)]
    return [(time, clock_text(time) if by_clock else f"{time:,.10g}") for time in times]


def _tick_step(least: float, by_clock: bool) -> float:
    base = CLOCK_STEPS[-1] if by_clock else 1
    power = base * 10 ** math.floor(math.log10(least / base))
    steps = CLOCK_STEPS if by_clock and least <= base else [power * factor for factor in (1, 2, 5, 10, 20)]
    return next(step for step in steps if step >= least)
