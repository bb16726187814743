"""The bodies of the routes for plans."""

from typing import Any

from agileopt.files.sources.documents import Strict
from agileopt.files.sources.reading import Reading
from agileopt.model.desk import Board
from agileopt.service.plans.records import Difference, Input
from agileopt.service.schema import View


class PlanEntry(Strict):
    id: str
    problem: str
    name: str
    changed_at: float  # seconds since 1970
    last_step: str


class PlanChange(Strict):
    version: int  # that the client saw
    action: str
    row: str = ""
    values: dict[str, str] = {}  # noqa: RUF012
    may_discard: bool = False  # the result and the changes, if they do not fit the new input


class Price(Strict):
    is_possible: bool
    text: str
    cautions: list[str]


class Setting(Strict):
    name: str
    label: str
    help: str
    is_switch: bool
    is_asked: bool  # an error or a warning advises it
    value: str


class ShownPlan(Strict):
    objective: float | None
    feasible: bool
    is_proven: bool  # to be the best; or, without a view, that there is no plan
    seconds: float  # of all its searches
    violations: list[str]
    warnings: list[str]
    assumption: str | None
    view: View | None
    board: Board


class PlanState(Strict):
    """All that the page shows."""

    id: str
    problem: str
    name: str
    version: int
    undo: str | None  # the label of the step that would be taken back
    redo: str | None
    input: Input
    reading: Reading
    settings: list[Setting]
    places: dict[str, Any] | None  # the input's rows as GeoJSON, for choosing a depot
    takes_history: bool
    history: str | None
    period: float
    plan: ShownPlan | None
    difference: Difference | None
