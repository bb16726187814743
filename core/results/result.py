"""What a solve returns."""

import os
from dataclasses import dataclass

from agileopt.model.result_data import ResultData
from agileopt.registry import find_problem
from agileopt.report.summary import printable, summary
from agileopt.results.output import write_result


@dataclass(frozen=True)
class Result(ResultData):
    """What a solve returns: the best solution, as the problem's checker found it, and how the search went.

    A solve that finds no feasible solution still returns a result, so look at `feasible` and `warnings` first.

    Examples:
        >>> instance = agileopt.read("uflp", "examples/warehouses.csv", facilities=3)
        >>> result = agileopt.solve(instance, runs=2, steps=50)
        >>> result.feasible, result.warnings, len(result.solution["open_names"]), result.stats["runs"]
        (True, (), 3, 2)
    """

    @property
    def maximizes(self) -> bool:
        """Whether a higher objective is better."""
        return "error" not in self.stats and find_problem(self.problem).maximizes(self._instance)

    def summary(self) -> str:
        """Return the text that the command line prints: warnings, the main figures, the plan as a table, and notes.

        Examples:
            >>> result = agileopt.solve(agileopt.read("uflp", "examples/warehouses.csv"), runs=1, steps=10)
            >>> print(result.summary())
            Facility location: open ... of 40 for 40 customers
              Total cost ...
        """
        if "error" in self.stats:
            return f"Not solved: {printable(self.stats['error'])}"
        report = find_problem(self.problem).report(self._instance, self.solution) if self.solution else None
        return summary(self, report)

    def write(self, path: str | os.PathLike[str], *, tiles: str | None = None) -> None:
        """Write the result to a file, as `--out` and `--plot` do. The file is written whole or not at all.

        Args:
            path: The file, whose suffix picks the form. Every problem has .json, .csv, .xlsx and .html, and some have
                .png, .svg, .sol, .geojson, .gpx or .kml.
            tiles: The URL of a tile layer, with `{z}`, `{x}` and `{y}`, to put under the map of an HTML report.

        Raises:
            InputError: The instance has no such form, the file cannot be written, or there is no solution and the
                form is not JSON.

        Examples:
            >>> instance = agileopt.read("uflp", "examples/warehouses.csv")
            >>> agileopt.solve(instance, runs=1, steps=10).write("plan.json")
            >>> agileopt.check(instance, "plan.json").feasible
            True
        """
        write_result(self, self._instance, path, tiles)
