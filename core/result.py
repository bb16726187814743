"""What a solve returns."""

import os
from dataclasses import dataclass, field
from typing import Any

FORMAT = 1  # of every JSON file that is written or read


@dataclass(frozen=True)
class Alternative:
    """One of several feasible plans that really differ."""

    objective: float  # from the plain checker
    difference: float  # the share of its decisions that differ from the best plan's, from 0 to 1
    solution: dict[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = ()  # about this plan, and not about the input

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, which `check` and `start` take."""
        return {**vars(self), "warnings": list(self.warnings)}


@dataclass(frozen=True)
class Result:
    problem: str
    objective: float | None  # from the plain checker; None if there is no solution to score
    feasible: bool
    bound: float | None  # proven, on the optimum
    solution: dict[str, Any] = field(repr=False)
    stats: dict[str, Any]
    violations: tuple[str, ...]  # why it is not feasible
    notes: tuple[str, ...]  # how the input was understood, and anything unusual about the solve
    _instance: Any = field(repr=False, compare=False)
    warnings: tuple[str, ...] = ()  # what a user should know before relying on the solution
    alternatives: tuple[Alternative, ...] = ()  # if they were asked for; the first is the solution above

    @property
    def maximizes(self) -> bool:
        """Whether a higher objective is better."""
        from agileopt.registry import find_problem

        return find_problem(self.problem).maximizes(self._instance)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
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

    def summary(self) -> str:
        """Return the text that the command line prints."""
        from agileopt.report.summary import summary

        return summary(self, self._instance)

    def write(self, path: str | os.PathLike[str], *, tiles: str | None = None) -> None:
        """Write the form that the suffix picks, as `--out` and `--plot` do: whole or not at all.

        `tiles` is the URL of a tile layer, with `{z}`, `{x}` and `{y}`, to put under the map of an HTML report.
        """
        from agileopt.report.output import write_result

        write_result(self, self._instance, path, tiles)
