"""How much later each service of a route could start."""

import math

from agileopt.problems.vrp.model.path import Path, Timetable
from agileopt.problems.vrp.model.traffic import Traffic


def forward_slack(deadlines: list[float], starts: list[float], waits: list[float], at_end: float) -> list[float | None]:
    """Return how much later each service could start, before it or anything after it misses its deadline; None: any."""
    slack: list[float | None] = []
    spare = at_end
    for deadline, start, wait in zip(deadlines[::-1], starts[::-1], waits[::-1], strict=True):
        spare = spare if spare < deadline - start else deadline - start
        slack.append(None if not spare < math.inf else spare if spare > 0 else 0.0)
        spare += wait
    return slack[::-1]


def slack_in_traffic(
    traffic: Traffic, path: Path, table: Timetable, deadlines: list[float], at_end: float
) -> list[float | None]:
    """As `forward_slack`, where a leg that is driven later may take longer. Its breaks count as on arrival."""
    slack: list[float | None] = []
    latest, next_start = table.arrivals[-1] + at_end, table.arrivals[-1]
    for entry in reversed(range(len(table.starts))):
        start, service, waits = table.starts[entry], path.services[entry], sum(table.waits[entry + 1 : entry + 2])
        resting = next_start - waits - table.driving[entry + 1] - service - start
        latest = min(deadlines[entry], traffic.leaving(latest - resting, path.times[entry + 1]) - service)
        slack.append(max(0.0, latest - start) if latest < math.inf else None)
        next_start = start
    return slack[::-1]
