"""A solution laid out for people, whatever the file that it goes into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from agileopt.roads import Network


class Link(str):
    """A cell with a web address that we made. Users' text is never one."""


@dataclass(frozen=True)
class View:
    """An interactive part of the page: `NAME.html` and `NAME.js` of a package, and the data that the script reads.

    The script also finds `AgileoptMap`, `data.tiles`, and the report's GeoJSON as `data.map` unless the data has its own.
    """

    package: str
    name: str
    data: Callable[[], Any]


PLAIN_MAP = View(__package__, "plain_map", dict)


@dataclass(frozen=True)
class Timeline:
    days: Sequence[
        tuple[str, Sequence[tuple[str, float, float]]]
    ]  # a vehicle, and each activity with its start and end
    by_clock: bool = False
    unit: str | None = None


@dataclass(frozen=True)
class Sheet:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]
    lists_unserved: bool = False  # by their names, in the first column
    repeated_rows: int = 0  # the last ones, which another sheet has too, so that the page leaves them out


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
    durations: Sequence[str] = ()  # the columns that people read as h:mm, if their unit is known
    timeline: Callable[[], Timeline] | None = None
    chart: Callable[[Any], None] | None = None  # the part of the picture that the view does not show


def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
