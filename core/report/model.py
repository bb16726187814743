"""A solution laid out for people, whatever the file that it goes into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Sheet:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]


@dataclass(frozen=True)
class Report:
    sheets: Sequence[Sheet]  # the summary shows the first
    csv_sheet: int = 0  # the one that says most on its own
    title: str = "Solution"
    objective_name: str = "Objective"
    facts: Sequence[tuple[str, str | float]] = field(default=())
    draw: Callable[[Any], None] | None = None  # onto a Matplotlib figure
    features: Callable[[], list[dict[str, Any]]] | None = None  # GeoJSON's
    sol_text: Callable[[float], str] | None = None  # the field's solution format, given the objective


def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
