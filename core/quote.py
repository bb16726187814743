"""What a session answers when it is asked about an order."""

from dataclasses import dataclass, field
from typing import Any

import msgspec


@dataclass(frozen=True)
class QuotedStop:
    name: str
    vehicle: str
    start: float  # of service


@dataclass(frozen=True)
class Quote:
    feasible: bool
    cost: float | None = None  # that the order adds to the routes
    vehicle: str | None = None  # these two, of the order's last stop
    start: float | None = None
    stops: tuple[QuotedStop, ...] = ()
    routes: dict[str, list[int]] = field(default_factory=dict)  # those that change, numbered as after the update
    reason: str | None = None  # why it is not feasible

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        return msgspec.to_builtins(self)
