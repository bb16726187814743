"""A solution pool: the runs' own best solutions as they were between rounds, from which alternatives are chosen.

Teams and restarts converge on one solution, so the best scores of all would be near copies of it. The pool therefore
keeps the best few of each stage of the search, where a stage is a range of step counts that grows geometrically. What
it keeps does not depend on the order of arrival, so waves of any size and shards of a cluster give the same pool.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.clock import Clock
from agileopt.engine.search import Search
from agileopt.engine.wave import WORD_BYTES, Wave
from agileopt.kernel import NO_MOVE

STAGES_PER_DOUBLING = 4  # of the steps taken
EVEN_SAMPLES = 16  # in a work budget, besides those that crowd at its start
KEPT_PER_ALTERNATIVE = 4  # in a stage
STAGE_BYTES = 1 << 23  # a stage of large solutions keeps fewer
DECODINGS_PER_ALTERNATIVE = 8  # candidates decoded for each, since most of a pool are too like a better solution
LEAST_DECODING_SECONDS = 0.0005
MOST_CHOOSING_SHARE = 0.25  # of a time limit, for choosing alternatives

Encoded = NDArray[np.int32]  # a search's `best` buffer


class Rank(NamedTuple):
    score: int
    run: int
    steps: int


class Pool:
    def __init__(self, search: Search, alternatives: int) -> None:
        fitting = STAGE_BYTES // (WORD_BYTES * max(1, search.best.length))
        self._size = max(1, min(KEPT_PER_ALTERNATIVE * alternatives, fitting))
        self._most_ties = alternatives  # most solutions of one score are copies, but not all
        self._stages: dict[int, dict[Rank, Encoded]] = {}

    def sample(self, wave: Wave, runs: int, first_run: int, steps: int) -> None:
        """Take in a wave's rows after a round. Only those that will be kept are downloaded."""
        stage, scores = int(STAGES_PER_DOUBLING * math.log2(1 + steps)), wave.scores(runs)
        kept = self._stages.get(stage, {})
        worst = max(kept).score if len(kept) == self._size else NO_MOVE - 1
        offered = {
            Rank(int(scores[row]), first_run + (row << wave.team_bits), steps): partial(wave.best_of, row)
            for row in np.flatnonzero(scores <= worst).tolist()
        }
        if offered:
            self._admit(stage, offered)

    def merge(self, other: "Pool") -> None:
        for stage, kept in other._stages.items():
            self._admit(stage, {rank: best.copy for rank, best in kept.items()})

    def ranked(self, is_feasible: Callable[[int], bool]) -> list[Encoded]:
        """Return the solutions without exact copies, the best first."""
        entries = {rank: best for kept in self._stages.values() for rank, best in kept.items()}
        return list(
            {entries[rank].tobytes(): entries[rank] for rank in sorted(entries) if is_feasible(rank.score)}.values()
        )

    def _admit(self, stage: int, offered: Mapping[Rank, Callable[[], Encoded]]) -> None:
        kept = self._stages.get(stage, {})
        self._stages[stage] = {
            rank: kept[rank] if rank in kept else offered[rank]() for rank in self._leading({*kept, *offered})
        }

    def _leading(self, ranks: Iterable[Rank]) -> list[Rank]:
        leading: list[Rank] = []
        ties = Counter[int]()
        for rank in sorted(ranks):
            ties[rank.score] += 1
            if ties[rank.score] <= self._most_ties:
                leading.append(rank)
            if len(leading) == self._size:
                break
        return leading


class Pooling:
    """Which of a solve's searches fill its pool, and the time that is kept back for choosing from it."""

    def __init__(self) -> None:
        self.wanted = 0  # alternatives. For more than one, there is a pool
        self.choosing_share = MOST_CHOOSING_SHARE
        self.pool: Pool | None = None
        self._objective_of: Callable[[int], float | None] = float
        self._choosing_seconds = 0.0

    def pool_for(self, search: Search, clock: Clock) -> Pool | None:
        """The first search fills the pool, and so does a later one that shares its own `objective_of`."""
        if self.wanted > 1 and self.pool is None:
            self.pool, self._objective_of = Pool(search, self.wanted), search.objective_of
            needed = DECODINGS_PER_ALTERNATIVE * self.wanted * (search.finishing_seconds + LEAST_DECODING_SECONDS)
            self._choosing_seconds = min(needed, self.choosing_share * clock.limit) if clock.limit < math.inf else 0.0
            clock.kept_back += self._choosing_seconds
            return self.pool
        return self.pool if search.objective_of == self._objective_of and search.objective_of is not float else None

    def close(self, clock: Clock) -> list[Encoded]:
        """Free the time that was kept back, and return the pool's feasible solutions, the best first."""
        clock.kept_back -= self._choosing_seconds
        self._choosing_seconds = 0.0
        return self.pool.ranked(lambda score: self._objective_of(score) is not None) if self.pool else []


def steps_to_next_sample(done: int) -> int:
    """A search improves fastest at first, so that is where samples are densest."""
    return max(1, done // 2)


def sampled_steps(steps: int) -> set[int]:
    """Return the step counts of a work budget at which the pool is sampled, whatever the rounds' lengths."""
    marks, done = {steps * index // EVEN_SAMPLES for index in range(EVEN_SAMPLES)}, 0
    while (done := done + steps_to_next_sample(done)) < steps:
        marks.add(done)
    return marks
