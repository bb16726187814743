"""Lets long work on the host be held up or given up between its parts, without a handle on the solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

CELLS_AT_ONCE = 1 << 18  # of a matrix, so that the intermediate arrays stay in the cache
QUICK_RULE = "The search had no solution in time. This one comes from a quick rule, and may be far from the best."
_checkpoint: ContextVar[Callable[[], None] | None] = ContextVar("checkpoint", default=None)


class OutOfTime(Exception):
    """The solve gives up preparing or constructing, and answers with what it has."""


def checkpoint() -> None:
    """Let other solves have their turn, and raise `OutOfTime` if this one must answer now."""
    if check := _checkpoint.get():
        check()


def row_blocks(rows: int, columns: int, first: int = 0) -> Iterator[slice]:
    """Yield a matrix's rows from `first` on, a few at a time, with a checkpoint in between."""
    count = max(1, CELLS_AT_ONCE // max(1, columns))
    for start in range(first, rows, count):
        if start > first:
            checkpoint()
        yield slice(start, min(rows, start + count))


@contextmanager
def checked_by(check: Callable[[], None] | None) -> Iterator[None]:
    token = _checkpoint.set(check)
    try:
        yield
    finally:
        _checkpoint.reset(token)
