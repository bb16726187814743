"""Quality and wall time against the number of runs at a fixed depth, cooperating and independent; and throughput."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import agileopt
from agileopt.experiments import findings
from agileopt.experiments.cases import Case, generated
from agileopt.experiments.findings import Estimate, Findings, Settings, cells, grouped, over_seeds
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
COOPERATING = ("uflp", "iov", "ocvrp", "display", "vrp")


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
                if method == "best" and case.problem in COOPERATING:
                    yield Trial(case, "independent", "agileopt", {**shared, **work, "team_size": 1})


def conclude(rows: list[Row]) -> Findings:
    studies = grouped(rows, "study")
    findings.add_gaps([*studies["runs"], *studies.get("independent", ())])
    independent = grouped(studies.get("independent", ()), "problem", "runs")
    by_runs = [
        [
            problem,
            runs,
            *cells(over_seeds(alike)),
            *(cells(over_seeds(independent[problem, runs])) if (problem, runs) in independent else (None, None)),
            *cells(over_seeds(alike, _seconds), 5),
            1e3 * over_seeds(alike, _seconds).mean / runs,
        ]
        for (problem, runs), alike in grouped(studies["runs"], "problem", "runs").items()
    ]
    columns = [
        "Problem",
        "Runs",
        "Gap %",
        "Gap ±",
        "Independent %",
        "Independent ±",
        "Seconds",
        "Seconds ±",
        "ms a run",
    ]
    knob = "width" if studies["throughput"][0]["width"] else "threads"
    throughput = [
        [problem, setting, *cells(over_seeds(alike, _speed), 0)]
        for (problem, setting), alike in grouped(studies["throughput"], "problem", knob).items()
    ]
    sheets = [
        Sheet("Runs", columns, by_runs),
        Sheet("Throughput", ["Problem", knob.capitalize(), "Steps a second", "±"], throughput),
    ]
    notes = [
        "A gap is to the best of any number of runs. Where runs cooperate, the same runs kept independent stand beside.",
        "A method without steps counts its runs in the throughput.",
    ]
    return Findings(sheets, partial(_draw, studies, knob), notes)


def _seconds(row: Row) -> float:
    return row["seconds"]


def _speed(row: Row) -> float:
    return (row["steps_done"] or row["runs_done"]) / row["seconds"]


def _draw(studies: dict[str, list[Row]], knob: str, figure: Any) -> None:
    by_problem, independent = (grouped(studies.get(study, ()), "problem") for study in ("runs", "independent"))
    *qualities, time, throughput = findings.panels(figure, len(by_problem) + 2, per_row=3)
    for quality, (problem, rows) in zip(qualities, by_problem.items(), strict=True):
        if problem in independent:
            findings.draw_curve(quality, _by_runs(rows), label="cooperating", color="black")
        findings.draw_curve(
            quality, _by_runs(independent.get(problem, rows)), label="independent", color="grey", linestyle="--"
        )
        findings.logarithmic(quality.xaxis)
        quality.set(title=f"{problem}, {rows[0]['steps']:,} steps", xlabel="Runs", ylabel="Gap (%)")
        quality.legend(frameon=False)
        findings.draw_curve(time, _by_runs(rows, _seconds), label=problem)
    for rows in grouped(studies["throughput"], "problem").values():
        speeds = {setting: over_seeds(alike, _speed) for setting, alike in grouped(rows, knob).items()}
        findings.draw_curve(throughput, speeds)
        throughput.set_xticks(list(speeds))
    for axis in time.xaxis, time.yaxis, throughput.yaxis:
        findings.logarithmic(axis)
    time.set(xlabel="Runs", ylabel="Seconds")
    throughput.set(xlabel=knob.capitalize(), ylabel="Steps a second")
    time.legend(frameon=False, fontsize="small")


def _by_runs(rows: list[Row], *measure: Callable[[Row], float]) -> dict[int, Estimate]:
    return {runs: over_seeds(alike, *measure) for runs, alike in grouped(rows, "runs").items()}
