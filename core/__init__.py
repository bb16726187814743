"""Biased-randomized parallel search for decisions that are remade in milliseconds.

`read` makes an instance of your data, `solve` searches it and returns a `Result`, and `check` scores any solution. A
`Session` holds an instance that changes. Solves may run on separate threads at once.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from agileopt.errors import BackendError, InputError
from agileopt.moved import MovedModules

if TYPE_CHECKING:
    from agileopt.base.instance import Instance, Solution
    from agileopt.engine.clock import Progress
    from agileopt.files.sources.grids import DataFrame
    from agileopt.files.sources.reading import ColumnReading, Reading, TableReading
    from agileopt.files.sources.source import SourceLike, Upload
    from agileopt.live.session import Session
    from agileopt.model.preview import Preview
    from agileopt.model.quote import Quote, QuotedStop
    from agileopt.model.result_data import Alternative
    from agileopt.problem import Verdict
    from agileopt.registry import register
    from agileopt.results.result import Result
    from agileopt.solving.api import SolutionLike, check, generate, inspect, read, solve
    from agileopt.solving.many import solve_many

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

sys.meta_path.insert(0, MovedModules())  # first, or a moved package's modules would be loaded a second time

# Imported on first use, so that `agileopt --help` does not wait for NumPy.
_NAMES_BY_MODULE = {
    "solving.api": ("SolutionLike", "check", "generate", "inspect", "read", "solve"),
    "engine.clock": ("Progress",),
    "files.sources.grids": ("DataFrame",),
    "files.sources.reading": ("ColumnReading", "Reading", "TableReading"),
    "files.sources.source": ("SourceLike", "Upload"),
    "base.instance": ("Instance", "Solution"),
    "solving.many": ("solve_many",),
    "model.preview": ("Preview",),
    "problem": ("Verdict",),
    "model.quote": ("Quote", "QuotedStop"),
    "registry": ("register",),
    "results.result": ("Result",),
    "model.result_data": ("Alternative",),
    "live.session": ("Session",),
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
