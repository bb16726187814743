"""VRPLIB's solution format for a fleet of several rows: line k is vehicle k's, and an unused one's is empty.

A row without a count leaves the vehicles without numbers, so then a line "Fleet rows:" gives each route's row.
"""

from typing import Any

from agileopt.files.sources.source import Source
from agileopt.files.text.numbers import is_whole_number
from agileopt.problems.routing import route_files
from agileopt.problems.vrp.model.fleet_routes import ROWS_LABEL


def read_solution(source: Source) -> dict[str, Any]:
    solution = route_files.read_sol(source)
    for number, line in enumerate((source.text or "").splitlines(), 1):
        if line.startswith(ROWS_LABEL):
            if not all(is_whole_number(word) for word in line.split()[2:]):
                raise source.error(f"line {number}: the rows of the fleet must be a list of numbers")
            return solution | {"vehicles": [int(word) for word in line.split()[2:]]}
    return solution | {"by_line": True}
