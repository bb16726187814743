"""What is stored of a plan. A plan is a list of steps, each of which holds all of its state, so undo is an index."""

from msgspec import Struct

from agileopt.files.sources.documents import FORMAT


class File(Struct, frozen=True):
    name: str
    stored: str  # its name in the plan's folder
    size: int


class Input(Struct, frozen=True):
    files: tuple[File, ...]
    tables: tuple[tuple[str, str], ...] = ()  # a table's name, and its role
    columns: tuple[tuple[str, str, str], ...] = ()  # a table's role, a header, and its role
    options: tuple[tuple[str, str], ...] = ()


class Change(Struct, frozen=True):
    update: str  # a session's, as JSON
    result: str | None  # the stored one that it was made to


class Difference(Struct, frozen=True):
    """What a step changed, in words."""

    headline: str
    is_bad: bool
    groups: list[tuple[str, list[str]]]


class Step(Struct, frozen=True):
    label: str
    input: Input
    basis: Input | None = None  # the last input that could be read, to which the changes and the result belong
    changes: tuple[Change, ...] = ()
    result: str | None = None
    difference: Difference | None = None
    history: File | None = None  # of past orders
    period: float = 60.0  # between two decisions on which vehicles leave
    count: int | None = None  # of the plan that was chosen from a range


class Index(Struct, frozen=True):
    problem: str
    name: str = ""  # those of its files
    version: int = 0  # rises with every change, and with every undo
    steps: tuple[tuple[str, str], ...] = ()  # each one's stored name, and its label
    position: int = -1  # of the present step; those after it were undone
    receipts: tuple[str, ...] = ()  # digests of the last requests, so that a repeated one counts once
    changed_at: float = 0.0
    format: int = FORMAT
