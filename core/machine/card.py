"""Everything that we want to know of a card, within ten minutes and into one report. `make card-bundle` ships it.

Each part has a process of its own, since a fault on a GPU spoils a whole process, and a kernel may hang. A part that
fails or runs out of time is reported, and the rest still run. Kernels compile on all cores first; nothing runs beside
a measurement.
"""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from agileopt import registry
from agileopt.machine import diagnostics, warmup

SECONDS = 570.0
COMPILING_SHARE = 0.5  # of that, at most
MOST_SHARES = 3  # a part may take so many equal shares of the time that is left
CORES_FOR_EVERY_RULE = 8  # with fewer, the routing kernels with every rule would not compile in time
MOST_RUNS = {"cuda": 16_384, "cpu": 256}
SHOWN_LINES = 15  # of a failed part's output
PROBLEMS = "vrp", *(name for name in registry.BUILT_IN if name != "vrp")  # the longest to compile goes first


class Outcome(NamedTuple):
    fault: str  # empty if the part ended well
    output: str


def run_part(words: list[str], seconds: float) -> Outcome:
    try:
        done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=max(0.0, seconds))
    except subprocess.TimeoutExpired as late:
        return Outcome(f"was stopped after {max(0.0, seconds):.0f} s", (late.output or b"").decode(errors="replace"))
    return Outcome(
        f"ended with code {done.returncode}" if done.returncode else "", done.stdout.decode(errors="replace")
    )


def compile_kernels(problems: list[str], backend: str, end: float) -> bool:
    """Return whether the kernels with every rule are ready too. A failure shows again in the self-test."""
    cores, budgets = registry.open_backends("cpu")[1].threads, list(range(len(diagnostics.WARMING_BUDGETS)))
    has_cores = cores >= CORES_FOR_EVERY_RULE
    commands = [
        warmup.command(problem, share, is_costly, {"backend": one, "threads": None, "device": None})
        for is_costly in ((True, False) if has_cores else (False,))
        for problem in problems
        for one in dict.fromkeys([backend, "cpu"])
        for share in ([[number] for number in budgets] if has_cores and problem == "vrp" else [budgets])
    ]
    with ThreadPoolExecutor(cores) as pool:
        outcomes = list(pool.map(lambda words: run_part(words, end - time.monotonic()), commands))
    return has_cores and not any(outcome.fault for outcome in outcomes)


def measurements(problems: list[str], backend: str, is_quick: bool, folder: Path) -> dict[str, list[str]]:
    """Return each part's command by its title, the most wanted first."""
    program, quick = [sys.executable, "-m", "agileopt"], ["--quick"] if is_quick else []
    scaling = [*program, "experiment", "scaling", "--quick", "--seeds", "1", "--time", "0.2", "--backend", backend]
    scaling += ["--most-runs", str(MOST_RUNS[backend])]
    tests = {
        f"selftest {one}": [*program, "selftest", one, *quick, "--report", f"{folder / one}.md"] for one in problems
    }
    searches = [one for one in problems if one != "shelf"]  # which is exact, and has no runs
    return tests | {f"scaling {one}": [*scaling, "--problem", one, "--out", str(folder / one)] for one in searches}


def section(title: str, outcome: Outcome, report: Path | None) -> list[str]:
    lines = [f"## {title}", "", *([f"**FAILED: it {outcome.fault}.**", ""] if outcome.fault else [])]
    if report and report.exists():
        return [
            *lines,
            *(f"#{line}" if line.startswith("#") else line for line in report.read_text("utf-8").split("\n")[2:]),
        ]
    shown = outcome.output.strip().split("\n")
    return [*lines, *(f"    {line}" for line in (shown[-SHOWN_LINES:] if outcome.fault else shown)), ""]


def main(folder: Path, problems: list[str], seconds: float = SECONDS) -> int:
    started, obstacle = time.monotonic(), registry.why_no_cuda()
    backend = "cpu" if obstacle else "cuda"
    folder.mkdir(parents=True, exist_ok=True)
    for problem in problems:  # or an earlier run's results would pass for this one's
        (folder / f"{problem}.md").unlink(missing_ok=True)
        (folder / problem / "scaling.csv").unlink(missing_ok=True)
    print("Compiling kernels.", flush=True)
    is_quick = not compile_kernels(problems, backend, started + COMPILING_SHARE * seconds)
    parts, failed, sections = measurements(problems, backend, is_quick, folder), list[str](), list[str]()
    for done, (title, words) in enumerate(parts.items()):
        left = started + seconds - time.monotonic()
        shares = MOST_SHARES * (MOST_SHARES if title == "selftest vrp" else 1)  # it has three cases
        outcome = run_part(words, left * min(1.0, shares / (len(parts) - done + shares - 1)))
        print(f"{title}: {outcome.fault or 'done'}", flush=True)
        failed += [title] if outcome.fault else []
        sections += section(title, outcome, Path(words[-1]) if "--report" in words else None)
        summary = [
            f"No GPU was tested: {obstacle}" if obstacle else f"Cards: {'; '.join(registry.cuda_devices())}",
            f"{done + 1} of {len(parts)} parts ran in {time.monotonic() - started:.0f} s.",
            f"Failed: {', '.join(failed)}." if failed else "None failed.",
        ]
        text = "\n".join(["# agileopt on this machine", "", *(f"- {line}" for line in summary), "", *sections])
        (folder / "report.md").write_text(text, "utf-8")  # after each part, in case this process is stopped too
    print(f"The report is in {folder / 'report.md'}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:] or list(PROBLEMS)))
