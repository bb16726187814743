"""The self-test's measurements: the time for a step, and the gap against the number of runs, beside the CPU."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from agileopt.base.instance import Instance
from agileopt.errors import BackendError, InputError
from agileopt.results.result import Result
from agileopt.solving import api

Hardware = dict[str, dict[str, Any]]  # the options of `solve`, by backend
SECONDS = 0.1, 1.0
RUNS = 1, 16, 256, 4096  # on the last backend, besides as many as each would take
FUTURES, FUTURE_STOPS = 32, 40
FAULTS = BackendError, InputError, MemoryError
COLUMNS = "Case", "Backend", "Limit, s", "Runs asked", "Runs", "Took, s", "Gap %", "Steps", "µs a step", "Warnings"
LEGEND = (
    "A gap is to the best of the case's rows. The time for a step is the solve's over the steps of one run, so it includes "
    "the construction. With futures, the gap is that of the routes that leave now, so it compares no quality."
)


class Case(NamedTuple):
    title: str
    instance: Instance
    options: dict[str, Any]


class Measured(NamedTuple):
    rows: list[list[str]]
    has_failed: bool


def cases(problem: str) -> Iterator[Case]:
    yield Case(problem, api.read(problem, api.generate(problem)), {})
    if problem == "vrp":
        yield Case("vrp, windows", api.read(problem, api.generate(problem, stops=300, rules="windows")), {})
        known, *later = (
            api.generate(problem, seed, stops=FUTURE_STOPS, rules="windows") for seed in range(1 + FUTURES)
        )
        options = {"futures": [one["nodes"][1:] for one in later], "next_decision": 300}
        yield Case("vrp, futures", api.read(problem, known), options)


def measure(case: Case, hardware: Hardware) -> Measured:
    trials = [(backend, seconds, 0) for seconds in SECONDS for backend in hardware]
    trials += [(list(hardware)[-1], seconds, runs) for seconds in SECONDS for runs in RUNS]
    outcomes = {trial: _outcome(case, *trial, hardware[trial[0]]) for trial in trials}
    results = [one for one in outcomes.values() if isinstance(one, Result)]
    objectives = [one.objective for one in results if one.feasible and one.objective is not None]
    best = (max if results and results[0].maximizes else min)(objectives, default=0.0)
    rows = [
        [case.title, backend, f"{seconds:g}", f"{runs:,}" if runs else "", *_figures(outcome, best)]
        for (backend, seconds, runs), outcome in sorted(outcomes.items(), key=lambda item: item[0][1])
    ]
    return Measured(rows, len(results) < len(outcomes))


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split()) or "no memory is free"


def _outcome(case: Case, backend: str, seconds: float, runs: int, hardware: dict[str, Any]) -> Result | Exception:
    try:
        return api.solve(case.instance, seconds, runs=runs or None, backend=backend, **hardware, **case.options)
    except FAULTS as error:
        return error


def _figures(outcome: Result | Exception, best: float) -> list[str]:
    if isinstance(outcome, Exception):
        return ["", "", "", "", "", f"FAILED: {cause_of(outcome)}"]
    runs, steps, seconds = (outcome.stats[key] for key in ("runs", "steps", "seconds"))
    gap = "infeasible"
    if outcome.feasible and outcome.objective is not None:
        gap = f"{100 * abs(outcome.objective - best) / (abs(best) or 1):.3f}"
    step = f"{1e6 * seconds * runs / steps:,.1f}" if steps else ""
    return [f"{runs:,}", f"{seconds:.3f}", gap, f"{steps:,}", step, " ".join(" ".join(outcome.warnings).split())]
