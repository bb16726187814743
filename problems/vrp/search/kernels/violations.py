"""How much a route breaks the rules, and what the search charges for that.

A *violation* is an amount in units of length, such as minutes late, and is zero exactly if the route keeps the rule. Its
cost is that amount times a *rate*, which `control` adapts. A few faults have no amount and are never accepted; they are
flags above every amount.
"""

from typing import NamedTuple

MOST_VIOLATION = 1 << 45  # any more costs the same
# Stops inserted earlier on may make an incomplete route feasible, but not an infeasible one.
INCOMPLETE, INFEASIBLE = 1 << 52, 1 << 58
RATE_BITS = 16  # a rate's binary places
MAX_RATE = 1 << 30  # so that a plan's cost fits 63 bits


class Price(NamedTuple):
    """What the rules make of a route."""

    cost: int
    violation: int


class Ceiling(NamedTuple):
    """Pricing may stop as soon as the violation costs more than `most`. With a rate of 0 it never stops."""

    rate: int
    most: int


def excess(amount: int, limit: int) -> int:
    return max(0, min(amount - limit, MOST_VIOLATION))


def amount_of(violation: int) -> int:
    """Return a violation without its flags."""
    return min(violation & INCOMPLETE - 1, MOST_VIOLATION)


def violation_cost(violation: int, rate: int) -> int:
    return (amount_of(violation) >> RATE_BITS) * rate


def is_above(violation: int, ceiling: Ceiling) -> bool:
    return violation_cost(violation, ceiling.rate) > ceiling.most


def is_beyond_repair(violation: int) -> bool:
    """Tell whether a route breaks a rule in another way than by being incomplete."""
    return violation >= INFEASIBLE or amount_of(violation) > 0
