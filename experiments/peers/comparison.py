"""Gap against time beside the peers, and how many times longer each needs to reach what we have."""

import logging
import math
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from agileopt.errors import require_extra
from agileopt.experiments import findings
from agileopt.experiments.cases import Case, generated
from agileopt.experiments.findings import Findings, Settings, grouped
from agileopt.experiments.peers.fleet import lacking
from agileopt.experiments.peers.models import program_path
from agileopt.experiments.peers.runner import GRACE, PEERS, trace_of
from agileopt.experiments.trials import Row, Trial, document_of
from agileopt.report.model import Sheet
from agileopt.report.picture import label

SECONDS, QUICK_SECONDS, SEEDS = 10.0, 0.3, 1
PROBLEMS = ("uflp", "ocvrp", "vrp")
OUR_SECONDS, MARKS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0), (0.1, 1.0)
SAME = 1e-9  # relative, between two objectives
CASES = [
    *(generated("uflp", "uflp plane", customers=count, seed=count) for count in (500, 1000, 2000)),
    *(generated("uflp", "uflp matrix", customers=count, kind="matrix", seed=count) for count in (100, 250, 500)),
    *(
        generated("ocvrp", stores=stores, customers=5 * stores, stock=stock, seed=stores)
        for stores in (10, 25)
        for stock in ("tight", "relaxed", "abundant")
    ),
    *(generated("vrp", stops=count, seed=count) for count in (100, 300, 1000)),
]
QUICK_CASES = [generated("uflp", customers=60), generated("ocvrp", stores=4, customers=15), generated("vrp", stops=25)]
log = logging.getLogger("agileopt")


def trials(settings: Settings) -> Iterator[Trial]:
    cases = settings.cases or [
        case for case in (QUICK_CASES if settings.quick else CASES) if case.problem in settings.problems
    ]
    peers = _peers_by_case(cases)
    for case, seed in ((case, seed) for case in cases for seed in settings.seeds):
        for seconds in (limit for limit in OUR_SECONDS if limit <= max(MARKS[0], settings.seconds)):
            yield Trial(case, "peers", "agileopt", {**settings.hardware, "seed": seed, "time_limit": seconds})
        for name in peers[case]:
            with require_extra("peers"):
                PEERS[name].version()
            options = {"threads": settings.hardware["threads"], "seed": seed, "time_limit": settings.seconds}
            yield Trial(case, "peers", name, options, partial(trace_of, name))


def _peers_by_case(cases: Sequence[Case]) -> dict[Case, list[str]]:
    """A peer sits out an instance with a rule that its model lacks, since it would solve another problem."""
    peers: dict[Case, list[str]] = {}
    left_out: dict[tuple[str, str, str], int] = Counter()
    wanted = {name: peer for name, peer in PEERS.items() if any(case.problem == peer.problem for case in cases)}
    for name, peer in list(wanted.items()):
        if peer.is_program and not program_path(peer.package):
            del wanted[name]
            log.warning("%s is left out: build it, and set %s to its program", name, peer.package.upper())
    for case in cases:
        peers[case] = [name for name, peer in wanted.items() if peer.problem == case.problem]
        if case.problem == "vrp":
            document = document_of(case.read())
            for name in list(peers[case]):
                if rules := lacking(name, document):
                    peers[case].remove(name)
                    left_out[name, case.group, ", ".join(rules).replace("_", " ")] += 1
    for (name, group, causes), count in left_out.items():
        log.warning('%s is left out of %d in the group "%s": our model for it lacks %s', name, count, group, causes)
    return peers


def conclude(rows: list[Row]) -> Findings:
    findings.add_gaps(rows)
    longest = max(row["time_limit"] for row in rows)
    moments, marks = (
        sorted({*(mark for mark in MARKS if mark <= longest), longest}),
        [mark for mark in MARKS if mark <= longest],
    )
    gaps = [
        [group, solver, *(_gap_cell(_gaps_at(alike, moment)) for moment in moments)]
        for (group, solver), alike in grouped(rows, "group", "solver").items()
    ]
    ours = grouped((row for row in rows if row["solver"] == "agileopt"), "problem", "instance", "seed", "time_limit")
    theirs = [row for row in rows if row["solver"] != "agileopt"]
    scopes = grouped(theirs, "group", "solver")
    scopes |= {
        (f"all of {problem}", solver): alike
        for (problem, solver), alike in grouped(theirs, "problem", "solver").items()
        if len(grouped(alike, "group")) > 1
    }
    ratios = []
    for key, alike in scopes.items():
        traces = grouped(alike, "problem", "instance", "seed").items()
        by_mark = [[_ratio(trace, ours[*instance, mark][0]) for instance, trace in traces] for mark in marks]
        ratios.append(
            [
                *key,
                len(traces),
                *(cell for found in by_mark for cell in (_median(found), sum(late for _, late in found))),
            ]
        )
    columns = [text for mark in marks for text in (f"Times longer than our {mark:g} s", f"Never reach our {mark:g} s")]
    sheets = [
        Sheet("Gaps", ["Group", "Solver", *(f"Gap % at {moment:g} s" for moment in moments)], gaps),
        Sheet("Ratios", ["Group", "Peer", "Races", *columns], ratios),
    ]
    notes = [
        "A gap is the mean to the reference, or else to the best that any solver found. A ratio is the median.",
        f'With ">", the peer had not got there in its {longest:g} s. Its clock starts once its model is built.',
    ]
    return Findings(sheets, partial(_draw, rows, longest), notes)


def _gaps_at(rows: list[Row], moment: float) -> list[float]:
    """Ours is the solve with that limit; a peer's, its best by then."""
    traces = grouped(rows, "instance", "seed").values()
    if rows[0]["solver"] == "agileopt":
        return [row["gap"] for trace in traces for row in trace if row["time_limit"] == moment]
    return [
        min((row["gap"] for row in trace if row["seconds"] <= GRACE * moment), default=math.inf) for trace in traces
    ]


def _gap_cell(gaps: list[float]) -> str | None:
    solved = [gap for gap in gaps if gap < math.inf]
    if len(solved) == len(gaps):
        return f"{statistics.fmean(gaps):.3f}" if gaps else None
    return f"{statistics.fmean(solved):.3f} on {len(solved)} of {len(gaps)}" if solved else "no solution"


def _ratio(trace: list[Row], ours: Row) -> tuple[float, bool]:
    """Return the peer's time over ours, and whether it ran out of time first."""
    target = ours["objective"] * (1 + SAME) if ours["feasible"] else math.inf
    reached = [row["seconds"] for row in trace if row["feasible"] and row["objective"] <= target]
    return min(reached, default=trace[0]["time_limit"]) / ours["time_limit"], not reached


def _median(ratios: list[tuple[float, bool]]) -> str:
    middle = sorted(ratios)[(len(ratios) - 1) // 2 : len(ratios) // 2 + 1]
    return ("> " if any(late for _, late in middle) else "") + f"{statistics.fmean(ratio for ratio, _ in middle):.4g}"


def _draw(rows: list[Row], longest: float, figure: Any) -> None:
    """A curve begins once the solver has a solution for every instance."""
    groups = grouped(rows, "group")
    for axes, (group, everyone) in zip(findings.panels(figure, len(groups), 3), groups.items(), strict=True):
        for solver, alike in grouped(everyone, "solver").items():
            is_ours = solver == "agileopt"
            moments = (
                list(grouped(alike, "time_limit"))
                if is_ours
                else [longest / 10 ** (step / 20) for step in range(80, -1, -1)]
            )
            moments = [moment for moment in moments if moment >= OUR_SECONDS[0]]
            means = [statistics.fmean(_gaps_at(alike, moment)) for moment in moments]
            style = {"marker": "o", "markersize": 4} if is_ours else {"drawstyle": "steps-post"}
            axes.plot(moments, means, label=solver + (" (some unsolved)" if math.isinf(means[-1]) else ""), **style)
        findings.logarithmic(axes.yaxis, "symlog", linthresh=0.1, linscale=0.5)
        axes.set_ylim(min(axes.get_ylim()[0], -0.02), max(axes.get_ylim()[1], 10))  # so that several ticks show
        findings.logarithmic(axes.xaxis)
        axes.set(
            title=label(group), xlabel="Seconds", ylabel="Mean gap (%)", xlim=(0.7 * OUR_SECONDS[0], 1.2 * longest)
        )
        axes.legend(frameon=False)
