"""CPU threads that work on one solution, by optimistic concurrency control (Kung and Robinson, 1981).

A barrier for each step would cost a few cores more than the step. So each thread keeps a replica of the solution and
proposes from that. It appends its proposal to a shared log unless an entry that it has not seen yet claims the same, and
all threads commit the log's entries in order. No thread waits for a lock. The result depends on the threads' timing, so
this is for time limits only.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.epochs import reviewers_turn
from agileopt.engine.kernels import Rows, progress_level
from agileopt.engine.wave import Steps, Wave, clear, new_workspace
from agileopt.kernel import NO_MOVE, Buffer, Vector, fork, part
from agileopt.kernel.proposals import Proposal, Turn
from agileopt.kernel.records import Layout
from agileopt.kernel.threads import compare_and_swap, load_acquire, store_release

GROUP_BITS = 3  # every replica commits every change, so at most 2^this threads share a solution
SLOT_BITS = 9  # a thread may be 2^this of its own entries ahead of the slowest
PLACE_BITS = GROUP_BITS + SLOT_BITS  # an entry is its number from 1, then the thread and slot that hold its proposal
PLACE_MASK, SLOT_MASK = (1 << PLACE_BITS) - 1, (1 << SLOT_BITS) - 1
APPLIED, APPENDED, STEPS = 0, 16, 17  # a thread's counts; the others read the first, so it has a cache line to itself
COUNT_WORDS = 32
LONGEST_PAUSE = 255  # commits between two reports


class Log(NamedTuple):
    """A group's."""

    entries: Vector  # a ring
    counts: Vector  # [thread, count]
    entry_of: Vector  # by place: the number of the entry that it holds, or 0
    claims: Vector  # scratch, by place
    words: Vector


def proposal_at(log: Log, place: int) -> Proposal:
    words, claims = len(log.words) >> PLACE_BITS, len(log.claims) >> PLACE_BITS
    return Proposal(part(log.words, place * words, words), part(log.claims, place * claims, claims))


def is_free(log: Log, place: int, members: int) -> bool:
    """Tell whether every replica has committed the entry in a place."""
    for member in range(members if log.entry_of[place] else 0):
        if load_acquire(log.counts, member * COUNT_WORDS + APPLIED) < log.entry_of[place]:
            return False
    log.entry_of[place] = 0
    return True


def overlap(claims: Vector, others: Vector) -> bool:
    found = False
    for slot in range(claims[0]):
        for other in range(others[0]):
            found |= claims[1 + slot] == others[1 + other]
    return found


def in_sequence(commits: tuple[Callable[..., None], ...]) -> Callable[..., None]:
    if len(commits) == 1:
        return commits[0]
    first, rest = commits[0], in_sequence(commits[1:])

    def commit(data: Any, shared: Any, own: Any, words: Vector) -> None:
        first(data, shared, own, words)
        rest(data, shared, own, words)

    return commit


@cache
def replica_kernel(
    propose: Callable[..., int],
    commits: tuple[Callable[..., None], ...],
    review: Callable[..., None],
    report: Callable[..., int],
) -> Callable[..., None]:
    commit = in_sequence(commits)

    def improve_replicas(
        block: int,
        data: Any,
        shared: Any,
        rows: Rows,
        own: Any,
        log: Log,
        runs: int,
        root_stream: int,
        first_run: int,
        first_step: int,
        steps: int,
        first_progress: int,
        progress_per_step: int,
    ) -> None:
        member = block & ((1 << GROUP_BITS) - 1)
        members, counts = min(1 << GROUP_BITS, runs - block + member), member * COUNT_WORDS
        stream, applied, taken = fork(root_stream, first_run + block), log.counts[counts + APPLIED], 0
        place, is_pending, score, pause, next_report = 0, False, NO_MOVE, 0, 0
        while True:  # ends: all threads have a limit on steps, and each step makes one entry at most
            entry = load_acquire(log.entries, applied & PLACE_MASK)
            if entry >> PLACE_BITS > applied:
                theirs = proposal_at(log, entry & PLACE_MASK)
                is_pending = is_pending and not overlap(proposal_at(log, place).claims, theirs.claims)
                commit(data, shared, own, theirs.words)
                applied += 1
                store_release(log.counts, counts + APPLIED, applied)
                if applied % members == member and applied >= next_report:  # one thread sees each solution
                    # In a steep descent each would be copied as the best, only for the next to replace it.
                    previous, score = score, report(data, shared)
                    pause = min(2 * pause + 1, LONGEST_PAUSE) if score < previous else 0
                    next_report = applied + pause
            elif is_pending:
                ours = (applied + 1) << PLACE_BITS | place
                if compare_and_swap(log.entries, applied & PLACE_MASK, entry, ours) == entry:
                    log.entry_of[place], is_pending = applied + 1, False
                    log.counts[counts + APPENDED] += 1
            else:
                place = member << SLOT_BITS | log.counts[counts + APPENDED] & SLOT_MASK
                if taken == steps or not is_free(log, place, members):
                    break
                progress, proposal = progress_level(first_progress + taken * progress_per_step), proposal_at(log, place)
                turn = Turn(
                    fork(stream, 1 + first_step + taken), progress, log.counts[counts + STEPS] + taken, member, members
                )
                review(data, shared, reviewers_turn(turn))
                proposal.claims[0] = 0
                priority = propose(data, shared, own, proposal, turn)
                is_pending, taken = priority != NO_MOVE and proposal.claims[0] < len(proposal.claims), taken + 1
        log.counts[counts + STEPS] += taken
        if steps == 0:
            rows.scores[block] = report(data, shared)

    return improve_replicas


@lru_cache
def _log_layout(most_claims: int, proposal_length: int) -> Layout:
    places = 1 << PLACE_BITS
    return Layout(
        Log(
            entries=Buffer(np.int64, places),
            counts=Buffer(np.int64, COUNT_WORDS << GROUP_BITS),
            entry_of=Buffer(np.int64, places),
            claims=Buffer(np.int32, places * (1 + most_claims), scratch=True),
            words=Buffer(np.int32, places * proposal_length, scratch=True),
        )
    )


class ReplicaWave(Wave):
    """A row for each thread. All rows of a group hold the same solution between rounds."""

    _steps: int  # that all threads have taken

    def construct(self, blocks: range, first_run: int, must_hurry: Callable[[], bool] = bool) -> None:
        super().construct(blocks, first_run, must_hurry)
        self._is_replicated = False

    def improve_load_balanced(self, runs: int, first_run: int, steps: Steps, slices: int) -> int:
        if not self._is_replicated:
            self._copy_best_to_all(runs)
        self._improve_all(runs, (runs, self._root_stream, first_run), steps, slices)
        for row in range(runs):  # commits what the others appended after this one's last step
            self._improve(range(row, row + 1), runs, self._root_stream, first_run, 0, 0, 0, 0)
        taken, self._steps = self._steps, int(self._step_counts.sum())
        return self._steps - taken

    def restart(self, runs: int) -> None:
        if runs > 1 << GROUP_BITS:
            self._copy_best_to_all(runs)

    def adopt(self, state: NDArray[np.int32], runs: int) -> None:
        self._states[:runs] = state
        clear(self._backend, self._own, runs)
        self._is_replicated = True

    def _copy_best_to_all(self, runs: int) -> None:
        self.adopt(self._states[self._leading_row()].copy(), runs)

    def _bind_improvement(self, rows: Rows, capacity: int) -> None:
        backend, search, cooperation = self._backend, self._search, self._search.cooperation
        assert cooperation
        groups = -(-capacity >> GROUP_BITS)
        layout = _log_layout(cooperation.most_claims, cooperation.proposal_length)
        self._own = new_workspace(backend, Layout(cooperation.own), capacity)
        logs = new_workspace(backend, layout, groups, GROUP_BITS)
        clear(backend, logs, groups)
        kernel = replica_kernel(cooperation.propose, cooperation.commit, cooperation.review, search.report)
        self._improve = backend.bind(kernel, *self._arguments(rows), self._own, logs, integers=7)
        self._states = rows.words.owner.reshape(capacity, -1)[:, : rows.persistent_length]
        first = layout.offsets[layout.record.counts] // np.dtype(np.int64).itemsize
        counts = logs.memory.owner.view(np.int64).reshape(groups, -1)[:, first : first + (COUNT_WORDS << GROUP_BITS)]
        self._step_counts, self._steps = counts[:, STEPS::COUNT_WORDS], 0
