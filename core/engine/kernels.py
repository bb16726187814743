"""The kernels that the engine launches: a problem's functions wrapped for a wave, the reduction, and the restart.

The search is a parallel multi-start. Each block owns one row of the workspace, with one run's solution, and writes that
row's score at the end of every launch. A restart is truncation selection within an island: the worse half copies the
best row, as in "go with the winners" (Aldous and Vazirani, 1994).
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from agileopt.engine.search import PROGRESS_LEVELS
from agileopt.kernel import NO_MOVE, Slice, Vector, block_min, fork, lane, publish, spread, sync, width
from agileopt.kernel.block import stride

ISLAND = 16  # runs that restart from each other; a wave holds whole islands, so its size cannot change a result
PROGRESS_BITS = 40  # the fraction of a level, so that progress can creep over very many steps
FULL_PROGRESS = PROGRESS_LEVELS << PROGRESS_BITS
COPY_BITS = 5  # 2^this blocks share the copying of one row
FIRST_SLICE, NEXT_SLICE, HURRIED_SLICE = range(3)
UNFINISHED = -NO_MOVE  # the least of scores, so that the reduction shows whether any construction goes on


class Rows(NamedTuple):
    """A wave's workspace as plain 32-bit words, and each run's score."""

    words: Vector
    scores: Vector
    row_length: int
    persistent_length: int  # the words before a row's scratch
    best_offset: int


class RowCopy(NamedTuple):
    """The words of a row that a restart copies, and where to."""

    source: int
    target: int
    length: int
    sharing_bits: int  # 2^this blocks copy one row


class Reduction(NamedTuple):
    """What the reduction finds."""

    score: Vector
    row: Vector
    incumbent: Vector  # the best solution of the waves that have ended


def progress_level(progress: int) -> int:
    return min(PROGRESS_LEVELS - 1, progress >> PROGRESS_BITS)


def clear_rows(block: int, words: Vector, row_length: int, length: int) -> None:
    for word in spread(length):
        words[block * row_length + word] = 0


@cache
def as_one_slice(construct: Callable[..., Any]) -> Callable[..., bool]:
    def construct_whole(data: Any, state: Any, stream: int, run: int, limit: Slice) -> bool:
        construct(data, state, stream, run)
        return True

    return construct_whole


@cache
def construction_kernel(construct: Callable[..., Any], report: Callable[..., int]) -> Callable[..., None]:
    def construct_runs(
        block: int, data: Any, state: Any, rows: Rows, root_stream: int, first_run: int, effort: int, stage: int
    ) -> None:
        if stage == FIRST_SLICE:
            clear_rows(block, rows.words, rows.row_length, rows.persistent_length)
        elif rows.scores[block] != UNFINISHED:
            return
        sync()  # the cleared row
        limit = Slice(effort, stage == FIRST_SLICE, stage == HURRIED_SLICE)
        is_whole = construct(data, state, fork(fork(root_stream, first_run + block), 0), first_run + block, limit)
        sync()
        publish(rows.scores, block, report(data, state) if is_whole else UNFINISHED)

    return construct_runs


@cache
def improvement_kernel(step: Callable[..., None], report: Callable[..., int]) -> Callable[..., None]:
    def improve_runs(
        block: int,
        data: Any,
        state: Any,
        rows: Rows,
        root_stream: int,
        first_run: int,
        first_step: int,
        steps: int,
        first_progress: int,
        progress_per_step: int,
    ) -> None:
        stream = fork(root_stream, first_run + block)
        for taken in range(steps):
            step(
                data,
                state,
                fork(stream, 1 + first_step + taken),
                progress_level(first_progress + taken * progress_per_step),
            )
            sync()
        publish(rows.scores, block, report(data, state))

    return improve_runs


def best_row(scores: Vector, start: int, end: int) -> tuple[int, int]:
    """Return the least of a stretch of scores, and the first row that has it."""
    lane_best, lane_row = NO_MOVE, NO_MOVE
    for row in stride(start + lane(), end, width()):
        if scores[row] < lane_best or lane_row == NO_MOVE:
            lane_best, lane_row = scores[row], row
    best = block_min(lane_best)
    first_row = block_min(lane_row if lane_best == best else NO_MOVE)
    return best, first_row


def reduce_runs(block: int, rows: Rows, reduction: Reduction, count: int, score_to_beat: int) -> None:
    """Find the best of the first rows, and keep its solution if it beats the given score."""
    best, row = best_row(rows.scores, 0, count)
    if best < score_to_beat:
        for word in spread(len(reduction.incumbent)):
            reduction.incumbent[word] = rows.words[row * rows.row_length + rows.best_offset + word]
    publish(reduction.score, 0, best)
    publish(reduction.row, 0, row)


def restart_runs(block: int, rows: Rows, row_copy: RowCopy, count: int, island: int) -> None:
    """Copy from the island's best row if this one is in the worse half. Its own stream then leads it elsewhere."""
    own = block >> row_copy.sharing_bits
    first = own - own % island
    end = min(first + island, count)
    best, ahead = first, 0
    for row in range(first, end):
        if rows.scores[row] < rows.scores[best]:
            best = row
        ahead += int(rows.scores[row] < rows.scores[own])
    if 2 * ahead >= end - first:
        source, target = best * rows.row_length + row_copy.source, own * rows.row_length + row_copy.target
        copy_share(block, row_copy.sharing_bits, rows.words, source, rows.words, target, row_copy.length)


def copy_words(block: int, source: Vector, target: Vector, source_start: int, target_start: int, length: int) -> None:
    copy_share(block, COPY_BITS, source, source_start, target, target_start, length)


def copy_share(
    block: int, sharing_bits: int, source: Vector, source_start: int, target: Vector, target_start: int, length: int
) -> None:
    """Do this block's part of a copy that 2^`sharing_bits` neighbouring blocks share."""
    share = (length >> sharing_bits) + 1
    skipped = (block & ((1 << sharing_bits) - 1)) * share
    for word in stride(skipped + lane(), min(length, skipped + share), width()):
        target[target_start + word] = source[source_start + word]
