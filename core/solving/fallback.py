"""The answer of a solve whose time is up before its search has a solution."""

from functools import cached_property

from agileopt.base.collector import collector_paused
from agileopt.base.instance import Instance
from agileopt.base.slices import checked_by
from agileopt.engine.clock import Clock
from agileopt.problem import Problem, Solution, Verdict

# Past the deadline. The search's own first solution is far better, and so is worth a short wait.
GRACE_SECONDS, GRACE_IF_INFEASIBLE_SECONDS = 0.5, 1.5
LEAST_SECONDS = 0.1  # that even a solve which was stopped at once gets


class Fallback:
    """A problem's cheap first solution. It is worked out only when it may be needed, so other solves pay nothing."""

    def __init__(self, problem: Problem, instance: Instance, start: Solution | None) -> None:
        self._problem, self._instance, self._start = problem, instance, start

    @cached_property
    def outcome(self) -> tuple[Solution, Verdict] | None:
        with checked_by(None), collector_paused():
            solution = getattr(self._problem, "first_solution", lambda *_: None)(self._instance, self._start)
            return solution and (solution, self._problem.check(self._instance, solution))

    def is_due(self, clock: Clock, ahead: float) -> bool:
        late = clock.seconds + ahead - clock.limit
        if clock.seconds + ahead < LEAST_SECONDS or not (clock.stopped or late > GRACE_SECONDS) or self.outcome is None:
            return False
        return clock.stopped or self.outcome[1].feasible or late > GRACE_IF_INFEASIBLE_SECONDS
