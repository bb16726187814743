"""What it saves to collect on the routes that deliver: Table 3.9 of Martins's thesis.

An instance with backhauls is solved as it is, and as two without: its deliveries alone, and its collections alone.
"""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any

import agileopt
from agileopt.experiments.cases import Case, generated
from agileopt.experiments.findings import Settings, cells, grouped, over_seeds
from agileopt.experiments.trials import Row, Trial, document_of, row_of, warm_solve
from agileopt.report.model import Sheet

STUDY, PARTS = "backhauls apart", {"deliveries": "demand", "collections": "collection", "together": ""}
# By Toth and Vigo's instance: the costs of the deliveries, of the collections, and of both together.
PUBLISHED = {
    "eil22_50": (281, 225, 371),
    "eil23_50": (397, 434, 682),
    "eil30_50": (328, 340, 501),
    "eil33_50": (633, 513, 738),
    "eil51_50": (340, 335, 559),
}
STOPS = 21, 22, 29, 32, 50  # of those
NOTE = (
    "Backhauls: the last two columns are what separate routes cost more, in percent of the joint ones, as in Table 3.9 of "
    "Martins's thesis, whose five instances give 20.8 to 55.3."
)


def trials(settings: Settings) -> Iterator[Trial]:
    for case in _cases(settings):
        for seed in settings.seeds:
            options = {**settings.hardware, "seed": seed, "time_limit": settings.seconds}
            yield from (Trial(case, STUDY, part, options, partial(_solve_part, key)) for part, key in PARTS.items())


def _cases(settings: Settings) -> list[Case]:
    if settings.cases:
        return [case for case in settings.cases if case.problem == "vrp" and _published(case.name)]
    sizes = STOPS[: 1 if settings.quick else None] if "vrp" in settings.problems else ()
    return [generated("vrp", STUDY, stops=stops, rules="backhauls", seed=stops) for stops in sizes]


def _published(name: str) -> tuple[int, int, int] | None:
    return next((costs for instance, costs in PUBLISHED.items() if instance in name), None)


def _solve_part(key: str, instance: Any, options: dict[str, Any]) -> list[Row]:
    """Collections alone are deliveries on the reversed routes, and distances here are the same both ways."""
    if key:
        document = document_of(instance)
        depot, *stops = document["nodes"]
        part = [{"x": stop["x"], "y": stop["y"], "demand": stop[key]} for stop in stops if stop.get(key)]
        shared = {"capacity": document["fleet"][0]["capacity"], "rounding": document["rounding"]}
        instance = agileopt.read("vrp", {"nodes": [depot, *part], **shared})
    return [row_of(warm_solve(instance, options))]


def sheet(rows: list[Row]) -> Sheet:
    lines = []
    for name, alike in grouped([row for row in rows if row["study"] == STUDY], "instance").items():
        if all(row["feasible"] for row in alike):
            parts = grouped(alike, "solver")
            costs = [over_seeds(parts[part], itemgetter("objective")) for part in PARTS]
            published = _published(name)
            excess = [_excess(*(cost.mean for cost in costs)), published and _excess(*published)]
            lines.append([name, *(cells(cost, 1)[0] for cost in costs), *excess])
    return Sheet("Backhauls", ["Instance", *(part.capitalize() for part in PARTS), "Apart %", "Published"], lines)


def _excess(deliveries: float, collections: float, together: float) -> float:
    return round(100 * (deliveries + collections) / together - 100, 1)
