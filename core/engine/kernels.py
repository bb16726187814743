"""The kernels that the engine launches: a problem's functions wrapped for a wave, the reduction, and the restart."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from agileopt.engine.search import PROGRESS_LEVELS
from agileopt.kernel import NO_MOVE, Vector, block_min, fork, publish, spread, sync

ISLAND = 16  # runs that restart from each other; a wave holds whole islands, so its size cannot change a result
PROGRESS_BITS = 40  # the fraction of a level, so that progress can creep over very many steps


class Rows(NamedTuple):
    """A wave's workspace as plain 32-bit words, and each run's score."""

    words: Vector
    scores: Vector
    row_length: int
    lasting_length: int
    best_offset: int


class Handover(NamedTuple):
    """The words of a row that a restart copies, and where to."""

    source: int
    target: int
    length: int


@cache
def construction_kernel(construct: Callable[..., None], report: Callable[..., int]) -> Callable[..., None]:
    def construct_runs(block: int, data: Any, state: Any, rows: Rows, root: int, first_run: int) -> None:
        for word in spread(rows.lasting_length):
            rows.words[block * rows.row_length + word] = 0
        sync()
        construct(data, state, fork(fork(root, first_run + block), 0), first_run + block)
        sync()
        publish(rows.scores, block, report(data, state))

    return construct_runs


@cache
def improvement_kernel(step: Callable[..., None], report: Callable[..., int]) -> Callable[..., None]:
    def improve_runs(
        block: int,
        data: Any,
        state: Any,
        rows: Rows,
        root: int,
        first_run: int,
        done: int,
        steps: int,
        origin: int,
        pace: int,
    ) -> None:
        stream = fork(root, first_run + block)
        for taken in range(steps):
            progress = min(PROGRESS_LEVELS - 1, (origin + taken * pace) >> PROGRESS_BITS)
            step(data, state, fork(stream, 1 + done + taken), progress)
            sync()
        publish(rows.scores, block, report(data, state))

    return improve_runs


def reduce_runs(block: int, rows: Rows, leader: Vector, champion: Vector, runs: int, score_to_beat: int) -> None:
    """Store the wave's best score in `leader`, and its solution in `champion` if it beats the given score."""
    lane_best, lane_run = NO_MOVE, NO_MOVE
    for run in spread(runs):
        if rows.scores[run] < lane_best or lane_run == NO_MOVE:
            lane_best, lane_run = rows.scores[run], run
    best = block_min(lane_best)
    best_run = block_min(lane_run if lane_best == best else NO_MOVE)
    if best < score_to_beat:
        for word in spread(len(champion)):
            champion[word] = rows.words[best_run * rows.row_length + rows.best_offset + word]
    publish(leader, 0, best)


def restart_runs(block: int, rows: Rows, handover: Handover, runs: int) -> None:
    """Copy from the island's best run if this one is in the worse half. Its own stream then leads it elsewhere."""
    first = block - block % ISLAND
    end = min(first + ISLAND, runs)
    best, ahead = first, 0
    for run in range(first, end):
        if rows.scores[run] < rows.scores[best]:
            best = run
        ahead += int(rows.scores[run] < rows.scores[block])
    if 2 * ahead >= end - first:
        source, target = best * rows.row_length + handover.source, block * rows.row_length + handover.target
        for word in spread(handover.length):
            rows.words[target + word] = rows.words[source + word]
