"""What the experiments share in summing their rows up."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agileopt.experiments.cases import Case
from agileopt.experiments.trials import Row
from agileopt.report.model import Sheet

STUDENT_975 = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)  # by degrees of freedom


@dataclass(frozen=True)
class Settings:
    problems: Sequence[str]
    cases: Sequence[Case] | None  # None: generated ones
    seeds: range
    seconds: float
    quick: bool
    hardware: dict[str, Any]
    own: dict[str, Any] = field(default_factory=dict)  # options that only this experiment has


@dataclass(frozen=True)
class Findings:
    sheets: Sequence[Sheet]
    draw: Callable[[Any], None]  # onto a Matplotlib figure
    notes: Sequence[str] = ()


class Estimate(NamedTuple):
    mean: float
    margin: float | None  # half the width of its 95% confidence interval


def estimate(values: Iterable[float]) -> Estimate:
    sample = list(values)
    mean, freedom = statistics.fmean(sample), len(sample) - 1
    if not freedom or math.isinf(mean):
        return Estimate(mean, None)
    quantile = STUDENT_975[freedom - 1] if freedom <= len(STUDENT_975) else 1.96 + 2.37 / freedom + 3 / freedom**2
    return Estimate(mean, quantile * statistics.stdev(sample) / math.sqrt(len(sample)))


def grouped(rows: Iterable[Row], *columns: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[columns[0]] if len(columns) == 1 else tuple(row[key] for key in columns), []).append(row)
    return groups


def add_gaps(rows: Sequence[Row]) -> None:
    """Give each row its percentage short of the reference or, without one, of the best of its instance's rows."""
    for alike in grouped(rows, "problem", "instance").values():
        sign = -1 if any(row["maximizes"] for row in alike) else 1
        best = sign * min((sign * row["objective"] for row in alike if row["feasible"]), default=0)
        for row in alike:
            reference = best if row["reference"] is None else row["reference"]
            row["gap"] = (
                100 * sign * (row["objective"] - reference) / (abs(reference) or 1) if row["feasible"] else math.inf
            )


def over_seeds(rows: Iterable[Row], measure: Callable[[Row], float] = lambda row: row["gap"]) -> Estimate:
    """Take the mean over the instances first, so that the interval is one of chance alone."""
    return estimate(statistics.fmean(map(measure, alike)) for alike in grouped(rows, "seed").values())


def cells(found: Estimate, digits: int = 3) -> list[str | float | None]:
    if math.isinf(found.mean):
        return ["infeasible", None]
    return [round(found.mean, digits) + 0.0, None if found.margin is None else round(found.margin, digits)]


def hardware_note(rows: Sequence[Row]) -> str:
    ours = (row for row in rows if row["backend"])
    places = (f"backend {row['backend']} on {row['device'] or row['processor']} ({row['cores']} cores)" for row in ours)
    return f"Measured with {'; '.join(dict.fromkeys(places))}."


def panels(figure: Any, count: int, per_row: int = 4) -> list[Any]:
    rows, columns = -(-count // per_row), min(count, per_row)
    figure.set_size_inches(max(6, 3.4 * columns), 0.5 + 3 * rows)
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return axes


def logarithmic(axis: Any, scale: str = "log", **options: float) -> None:
    """With plain numbers, since no text in our pictures is read as mathematics."""
    getattr(axis.axes, f"set_{axis.axis_name}scale")(scale, **options)
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter("")


def draw_curve(axes: Any, points: dict[Any, Estimate], **style: Any) -> None:
    shown = {place: found for place, found in points.items() if math.isfinite(found.mean)}
    means, margins = [found.mean for found in shown.values()], [found.margin or 0 for found in shown.values()]
    axes.errorbar(list(shown), means, margins, **{"marker": "o", "markersize": 3, "elinewidth": 0.7, **style})
