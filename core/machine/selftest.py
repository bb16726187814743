"""All that an owner of a card can tell us, in one report: the machine, agreement with the CPU, and speed."""

import platform
from collections.abc import Sequence

from agileopt import registry
from agileopt.machine import diagnostics, timings
from agileopt.machine.timings import FAULTS, cause_of


class SelfTest:
    """A problem that fails is reported, and the rest still run. A quick test leaves out what is long to compile."""

    def __init__(self, backend: str, threads: int | None, device: int | None, is_quick: bool = False) -> None:
        self.obstacle = registry.why_no_cuda() if backend == "auto" and device is None else None
        self.has_failed, self._is_quick = False, is_quick
        name = "numpy" if self.obstacle else "cuda" if backend == "auto" else backend
        self._backend, self._host = registry.open_backends(name, threads, device)
        self._reference = registry.open_backends("cpu", threads)[1]
        self._timed: timings.Hardware = {"cpu": {"threads": threads}}
        if name == "cuda":
            self._timed |= {one: {"threads": threads, "device": device} for one in ("auto", "cuda")}

    def comparison(self, problem: str) -> str:
        budgets = diagnostics.BRIEF_BUDGETS if self._is_quick and self._backend.name == "numpy" else ()
        try:
            differences = diagnostics.disagreements(
                problem, self._backend, self._host, self._reference, *budgets, with_costly=not self._is_quick
            )
            speeds = [
                f"{diagnostics.runs_per_second(problem, one, self._host):,.0f} on {one.name}"
                for one in (self._backend, self._reference)
            ]
        except FAULTS as error:
            self.has_failed = True
            return f"{problem}: FAILED: {cause_of(error)}"
        self.has_failed |= bool(differences)
        verdict = f"DIFFERS on {', '.join(differences)}" if differences else "identical"
        return f"{problem}: {verdict}; runs per second: {', '.join(speeds)}"

    def report(self, problems: Sequence[str], comparisons: Sequence[str], facts: dict[str, str]) -> str:
        """Time the problems, and return Markdown."""
        facts = {"system": platform.platform(), **facts, **registry.cuda_packages()}
        facts.pop("cache", None)  # its path may name the owner
        measured = [timings.measure(case, self._timed) for problem in problems for case in timings.cases(problem)]
        self.has_failed |= any(one.has_failed for one in measured)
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
            *(["The routing kernels with every rule were left out.", ""] if self._is_quick else []),
            *(f"- {line}" for line in comparisons),
            "",
            "## Quality and speed, on generated instances",
            "",
            timings.LEGEND,
            "",
            *_table(timings.COLUMNS, [row for one in measured for row in one.rows]),
        ]
        return "\n".join(lines) + "\n"


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    return [f"| {' | '.join(row)} |" for row in (columns, ["---"] * len(columns), *rows)]
