"""What the API knows of any problem's instances and solutions."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

Solution = dict[str, Any]
"""A solution in its JSON form. Each problem's page lists the keys."""


class Instance(Protocol):
    """One case of a problem, as `read` returns it and as `solve`, `check` and `Session` take it.

    It never changes, and all else about it is private to its problem. In a problem of your own, any object with a
    `problem` attribute will do; it need not subclass this.
    """

    @property
    def problem(self) -> str:
        """The name of its problem, such as "vrp"."""


class Plan(ABC):
    """A plan in a problem's own form, which a session keeps as it is. Most problems keep a `Solution` instead."""

    @abstractmethod
    def to_dict(self) -> Solution:
        """Return the JSON form, from which the problem's `plan` makes the same one."""

    def warnings(self) -> tuple[str, ...]:
        """Return what a user should know before relying on the plan."""
        return ()
