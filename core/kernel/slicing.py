"""Bounds on the work of one launch, which nothing can interrupt."""

from typing import NamedTuple

# Effort is a rough count of warp instructions, or of a CPU's nanoseconds. A launch may take five times this much.
LAUNCH_EFFORT = 4_000_000


class Slice(NamedTuple):
    """One launch's share of a construction."""

    effort: int  # once this is spent, the construction notes its place and returns False
    is_first: bool
    is_hurried: bool  # the time is up, so whatever only makes the solution better should be left out
