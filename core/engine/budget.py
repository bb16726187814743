"""How much work a solve may do."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from agileopt.errors import InputError

DEFAULT_SECONDS = 1.0
DEFAULT_RUNS = 8  # for a work budget that gives only the steps; the same on every machine
MAX_RUNS = 1 << 30
MAX_STEPS = 1 << 40
MAX_TEAM_SIZE = 1 << 12
MAX_ALTERNATIVES = 100


@dataclass(frozen=True)
class Budget:
    """A time limit, a work budget, or both, in which case the solve ends with whichever ends first."""

    seconds: float | None
    runs: int | None
    steps: int | None
    team_size: int | None = None  # None: as the search advises

    @staticmethod
    def of(seconds: float | None, runs: int | None, steps: int | None, team_size: int | None = None) -> "Budget":
        if seconds is not None and (not isinstance(seconds, Real) or not 0 <= seconds < math.inf):
            raise InputError(f"the time limit must be a number of seconds, 0 or more, not {seconds!r}")
        require_whole("runs", runs, 1, MAX_RUNS)
        require_whole("steps", steps, 0, MAX_STEPS)
        require_whole("the team size", team_size, 1, MAX_TEAM_SIZE)
        if team_size and team_size & (team_size - 1):
            raise InputError(f"the team size must be a power of two, not {team_size}")
        if seconds is None and runs is None and steps is None:
            seconds = DEFAULT_SECONDS
        if seconds is None and runs is None:
            runs = DEFAULT_RUNS
        return Budget(seconds, runs and int(runs), steps and int(steps), team_size and int(team_size))


def require_whole(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> None:
    if value is None or (isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most):
        return
    limits = (
        "" if least == -math.inf else f", {least:,} or more" if most == math.inf else f" from {least:,} to {most:,}"
    )
    raise InputError(f"{name} must be a whole number{limits}, not {value!r}")
