"""A dataclass field whose value may be worked out when it is first read."""

from collections.abc import Callable
from typing import Any, TypeVar

Record = TypeVar("Record", bound=type)


def defer(name: str) -> Callable[[Record], Record]:
    """Let a field take a function in place of its value. `vars` shows that function until the field is read."""

    def read(record: Any) -> Any:
        if callable(value := vars(record)[name]):
            value = vars(record)[name] = value()
        return value

    def write(record: Any, value: Any) -> None:
        vars(record)[name] = value

    def with_deferred_field(kind: Record) -> Record:
        setattr(kind, name, property(read, write))
        return kind

    return with_deferred_field
