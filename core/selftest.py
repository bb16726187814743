"""All that an owner of a card can tell us, in one report: the machine, agreement with the CPU, and speed."""

import platform
from collections.abc import Iterator, Sequence
from typing import Any

from agileopt import api, diagnostics, registry
from agileopt.errors import BackendError, InputError

TIMED_SECONDS = 0.1, 1.0
FAULTS = BackendError, InputError, MemoryError


class SelfTest:
    """A problem that fails is reported, and the rest still run."""

    def __init__(self, backend: str, threads: int | None, device: int | None) -> None:
        self.obstacle = registry.why_no_cuda() if backend == "auto" and device is None else None
        self.has_failed = False
        name = "numpy" if self.obstacle else "cuda" if backend == "auto" else backend
        self._backend, self._host = registry.open_backends(name, threads, device)
        self._reference = registry.open_backends("cpu", threads)[1]
        self._timed: dict[str, dict[str, Any]] = {"cpu": {"threads": threads}}
        if name == "cuda":
            self._timed |= {one: {"threads": threads, "device": device} for one in ("cuda", "auto")}

    def comparison(self, problem: str) -> str:
        try:
            differences = diagnostics.disagreements(problem, self._backend, self._host, self._reference)
            speeds = [
                f"{diagnostics.runs_per_second(problem, one, self._host):,.0f} on {one.name}"
                for one in (self._backend, self._reference)
            ]
        except FAULTS as error:
            return f"{problem}: {self._failure(error)}"
        self.has_failed |= bool(differences)
        verdict = f"DIFFERS on {', '.join(differences)}" if differences else "identical"
        return f"{problem}: {verdict}; runs per second: {', '.join(speeds)}"

    def report(self, problems: Sequence[str], comparisons: Sequence[str], facts: dict[str, str]) -> str:
        """Time the problems, and return Markdown."""
        facts = {"system": platform.platform(), **facts, **registry.cuda_packages()}
        facts.pop("cache", None)  # its path may name the owner
        timings = [f"| {' | '.join(row)} |" for problem in problems for row in self._timings(problem)]
        outcome = "FAILED." if self.has_failed else "Passed."
        lines = [
            "# agileopt self-test",
            "",
            f"{outcome} No GPU was tested: {self.obstacle}" if self.obstacle else outcome,
            "",
            *(f"- {name}: {fact}" for name, fact in facts.items()),
            "",
            f"## {self._backend.name} against cpu, bit for bit",
            "",
            *(f"- {line}" for line in comparisons),
            "",
            "## Each problem's default generated instance",
            "",
            "| Problem | Backend | Limit, s | Took, s | Objective | Runs | Steps | Warnings |",
            "|---|---|---|---|---|---|---|---|",
            *timings,
        ]
        return "\n".join(lines) + "\n"

    def _timings(self, problem: str) -> Iterator[list[str]]:
        instance = api.read(problem, api.generate(problem))
        for seconds in TIMED_SECONDS:
            for backend, hardware in self._timed.items():
                try:
                    result = api.solve(instance, seconds, backend=backend, **hardware)
                except FAULTS as error:
                    yield [problem, backend, f"{seconds:g}", "", "", "", "", self._failure(error)]
                    continue
                stats, objective = result.stats, f"{result.objective:.8g}" if result.feasible else "infeasible"
                figures = f"{stats['seconds']:.3f}", objective, f"{stats['runs']:,}", f"{stats['steps']:,}"
                yield [problem, backend, f"{seconds:g}", *figures, " ".join(" ".join(result.warnings).split())]

    def _failure(self, error: Exception) -> str:
        self.has_failed = True
        return f"FAILED: {' '.join(str(error).split()) or 'no memory is free'}"
