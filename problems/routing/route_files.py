"""Routes in VRPLIB's solution format."""

import re
from typing import Any

from agileopt.files.sources.source import Source
from agileopt.files.text.numbers import is_whole_number


def read_sol(source: Source) -> dict[str, Any]:
    routes = []
    for number, line in enumerate((source.text or "").splitlines(), 1):
        if match := re.match(r"\s*Route[^:]*:(.*)", line, re.IGNORECASE):
            if not all(is_whole_number(word) for word in match[1].split()):
                raise source.error(f"line {number}: a route must be a list of node numbers")
            routes.append([int(word) for word in match[1].split()])
    if not routes:
        raise source.error('a solution must be JSON, or lines like "Route #1: 3 1 2"')
    return {"routes": routes}


def sol_text(routes: list[list[int]], objective: float) -> str:
    lines = [" ".join([f"Route #{number}:", *map(str, route)]) for number, route in enumerate(routes, 1)]
    return "\n".join([*lines, f"Cost {objective}", ""])
