"""The three methods beside the published figures, the effect of β, and the roadside-unit policies."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from agileopt.experiments import findings, integration, simheuristic
from agileopt.experiments.cases import Case, generated
from agileopt.experiments.findings import Findings, Settings, cells, grouped, over_seeds
from agileopt.experiments.published import PAPERS
from agileopt.experiments.trials import Row, Trial
from agileopt.report.model import Sheet

SECONDS, SEEDS = 1.0, 3
PROBLEMS = tuple(PAPERS)
METHODS, POLICIES = ("greedy", "paper", "best"), ("one", "all", "first", "every", "each", "horizon")
BETAS, QUICK_BETAS, BETA_RUNS = (0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.99), (0.3, 0.8), 128
LEVEL_LABELS = 24  # characters that fit under the bars of a panel; more are slanted
BIASED = ("uflp", "ocvrp", "display", "vrp")  # whose papers draw from a geometric distribution
# By the name of its rows: each kind of instance that a paper treats apart from its main one.
OTHER_KINDS = {
    f"{problem}, {kind.title}": kind.paper for problem, paper in PAPERS.items() for kind in paper.other_kinds
}
KINDS = PAPERS | OTHER_KINDS


def trials(settings: Settings) -> Iterator[Trial]:
    for case, seed in product(settings.cases or _generated_cases(settings), settings.seeds):
        kind = _kind_of(case.problem, case.group)
        shared, runs = {**settings.hardware, "seed": seed}, KINDS[kind].runs
        methods = [{"method": method} for method in METHODS if method != "paper" or kind not in OTHER_KINDS]
        for choice in *methods, *({"method": "paper", "variant": variant} for variant in KINDS[kind].variants):
            budget = {"runs": runs} if runs and choice["method"] == "paper" else {"time_limit": settings.seconds}
            yield Trial(case, "methods", "agileopt", {**shared, **budget, **choice})
        for policy in POLICIES if case.problem == "iov" else ():
            yield Trial(case, "policies", "agileopt", {**shared, "time_limit": settings.seconds, "policy": policy})
        for beta in (QUICK_BETAS if settings.quick else BETAS) if kind in BIASED else ():
            yield Trial(
                case, "beta", "agileopt", {**shared, "runs": BETA_RUNS, "steps": 0, "method": "paper", "beta": beta}
            )
    yield from simheuristic.trials(settings)
    yield from integration.trials(settings)


def _generated_cases(settings: Settings) -> Iterator[Case]:
    for problem in settings.problems:
        for kind, paper in KINDS.items():
            if kind.partition(",")[0] == problem:
                for number, sizes in enumerate([paper.quick_sizes] if settings.quick else paper.sizes):
                    yield generated(problem, kind, seed=number, **sizes)


def _kind_of(problem: str, group: str) -> str:
    return group if group in OTHER_KINDS else problem


def conclude(rows: list[Row]) -> Findings:
    backhauls, rows = integration.sheet(rows), [row for row in rows if row["study"] != integration.STUDY]
    findings.add_gaps(rows)
    rows = [{**row, "problem": _kind_of(row["problem"], row["group"])} for row in rows]
    studies = {"beta": [], "policies": [], **grouped(rows, "study")}
    methods = [
        [
            problem,
            method,
            *cells(over_seeds(alike)),
            round(over_seeds(alike, lambda row: row["seconds"]).mean, 3),
            round(over_seeds(alike, _above_bound).mean, 3)
            if all(row["bound"] and row["feasible"] for row in alike)
            else None,
            KINDS[problem].figures.get(method.removeprefix("paper ")),
        ]
        for (problem, method), alike in grouped(studies["methods"], "problem", "method").items()
    ]
    betas = [[*key, *cells(over_seeds(alike))] for key, alike in grouped(studies["beta"], "problem", "beta").items()]
    policies = [
        [policy, *cells(over_seeds(alike)), PAPERS["iov"].figures.get(policy)]
        for policy, alike in grouped(studies["policies"], "policy").items()
    ]
    sheets = [
        Sheet("Methods", ["Problem", "Method", "Gap %", "±", "Seconds", "From the bound %", "Published"], methods),
        Sheet("Beta", ["Problem", "Beta", "Gap %", "±"], betas),
        Sheet("Policies", ["Policy", "Gap %", "±", "Published"], policies),
        simheuristic.sheet(rows),
        backhauls,
    ]
    notes = [
        f"A gap is to the reference, or else to the best that anything found here. Each β gets {BETA_RUNS} constructions.",
        *(
            f"{problem}: {KINDS[problem].difference}"
            for problem, alike in grouped(rows, "problem").items()
            if "=" in alike[0]["instance"]
        ),
        *([simheuristic.NOTE] if simheuristic.BOUNDS in studies else []),
        *([integration.NOTE] if backhauls.rows else []),
    ]
    return Findings([sheet for sheet in sheets if sheet.rows], partial(_draw, studies), notes)


def _above_bound(row: Row) -> float:
    return 100 * abs(row["objective"] / row["bound"] - 1)


def _draw(studies: dict[str, list[Row]], figure: Any) -> None:
    bars = [(problem, "method", rows) for problem, rows in grouped(studies["methods"], "problem").items()]
    bars += [("iov's policies", "policy", studies["policies"])] if studies["policies"] else []
    panels = findings.panels(figure, len(bars) + bool(studies["beta"]))
    for axes, (title, column, rows) in zip(panels, bars, strict=False):
        gaps = {name.removeprefix("paper "): over_seeds(alike) for name, alike in grouped(rows, column).items()}
        drawn = axes.bar(list(gaps), [found.mean if found.mean < float("inf") else 0 for found in gaps.values()])
        axes.bar_label(drawn, [f"{found.mean:.2f}" for found in gaps.values()])
        axes.tick_params("x", labelrotation=30 if sum(map(len, gaps)) > LEVEL_LABELS else 0)
        axes.set(title=title, ylabel="Gap (%)")
    for problem, rows in grouped(studies["beta"], "problem").items():
        findings.draw_curve(
            panels[-1], {beta: over_seeds(alike) for beta, alike in grouped(rows, "beta").items()}, label=problem
        )
        panels[-1].set(title="The papers' methods by β", xlabel="β", ylabel="Gap (%)")
        findings.logarithmic(panels[-1].yaxis, "symlog")
        panels[-1].legend(frameon=False)
