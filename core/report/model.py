"""A solution laid out for people, whatever the file that it goes into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from agileopt.roads import Network


class Link(str):
    """A cell with a web address that we made. Users' text is never one."""


@dataclass(frozen=True)
class View:
    """An interactive part of the page: `NAME.html` and `NAME.js` of a package, and the data that the script reads."""

    package: str
    name: str
    data: Callable[[], Any]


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
    view: View | None = None  # takes the picture's place on the page
    files: Mapping[str, Callable[[], bytes]] = field(default_factory=dict)  # the problem's own forms, by suffix
    sol_text: Callable[[float], str] | None = None  # the field's solution format, given the objective
    units: Mapping[str, str | None] = field(default_factory=dict)  # by the label of a fact or column, where known
    geographic: bool = False  # whether the features have longitudes and latitudes, or x and y
    roads: Network | None = None  # which the features' lines follow


def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
