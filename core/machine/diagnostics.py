"""Solves every problem's samples: to compile its kernels, and to compare backends."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from agileopt import registry
from agileopt.base.instance import Instance
from agileopt.engine.budget import Budget
from agileopt.kernel.backend import Backend, Host
from agileopt.kernel.cache import note_warm_up
from agileopt.results.result import Result
from agileopt.solving import api

COMPARED_BUDGETS = Budget(None, runs=4, steps=400, team_size=1), Budget(None, runs=6, steps=100, team_size=4)
BRIEF_BUDGETS = Budget(None, runs=2, steps=5, team_size=1), Budget(None, runs=2, steps=5, team_size=2)
# A run alone, a team, and threads that share a solution each have kernels of their own.
WARMING_BUDGETS = Budget(None, 1, 1), Budget(None, 2, 1, team_size=2), Budget(0.0, None, None, team_size=2)
TIMED_BUDGET = Budget(0.5, None, None)


class Case(NamedTuple):
    label: str
    instance: Instance
    options: dict[str, Any]
    most_steps: int
    is_tiny: bool
    is_costly: bool

    def solve(self, backend: Backend, host: Host, budget: Budget) -> Result:
        budget = replace(budget, steps=min(budget.steps or 0, self.most_steps))
        return api.solve_on(backend, host, self.instance, budget, seed=1, **self.options)


def cases(problem: str, with_costly: bool = True) -> Iterator[Case]:
    for number, sample in enumerate(registry.find_problem(problem).samples()):
        instance = api.read(problem, sample.document)
        for method in sample.methods if with_costly or not sample.is_costly else ():
            yield Case(
                f"sample {number} by {method}",
                instance,
                {"method": method, **sample.solve_options},
                sample.most_steps,
                sample.is_tiny,
                sample.is_costly,
            )


def warm_up(
    problem: str,
    backend: str,
    threads: int | None,
    device: int | None,
    budgets: Sequence[Budget] = WARMING_BUDGETS,
    is_costly: bool | None = None,
) -> str:
    """Compile a problem's kernels, and return the name of the backend. `is_costly` picks only those samples, or the others."""
    backends = registry.open_backends(backend, threads, device)
    note_warm_up(problem)
    for case in (case for case in cases(problem) if is_costly in (None, case.is_costly)):
        for budget in budgets:
            api.solve_on(*backends, case.instance, budget, **case.options)
    return backends[0].name


def probe_gpu(problem: str, device: int | None) -> None:
    """Take one step on a card, or raise what keeps it from working."""
    next(cases(problem)).solve(*registry.open_backends("cuda", 1, device), WARMING_BUDGETS[0])


def disagreements(
    problem: str, backend: Backend, host: Host, reference: Host, *budgets: Budget, with_costly: bool = True
) -> list[str]:
    """Return the cases in which a backend's solution is not the reference's. By default runs go alone, then in teams."""
    return [
        case.label
        for case in cases(problem, with_costly)
        if any(
            case.solve(backend, host, budget).solution != case.solve(reference, reference, budget).solution
            for budget in budgets or COMPARED_BUDGETS
        )
    ]


def runs_per_second(problem: str, backend: Backend, host: Host) -> float:
    """Time the paper's construction on the problem's default generated instance."""
    instance = api.read(problem, api.generate(problem))
    stats = api.solve_on(backend, host, instance, TIMED_BUDGET, method="paper").stats
    return stats["runs"] / stats["seconds"]
