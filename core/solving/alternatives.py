"""Chooses the best solutions that really differ, from the engine's pool.

The choice is greedy: in order of score, a solution is taken if it is feasible and far enough from each one taken before.
The distance is the share of decisions that two solutions do not have in common, as in the broken-pairs distance of
routing (Prins, 2004).
"""

import math
from collections.abc import Hashable, Iterator, Set

from agileopt.base.instance import Instance
from agileopt.engine.engine import Engine
from agileopt.engine.pool import Encoded
from agileopt.model.result_data import Alternative
from agileopt.problem import Answer, Problem, Verdict

LEAST_DIFFERENCE = 0.1  # of the decisions, between any two alternatives
STOPPED_SECONDS = 0.25  # for the choice, in a solve that was told to stop


def difference(first: Set[Hashable], second: Set[Hashable]) -> float:
    """Return the share of the larger set of decisions that the other lacks."""
    count = max(len(first), len(second))
    return (count - len(first & second)) / max(1, count)


def choose(
    problem: Problem, instance: Instance, engine: Engine, answer: Answer, verdict: Verdict
) -> tuple[tuple[Alternative, ...], tuple[str, ...]]:
    """Return the alternatives, of which the answer is the first, and a note if there are fewer than were asked for."""
    wanted = engine.pooling.wanted
    if not wanted:
        return (), ()
    if not verdict.feasible or verdict.objective is None:
        return (), ("There are no alternatives, since no feasible plan was found.",)
    best = Alternative(verdict.objective, 0.0, answer.solution, answer.warnings)
    if wanted == 1:
        return (best,), ()
    if answer.decode is None:
        cause = "is exact: it proves one plan the best, and has" if answer.is_optimal else "gives one plan here, and"
        return (best,), (f"This method {cause} no alternatives.",)
    taken, others = [problem.decisions(instance, answer.solution)], list[Alternative]()
    pooled, examined = engine.pooled(), 0
    for encoded in _in_time(pooled, engine):
        candidate, examined = answer.decode(encoded), examined + 1
        decisions = problem.decisions(instance, candidate.solution)
        if any(difference(decisions, earlier) < LEAST_DIFFERENCE for earlier in taken):
            continue
        objective, violations = problem.check(instance, candidate.solution)
        if objective is not None and not violations:
            others.append(
                Alternative(objective, difference(decisions, taken[0]), candidate.solution, candidate.warnings)
            )
            taken.append(decisions)
            if len(taken) == wanted:
                break
    others.sort(key=lambda other: other.objective, reverse=problem.maximizes(instance))
    return (best, *others), () if len(taken) == wanted else (_too_few(len(taken), wanted, examined < len(pooled)),)


def _in_time(pooled: list[Encoded], engine: Engine) -> Iterator[Encoded]:
    """Yield all, or as many as the time allows. Those are spread evenly, since the first are the most alike."""
    began, end, index, count = engine.seconds, engine.seconds + engine.seconds_left, 0, 0
    while index < len(pooled):
        engine.give_way()
        now = engine.seconds
        end = min(end, now + STOPPED_SECONDS) if engine.stopped else end
        each = (now - began) / max(1, count)
        if now + each >= end:
            return
        yield pooled[index]
        count += 1
        index += max(1, math.floor((len(pooled) - index) * each / (end - now)))


def _too_few(found: int, wanted: int, was_cut_short: bool) -> str:
    cause = (
        "the time was up before all that the runs met were compared"
        if was_cut_short
        else f"the runs met no other that differs in at least {LEAST_DIFFERENCE:.0%} of its decisions"
    )
    remedy = "More time" if was_cut_short else "More runs, with a team size of 1,"
    return f"Only {found} of the {wanted} plans asked for {'was' if found == 1 else 'were'} found: {cause}. {remedy} may find more."
