"""Makes a numba-family compiler quick at large named tuples, which kernels pass to hundreds of small functions."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from agileopt.base.collector import collector_paused
from agileopt.kernel.lowering import overridden


class KeepsRegisters:
    """For a compiler's `Lower`. Keeps what the first block assigns once out of stack slots, where LLVM would split it."""

    assignment: Any  # the compiler's `ir.Assign`
    blocks: Any
    firstblk: Any

    def init(self) -> None:
        super().init()  # type: ignore[misc]
        assigned = Counter(
            step.target.name for block in self.blocks.values() for step in block.find_insts(self.assignment)
        )
        first = self.blocks[self.firstblk].find_insts(self.assignment)
        self._lasting: dict[str, Any] = {step.target.name: None for step in first if assigned[step.target.name] == 1}

    def _alloca_var(self, name: str, kind: Any) -> None:
        if name not in self._lasting:
            super()._alloca_var(name, kind)  # type: ignore[misc]

    def loadvar(self, name: str) -> Any:
        return self._lasting[name] if name in self._lasting else super().loadvar(name)  # type: ignore[misc]

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._lasting:
            self._lasting[name] = value
        else:
            super().storevar(value, name, argidx)  # type: ignore[misc]

    def delvar(self, name: str) -> None:
        """Kernels count no references."""


class PassedWhole:
    """For a data model. Numba would pass each word of a tuple as an argument of its own."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()  # type: ignore[attr-defined]

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    get_return_type = get_argument_type
    from_argument = as_return = from_return = as_argument


@cache
def _passed_whole(model: type) -> type:
    return type(model.__name__, (PassedWhole, model), {})


def pass_whole(vector_type: type, containers: Any, models: Any) -> None:
    """Do so for vectors and the named tuples that hold any, which no other user of numba has."""

    def holds_vector(kind: Any) -> bool:
        return isinstance(kind, vector_type) or (
            isinstance(kind, containers.BaseTuple) and any(map(holds_vector, kind))
        )

    def choose_model(usual: Any) -> Any:
        """Both compilers may wrap the same handler, so `usual` need not be a class."""

        def model_of(manager: Any, kind: Any) -> Any:
            model = usual(manager, kind)
            model_class: Any = type(model)
            return _passed_whole(model_class)(manager, kind) if holds_vector(kind) else model

        return model_of

    for kind in vector_type, containers.NamedTuple, containers.NamedUniTuple:
        models.register(kind, choose_model(models._handlers[kind]))


@contextmanager
def remembered_calls(typing: Any) -> Iterator[None]:
    """Remember the types of calls, and spare the garbage collector millions of objects that all stay alive."""
    resolve, known = typing.resolve_function_type, {}

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, arguments, keywords)
        if (key := (function, tuple(arguments))) not in known:
            known[key] = resolve(function, arguments, keywords)
        return known[key]

    with overridden(typing, "resolve_function_type", resolve_once), collector_paused():
        yield
