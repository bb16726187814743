"""The lateness of a live plan, and its number of changes. Without windows or a clock, no stop is late."""

from agileopt.problem import Solution
from agileopt.problems.ocvrp.check import fleet_part
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.vrp.live import figures


def lateness(instance: Instance, solution: Solution) -> list[float]:
    return figures.lateness(instance.routing, fleet_part(solution)) if instance.routing else []


def count_changes(plan: Solution, solution: Solution) -> int | None:
    return figures.count_changes(plan, solution) if "changes" in solution else None
