"""How a live plan fares: its lateness, and how much it differs from the plan before."""

from agileopt.problem import Solution
from agileopt.problems.vrp.model.instance import WITH_TOLERANCE, Instance


def lateness(instance: Instance, solution: Solution) -> list[float]:
    latest = instance.stops.latest.tolist()
    return [
        start - latest[node]
        for route, starts in zip(solution["routes"], solution["starts"], strict=True)
        for node, start in zip(route, starts, strict=True)
        if start > latest[node] * WITH_TOLERANCE
    ]


def count_changes(plan: Solution, solution: Solution) -> int:
    """Count the stops that have moved to another vehicle. New and cancelled stops have not."""
    changes = solution.get("changes", {}).values()
    added, removed = ({stop for change in changes for stop in change[key]} for key in ("added", "removed"))
    return len(added & removed)
