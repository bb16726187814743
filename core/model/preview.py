"""What a session answers when it is asked about an update."""

from dataclasses import dataclass
from typing import Any

import msgspec


@dataclass(frozen=True)
class Preview:
    """The plan as an update would leave it, before any solve. `Session.preview` returns it.

    Attributes:
        feasible: Whether that plan keeps every rule.
        cost: Its objective, or None if it is too broken to have one.
        cost_change: By how much that exceeds the present plan's, or None if either has none.
        lateness: How far its stops miss their windows, in all.
        violations: A sentence for each rule that it breaks.
        warnings: What else a user should know, such as that goods on board come late.

    Examples:
        >>> nodes = [{"name": "Depot", "x": 0, "y": 0}, {"name": "Bakery", "x": 3, "y": 0, "latest": 5}]
        >>> live = agileopt.Session(agileopt.read("vrp", {"nodes": nodes}), start={"routes": [[1]]})
        >>> preview = live.preview(vehicles={"Driver 1": {"free_at": 4}})
        >>> preview.lateness, preview.violations
        (2.0, ('route 1 reaches Bakery at 7, after 5',))
    """

    feasible: bool
    cost: float | None
    cost_change: float | None
    lateness: float
    violations: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form, which has a key for each field."""
        return msgspec.to_builtins(self)
