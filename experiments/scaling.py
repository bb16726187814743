"""Quality and wall time against the number of runs, and throughput against CPU threads or a GPU block's width."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import agileopt
from agileopt.experiments import findings
from agileopt.experiments.cases import Case, generated
from agileopt.experiments.findings import Findings, Settings, cells, grouped, over_seeds
from agileopt.experiments.trials import Row, Trial, usable_cores
from agileopt.report.model import Sheet

SECONDS, SEEDS = 0.5, 3
MOST_RUNS, QUICK_RUNS = 65_536, 8
WIDTHS = (32, 64, 128, 256)
# The sizes, and a run's steps: about a millisecond of a CPU core, so that the most runs take minutes even there.
WORKLOADS: dict[str, tuple[dict[str, Any], int]] = {
    "uflp": ({"customers": 500}, 300),
    "iov": ({"side": 8, "periods": 8}, 60),
    "ocvrp": ({"stores": 10, "customers": 50}, 150),
    "display": ({"items": 200, "tables": 2, "periods": 4}, 10),
    "vrp": ({"stops": 100}, 200),
    "tpp": ({"markets": 200, "products": 200}, 20),
    "flowshop": ({"jobs": 40, "stages": 4}, 100),
}
PROBLEMS = tuple(WORKLOADS)


def trials(settings: Settings) -> Iterator[Trial]:
    cases: Sequence[Case] = settings.cases or [generated(name, **WORKLOADS[name][0]) for name in settings.problems]
    most = settings.own["most_runs"] or (QUICK_RUNS if settings.quick else MOST_RUNS)
    method, steps = settings.own["method"], settings.own["steps"]
    if agileopt.solve(cases[0].read(), runs=1, steps=0, **settings.hardware).stats["backend"] == "cuda":
        variants = [{"width": width} for width in WIDTHS[: 1 if settings.quick else None]]
    else:
        cores = settings.hardware["threads"] or usable_cores()
        variants = [{"threads": min(cores, 1 << power)} for power in range((cores - 1).bit_length() + 1)]
    for case in cases:
        for seed in settings.seeds:
            shared = {**settings.hardware, "method": method, "seed": seed}
            for variant in variants:
                yield Trial(case, "throughput", "agileopt", {**shared, **variant, "time_limit": settings.seconds})
            for power in range(most.bit_length()):
                work = {"runs": 1 << power, "steps": WORKLOADS[case.problem][1] if steps is None else steps}
                yield Trial(case, "runs", "agileopt", {**shared, **work})


def conclude(rows: list[Row]) -> Findings:
    studies = grouped(rows, "study")
    findings.add_gaps(studies["runs"])
    by_runs = [
        [
            problem,
            runs,
            *cells(over_seeds(alike)),
            *cells(over_seeds(alike, _seconds), 5),
            1e3 * over_seeds(alike, _seconds).mean / runs,
        ]
        for (problem, runs), alike in grouped(studies["runs"], "problem", "runs").items()
    ]
    knob = "width" if studies["throughput"][0]["width"] else "threads"
    throughput = [
        [problem, setting, *cells(over_seeds(alike, _speed), 0)]
        for (problem, setting), alike in grouped(studies["throughput"], "problem", knob).items()
    ]
    sheets = [
        Sheet("Runs", ["Problem", "Runs", "Gap %", "Gap ±", "Seconds", "Seconds ±", "ms a run"], by_runs),
        Sheet("Throughput", ["Problem", knob.capitalize(), "Steps a second", "±"], throughput),
    ]
    note = "A gap is to the best of any number of runs. A method without steps counts its runs in the throughput."
    return Findings(sheets, partial(_draw, studies, knob), [note])


def _seconds(row: Row) -> float:
    return row["seconds"]


def _speed(row: Row) -> float:
    return (row["steps_done"] or row["runs_done"]) / row["seconds"]


def _draw(studies: dict[str, list[Row]], knob: str, figure: Any) -> None:
    quality, time, throughput = findings.panels(figure, 3)
    for problem, rows in grouped(studies["runs"], "problem").items():
        by_runs = grouped(rows, "runs").items()
        findings.draw_curve(quality, {runs: over_seeds(alike) for runs, alike in by_runs}, label=problem)
        findings.draw_curve(time, {runs: over_seeds(alike, _seconds) for runs, alike in by_runs})
    for rows in grouped(studies["throughput"], "problem").values():
        speeds = {setting: over_seeds(alike, _speed) for setting, alike in grouped(rows, knob).items()}
        findings.draw_curve(throughput, speeds)
        throughput.set_xticks(list(speeds))
    for axis in quality.xaxis, time.xaxis, time.yaxis, throughput.yaxis:
        findings.logarithmic(axis)
    quality.set(xlabel="Runs", ylabel="Gap (%)", ylim=(0, None))
    time.set(xlabel="Runs", ylabel="Seconds")
    throughput.set(xlabel=knob.capitalize(), ylabel="Steps a second")
    quality.legend(frameon=False)
