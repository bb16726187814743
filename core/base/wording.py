"""Counts, durations and gaps as people read them."""

import math

LEAST_GAP_PERCENT = 0.01


def counted(count: int, noun: str) -> str:
    """Return "1 route" or "1,200 routes", for a noun whose plural takes an s."""
    return f"{count:,} {noun}{'s' if count != 1 else ''}"


def hours_and_minutes(minutes: float) -> str:
    if not math.isfinite(minutes):
        return str(minutes)
    hours, rest = divmod(round(minutes), 60)
    return f"{hours}:{rest:02}"


def gap_percent(objective: float, reference: float) -> float | None:
    """Return the gap: how far an objective is from a bound or a better plan, as a percentage of that reference."""
    return 100 * abs(objective - reference) / abs(reference) if reference else None


def gap_text(objective: float, bound: float) -> str:
    if objective == bound:
        return "this solution is optimal"
    side, gap = "above" if objective > bound else "below", gap_percent(objective, bound)
    if gap is None:
        return f"this solution is {side} it"
    size = f"less than {LEAST_GAP_PERCENT}" if gap < LEAST_GAP_PERCENT else f"{gap:,.{1 if gap >= 1 else 2}f}"
    return f"this solution is {size}% {side} it"
