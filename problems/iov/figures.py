"""How a live plan fares: what the periods that pass have cost, and how much it differs from the plan before."""

from dataclasses import replace

from agileopt.problem import Solution
from agileopt.problems.iov.check import check
from agileopt.problems.iov.live import Change
from agileopt.problems.iov.model import Instance


def settled_cost(instance: Instance, solution: Solution, change: Change) -> float:
    if not change.elapsed:
        return 0.0
    past = replace(instance, demands=instance.demands[: change.elapsed], capacities=None)
    return check(past, {"periods": solution["periods"][: change.elapsed]}).objective or 0.0


def count_changes(plan: Solution, solution: Solution) -> int:
    """Count the units and periods that differ. A new period had no plan to differ from."""
    periods = zip(plan["periods"], solution["periods"], strict=False)
    return sum(len(set(before["open"]).symmetric_difference(after["open"])) for before, after in periods)
