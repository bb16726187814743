"""What a problem adds to the page: its rows and timetables, and the changes that people can make to them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from msgspec import Struct

from agileopt.base.geometry import Places
from agileopt.base.instance import Solution
from agileopt.errors import InputError

MakeUnique = Callable[[Sequence[str]], tuple[str, ...]]
Tone = Literal["good", "plain", "warning", "error"]


class Field(Struct, omit_defaults=True):
    """One entry of a form. People type its value as text."""

    name: str
    label: str
    kind: Literal["text", "number", "coordinate", "clock", "span", "choice", "van", "position"] = "text"
    is_required: bool = False
    value: str = ""
    choices: tuple[str, ...] = ()


class Action(Struct, omit_defaults=True):
    title: str
    verb: str
    fields: tuple[Field, ...] = ()
    has_price: bool = False  # which is shown before the change is made


class Row(Struct, omit_defaults=True):
    """A stop, a vehicle, a site or a customer. Its id outlasts every change."""

    id: str
    label: str
    holder: str = ""  # its vehicle or its site, or its own state
    time: str = ""  # of a stop's service, or of a vehicle's return
    detail: str = ""
    flags: tuple[tuple[Tone, str], ...] = ()
    actions: tuple[str, ...] = ()
    is_unserved: bool = False


class Call(Struct, omit_defaults=True):
    """One line of a vehicle's day."""

    row: str | None  # None at a depot
    label: str
    start: float
    times: str
    loads: str
    note: str
    windows: tuple[tuple[float, float | None], ...] = ()
    lateness: float = 0.0
    is_fixed: bool = False  # the vehicle has been there, or is heading there


class VehicleDay(Struct):
    row: str
    route: int | None  # its number on the map
    activities: list[tuple[str, float, float]]
    calls: list[Call]


class Choice(Struct):
    """One of several plans that were solved together."""

    count: int
    objective: float | None
    text: str
    is_shown: bool


class Period(Struct):
    label: str
    on: list[str]


class Board(Struct):
    rows: list[Row] = []
    actions: dict[str, Action] = {}
    tools: list[str] = []  # the actions that need no row
    lists: list[tuple[str, list[str]]] = []  # titles, and the ids of their rows
    days: list[VehicleDay] = []
    ticks: list[tuple[float, str]] = []
    clock: tuple[float, str] | None = None
    choices: list[Choice] = []
    periods: list[Period] = []


class Command(NamedTuple):
    label: str
    updates: Sequence[dict[str, Any]]  # for a session. Of several, the one that gives the best plan is made
    is_order: bool = False  # which can be quoted


class Desk:
    """The defaults suit a problem that the page only shows."""

    def named(self, instance: Any, make_unique: MakeUnique) -> Any:
        """Return the instance with a name for each row that no other has, and that no change shifts."""
        return instance

    def row_names(self, instance: Any) -> Sequence[str]:
        """Changes can be made again on an instance that has the same."""
        return ()

    def board(self, instance: Any, solution: Solution) -> Board:
        return Board()

    def row_of_feature(self, instance: Any) -> Callable[[Mapping[str, Any]], str | None]:
        """Return what tells a row's id from the properties of a feature on the map."""
        return lambda _: None

    def command(self, instance: Any, solution: Solution, action: str, row: str, values: dict[str, Any]) -> Command:
        """The board offers the action for that row, and the values are those of its fields."""
        raise NotImplementedError

    def change_price(self, instance: Any, solution: Solution, objective: float | None) -> float:
        """Return the gain that makes it worth changing one decision."""
        return 0.0

    def shown_time(self, instance: Any, time: float) -> str:
        return f"{time:g}"

    def present_time(self, instance: Any) -> float:
        """Only a problem that looks ahead is asked."""
        raise NotImplementedError

    def chosen(self, instance: Any, solution: Solution, count: int) -> Solution | None:
        """Return the plan of one of the board's choices, or None if that has none."""
        return None


@runtime_checkable
class HasDesk(Protocol):
    desk: Desk


def desk_of(problem: object) -> Desk:
    return problem.desk if isinstance(problem, HasDesk) else Desk()


def place_fields(places: Places) -> tuple[Field, ...]:
    axes = (("lat", "Latitude"), ("lon", "Longitude")) if places.geographic else (("x", "x"), ("y", "y"))
    return Field("name", "Name", is_required=True), *(Field(*axis, "coordinate", True) for axis in axes)


def new_place(values: dict[str, Any], names: Sequence[str] | None) -> dict[str, Any]:
    """Return the name and the coordinates of `place_fields`. A name that is taken gets a number."""
    for axis, label, limit in ("lat", "Latitude", 90), ("lon", "Longitude", 180):
        if abs(values.get(axis, 0)) > limit:
            raise InputError(f"{label} must be between -{limit} and {limit}")
    name = free_name(values["name"], set(names or ()))
    return {"name": name, **{axis: values[axis] for axis in ("lat", "lon", "x", "y") if axis in values}}


def free_name(name: str, taken: set[str]) -> str:
    found, number = name, 1
    while found in taken:
        number += 1
        found = f"{name} ({number})"
    return found
