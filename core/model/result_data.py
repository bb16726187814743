"""A result's figures, which the reports and the problems can read without depending on the registry."""

from dataclasses import dataclass, field
from typing import Any

from agileopt.base.deferred import defer
from agileopt.base.instance import Instance, Solution
from agileopt.files.sources.documents import FORMAT


@dataclass(frozen=True)
class Alternative:
    """One of several feasible plans that really differ. `check` and `start` take it as they take a result.

    Attributes:
        objective: Its cost or reward, from the problem's checker.
        difference: The share of its decisions that differ from the best plan's, from 0 to 1.
        solution: The plan itself.
        warnings: What a user should know about this plan. Those about the input are in the result.
    """

    objective: float
    difference: float
    solution: Solution = field(repr=False)
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, which has a key for each field."""
        return {**vars(self), "warnings": list(self.warnings)}


@defer("solution")
@dataclass(frozen=True)
class ResultData:
    """The fields of a `Result`, without the methods that need its problem.

    Attributes:
        problem: The name of the problem.
        objective: The cost or reward, which the checker works out from the input's own numbers. It is None if there
            is no solution to score.
        feasible: Whether the solution keeps every rule.
        bound: A proven bound on the optimum, or None.
        solution: The best solution found. Indices count from 0, in the input's order. It is empty if the instance is
            plainly impossible. A session may write it out only when it is first read.
        stats: How the search went: `backend`, `method`, `seed`, `runs`, `steps`, `seconds`, `interrupted` and the
            hardware that was used.
        violations: Why the solution is not feasible, a sentence for each broken rule.
        notes: How the input was understood, and anything unusual about the solve.
        warnings: What a user should know before relying on the solution.
        alternatives: Several plans, if they were asked for. The first is `solution`.
    """

    problem: str
    objective: float | None
    feasible: bool
    bound: float | None
    solution: Solution = field(repr=False)
    stats: dict[str, Any]
    violations: tuple[str, ...]
    notes: tuple[str, ...]
    _instance: Instance = field(repr=False, compare=False)
    warnings: tuple[str, ...] = ()
    alternatives: tuple[Alternative, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "solution": self.solution}

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, as `--json` prints it. `check` and `start` take it.

        Examples:
            >>> result = agileopt.solve(agileopt.read("uflp", "examples/warehouses.csv"), runs=1, steps=10)
            >>> document = result.to_dict()
            >>> document["format"], document["problem"], document["feasible"]
            (1, 'uflp', True)
        """
        return {
            "format": FORMAT,
            "problem": self.problem,
            "objective": self.objective,
            "feasible": self.feasible,
            "bound": self.bound,
            "solution": self.solution,
            "stats": self.stats,
            "violations": list(self.violations),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            **({"alternatives": [plan.to_dict() for plan in self.alternatives]} if self.alternatives else {}),
        }
