"""Biased-randomized parallel search for decisions that are remade in milliseconds."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from agileopt.errors import BackendError, InputError

if TYPE_CHECKING:
    from agileopt.api import check, generate, inspect, read, solve
    from agileopt.quote import Quote
    from agileopt.registry import register
    from agileopt.result import Result
    from agileopt.session import Session

__all__ = [
    "BackendError",
    "InputError",
    "Quote",
    "Result",
    "Session",
    "check",
    "generate",
    "inspect",
    "read",
    "register",
    "solve",
]

# Imported on first use, so that `agileopt --help` does not wait for NumPy.
_HOMES = {"Quote": "quote", "Result": "result", "Session": "session", "register": "registry"}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("agileopt")
    if name not in __all__:
        raise AttributeError(f"module 'agileopt' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"agileopt.{_HOMES.get(name, 'api')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
