"""Any folder of instances, against a table of reference values."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from agileopt.experiments import findings
from agileopt.experiments.cases import generated
from agileopt.experiments.findings import Findings, Settings, cells, grouped, over_seeds
from agileopt.experiments.published import PAPERS
from agileopt.experiments.trials import Row, Trial
from agileopt.report.model import Sheet
from agileopt.report.picture import label

SECONDS, SEEDS = 1.0, 3
PROBLEMS = ()  # any
MOST_LABELS = 60


def trials(settings: Settings) -> Iterator[Trial]:
    for case in settings.cases or [generated(problem, seed=0) for problem in settings.problems or PAPERS]:
        for seed in settings.seeds:
            options = {
                **settings.hardware,
                "method": settings.own["method"],
                "seed": seed,
                "time_limit": settings.seconds,
            }
            yield Trial(case, "run", "agileopt", options)


def conclude(rows: list[Row]) -> Findings:
    findings.add_gaps(rows)
    instances = [
        [
            group,
            name,
            alike[0]["reference"],
            min(alike, key=lambda row: row["gap"])["objective"],
            *cells(over_seeds(alike)),
        ]
        for (group, name), alike in grouped(rows, "group", "instance").items()
    ]
    groups = [
        [group, len(grouped(alike, "instance")), *cells(over_seeds(alike)), max(row["seconds"] for row in alike)]
        for group, alike in grouped(rows, "group").items()
    ]
    sheets = [
        Sheet("Instances", ["Group", "Instance", "Reference", "Best found", "Gap %", "±"], instances),
        Sheet("Groups", ["Group", "Instances", "Gap %", "±", "Most seconds"], groups),
    ]
    has_all = all(row["reference"] is not None for row in rows)
    return Findings(
        sheets, partial(_draw, instances), [] if has_all else ["Without a reference, a gap is to the best seed."]
    )


def _draw(instances: list[list[Any]], figure: Any) -> None:
    axes = figure.subplots()
    gaps = [0 if isinstance(row[4], str) else row[4] for row in instances]
    axes.barh(range(len(gaps)), gaps, xerr=[row[5] or 0 for row in instances])
    if len(gaps) <= MOST_LABELS:
        names = [
            f"{label(row[0])}: {label(row[1])}" + (" (infeasible)" if isinstance(row[4], str) else "")
            for row in instances
        ]
        axes.set_yticks(range(len(gaps)), names)
    axes.set(xlabel="Gap (%)")
    axes.invert_yaxis()
