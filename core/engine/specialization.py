"""Copies of kernels in which some functions are replaced, so that each copy compiles only the code that it needs."""

from collections.abc import Callable, Mapping
from functools import cache
from types import FunctionType
from typing import Any

from agileopt.kernel.linker import Linker, callees


def specializer(replacements: Mapping[Any, Any]) -> Callable[[Any], Any]:
    """Return what gives a function's copy. One that reaches no replaced function is its own copy."""

    @cache
    def is_affected(function: FunctionType) -> bool:
        return function in replacements or any(map(is_affected, callees(function)))

    class Specializer(Linker):
        def link(self, function: Any) -> Any:
            if function in replacements:
                return self.link(replacements[function])
            return super().link(function) if is_affected(function) else function

    return Specializer({}, lambda function: function).link
