"""How a live plan fares: its lateness, and how much it differs from the plan before."""

from agileopt.problem import Solution
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.plan import plan_of


def lateness(instance: Instance, solution: Solution) -> list[float]:
    routes = plan_of(instance, solution).routes.values()
    return [late for route in routes for late in route.figures.lateness if late]


def count_changes(plan: Solution, solution: Solution) -> int:
    """Count the stops that have moved to another vehicle. New and cancelled stops have not."""
    changes = solution.get("changes", {}).values()
    added, removed = ({stop for change in changes for stop in change[key]} for key in ("added", "removed"))
    return len(added & removed)
