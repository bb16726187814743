"""Biased-randomized parallel search for decisions that are remade in milliseconds.

`read` makes an instance of your data, `solve` searches it and returns a `Result`, and `check` scores any solution. A
`Session` holds an instance that changes. Solves may run on separate threads at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from agileopt.errors import BackendError, InputError

if TYPE_CHECKING:
    from agileopt.api import SolutionLike, check, generate, inspect, read, solve
    from agileopt.engine.clock import Progress
    from agileopt.files.grids import DataFrame
    from agileopt.files.reading import ColumnReading, Reading, TableReading
    from agileopt.files.source import SourceLike, Upload
    from agileopt.instance import Instance, Solution
    from agileopt.many import solve_many
    from agileopt.preview import Preview
    from agileopt.problem import Verdict
    from agileopt.quote import Quote, QuotedStop
    from agileopt.registry import register
    from agileopt.result import Result
    from agileopt.result_data import Alternative
    from agileopt.session import Session

__all__ = [
    "Alternative",
    "BackendError",
    "ColumnReading",
    "DataFrame",
    "InputError",
    "Instance",
    "Preview",
    "Progress",
    "Quote",
    "QuotedStop",
    "Reading",
    "Result",
    "Session",
    "Solution",
    "SolutionLike",
    "SourceLike",
    "TableReading",
    "Upload",
    "Verdict",
    "check",
    "generate",
    "inspect",
    "read",
    "register",
    "solve",
    "solve_many",
]

# Imported on first use, so that `agileopt --help` does not wait for NumPy.
_NAMES_BY_MODULE = {
    "api": ("SolutionLike", "check", "generate", "inspect", "read", "solve"),
    "engine.clock": ("Progress",),
    "files.grids": ("DataFrame",),
    "files.reading": ("ColumnReading", "Reading", "TableReading"),
    "files.source": ("SourceLike", "Upload"),
    "instance": ("Instance", "Solution"),
    "many": ("solve_many",),
    "preview": ("Preview",),
    "problem": ("Verdict",),
    "quote": ("Quote", "QuotedStop"),
    "registry": ("register",),
    "result": ("Result",),
    "result_data": ("Alternative",),
    "session": ("Session",),
}

if TYPE_CHECKING:
    __version__: str
else:  # a type checker that saw this function would let any misspelt name pass

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("agileopt")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(import_module(f"agileopt.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'agileopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
