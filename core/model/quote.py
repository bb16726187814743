"""What a session answers when it is asked about an order."""

from dataclasses import dataclass, field
from typing import Any

import msgspec


@dataclass(frozen=True)
class QuotedStop:
    """One stop of a quoted order.

    Attributes:
        name: The stop's name.
        vehicle: The name of the vehicle that would serve it.
        start: When its service would begin. A clock time is in minutes since midnight.
    """

    name: str
    vehicle: str
    start: float


@dataclass(frozen=True)
class Quote:
    """What an order would add to a session's plan, on which vehicle and when. `Session.quote` returns it.

    Attributes:
        feasible: Whether the whole order fits into the plan.
        cost: What it adds to the cost of the routes. Rewards, penalties and `balance` play no part.
        vehicle: The name of the vehicle that would serve the order's last stop.
        start: When service would begin there. A clock time is in minutes since midnight.
        stops: Each of the order's stops.
        routes: Each route that would change, by vehicle, with the node numbers that the update would give.
        reason: Why the order does not fit, if it does not.

    Examples:
        >>> nodes = [{"name": "Depot", "x": 0, "y": 0}, {"name": "Bakery", "x": 3, "y": 0, "demand": 6}]
        >>> live = agileopt.Session(agileopt.read("vrp", {"capacity": 10, "nodes": nodes}))
        >>> result = live.solve(runs=1, steps=10)
        >>> quote = live.quote({"name": "Hotel", "x": 3, "y": 4, "demand": 11})
        >>> quote.feasible, quote.cost, quote.reason
        (False, None, '...')
    """

    feasible: bool
    cost: float | None = None
    vehicle: str | None = None
    start: float | None = None
    stops: tuple[QuotedStop, ...] = ()
    routes: dict[str, list[int]] = field(default_factory=dict)
    reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, which has a key for each field."""
        return msgspec.to_builtins(self)
