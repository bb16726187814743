"""What a problem hands to the engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel import PROGRESS_LEVELS, Buffer

__all__ = ["PROGRESS_LEVELS", "Cooperation", "Found", "Search", "restart_levels"]

LAST_RESTART_LEVEL = 1000  # a later restart leaves a run too few steps to gain from it


@dataclass(frozen=True)
class Cooperation:
    """How a team of runs improves one `shared` solution, which is laid out as the search's `state`.

    In each epoch every run proposes a change and claims what it depends on. The engine grants each resource to one
    proposal, and commits those that hold all of their claims.

    Attributes:
        own: A named tuple of the buffers that each run owns. They are cleared when `shared` is replaced.
        propose: `propose(data, shared, own, proposal, turn)` only reads `shared`. It returns `NO_MOVE`, or else it
            fills `proposal.words`, calls `claim` and returns a `priority_of`.
        commit: Functions `(data, shared, own, words)`, with a barrier over all blocks between one and the next.
            Proposals with disjoint claims are committed side by side, so they may meet only in atomics whose order does
            not matter. CPU threads also commit each other's proposals, so `words` must say all, and `own` is scratch.
        record: `record(data, shared, turn)` copies this member's share of the solution to `best`, if it is the best so
            far. It runs beside `propose`, which therefore may not read `best`.
        note_record: `note_record(data, shared)` then stores the score of what was recorded, in one block. The search's
            `report` must do the same as these two together.
        review: `review(data, shared, turn)` adapts penalties and the like to the `turn.members` steps of an epoch, in
            one block. It may not change the solution, nor anything that `commit` reads.
        resources: Claims are numbers below this.
        most_claims: A proposal with more claims is dropped.
        proposal_length: The length of `proposal.words`, which are int32.
        team_size: The size past which more runs gain little from one solution. It is rounded down to a power of two.
        useful_steps: The steps, of all runs, that one solution can use. A larger budget goes to further teams.
        shared_seconds: Under a shorter time limit than this, CPU threads work on one solution.
    """

    own: Any
    propose: Callable[..., int]
    commit: tuple[Callable[..., None], ...]
    record: Callable[..., None]
    note_record: Callable[..., None]
    review: Callable[..., None]
    resources: int
    most_claims: int
    proposal_length: int
    team_size: int
    useful_steps: float = math.inf
    shared_seconds: float = 0.0


@dataclass(frozen=True)
class Search:
    """One search: its data, a run's state, and three functions that all lanes of a block call together.

    Attributes:
        data: A named tuple of NumPy arrays and integers, which all runs read.
        state: A named tuple of the `Buffer`s that each run owns.
        best: The one of those that holds a run's best solution, of int32.
        construct: `construct(data, state, stream, run)` builds a solution.
        report: `report(data, state)` brings `best` up to date and returns its score: lower is better. It is called
            after any number of steps, and must not change what later steps do.
        step: `step(data, state, stream, progress)` tries to improve the solution, while `progress` rises from 0 to
            `PROGRESS_LEVELS - 1`. With None, the budget goes to as many constructions as it allows.
        default_steps: Each run's steps under a work budget that gives only the runs.
        deterministic: Whether every run would give the same solution, so that one is enough.
        restarts: The levels of progress at which the worse half of an island restarts from its best.
        inbox: If given, a restart only copies the island's `best` to this buffer, for `step` to use.
        objective_of: Turns a score into the user's objective, or into None if the solution is infeasible.
        run_seconds: What one run can use of a CPU core. A longer time limit buys more runs.
        finishing_seconds: The time kept back from a limit for decoding and checking the solution.
        cooperation: How runs work in teams; with None they stay independent. A run that is alone takes `step`.
        is_sliced: Whether `construct` also takes a `Slice`, and is called until it returns True. Its buffers keep
            their contents meanwhile, scratch too, unless they are on the chip.
    """

    data: Any
    state: Any
    best: Buffer
    construct: Callable[..., bool | None]
    report: Callable[..., int]
    step: Callable[..., None] | None = None
    default_steps: int = 1000
    deterministic: bool = False
    restarts: tuple[int, ...] = ()
    inbox: Buffer | None = None
    objective_of: Callable[[int], float | None] = float
    run_seconds: float = math.inf
    finishing_seconds: float = 0.0
    cooperation: Cooperation | None = None
    is_sliced: bool = False

    def restart_steps(self, steps: int) -> set[int]:
        """Return the step counts at which runs restart.

        Args:
            steps: Those of each run.
        """
        return {steps * level // PROGRESS_LEVELS for level in self.restarts} - {0, steps}


def restart_levels(first: int, every: int) -> tuple[int, ...]:
    """Return evenly spaced levels of progress for `Search.restarts`, until just before the end.

    Args:
        first: The level of the first restart.
        every: The levels from one to the next.
    """
    return tuple(range(first, LAST_RESTART_LEVEL, every))


class Task(NamedTuple):
    """A search with its own budget."""

    search: Search
    seed: int
    first_run: int
    runs: int | None  # None: as many as fill the device, or as the time allows if there are no steps
    steps: int | None  # None: the clock decides
    team_bits: int


class Found(NamedTuple):
    """What a search found.

    Attributes:
        score: The best run's, as its `report` gave it.
        best: That run's `best` buffer.
    """

    score: int
    best: NDArray[np.int32]
