"""Follows a kernel's calls, so that its source needs no decorator and imports no compiler."""

import dis
import hashlib
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
_OUT_OF_LINE: set[CodeType] = set()


class Linker:
    """Copies kernels, with primitives replaced and every other function passed through `compile_function`."""

    def __init__(self, primitives: Mapping[Any, Any], compile_function: Callable[[Any], Any]) -> None:
        self._primitives = primitives
        self._compile = compile_function
        self._linked: dict[Any, Any] = {}

    def link(self, function: Any) -> Any:
        if function in self._primitives:
            return self._primitives[function]
        if function not in self._linked:
            names = {**function.__globals__, **{name: self._resolve(value) for name, value in _used_globals(function)}}
            closure = tuple(type(cell)(self._resolve(cell.cell_contents)) for cell in function.__closure__ or ())
            twin = FunctionType(function.__code__, names, function.__name__, function.__defaults__, closure)
            self._linked[function] = self._compile(twin)
        return self._linked[function]

    def _resolve(self, value: Any) -> Any:
        return self.link(value) if isinstance(value, FunctionType) else value


def out_of_line(function: Function) -> Function:
    """Mark a long function that many places call. A CPU compiles it once, at the price of copying its arguments."""
    _OUT_OF_LINE.add(function.__code__)
    return function


def is_out_of_line(function: Any) -> bool:
    return function.__code__ in _OUT_OF_LINE


def callees(function: Any) -> list[FunctionType]:
    used = [value for _, value in _used_globals(function)] + [cell.cell_contents for cell in function.__closure__ or ()]
    return [value for value in used if isinstance(value, FunctionType)]


def fingerprint(kernel: Any) -> str:
    """Return a digest of everything that a kernel reaches: code, constants, and the files that hold them."""
    digest = hashlib.sha256()
    seen: set[Any] = set()
    files: set[str] = set()

    def visit(value: Any) -> None:
        if not isinstance(value, FunctionType):
            digest.update(repr(value if isinstance(value, int | float | tuple) else type(value)).encode())
        elif value not in seen:
            seen.add(value)
            files.add(value.__code__.co_filename)
            digest.update(_code_text(value.__code__).encode() + repr(value.__defaults__).encode())
            for _, used in _used_globals(value):
                visit(used)
            for cell in value.__closure__ or ():
                visit(cell.cell_contents)

    visit(kernel)
    for content in sorted(Path(name).read_bytes() for name in files if Path(name).is_file()):
        digest.update(content)
    return digest.hexdigest()


def _used_globals(function: Any) -> Iterator[tuple[str, Any]]:
    names = _global_names(function.__code__)
    return ((name, function.__globals__[name]) for name in names if name in function.__globals__)


@cache
def _global_names(code: CodeType) -> list[str]:
    return list(dict.fromkeys(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"))


def _code_text(code: CodeType) -> str:
    constants = [_code_text(value) if isinstance(value, CodeType) else repr(value) for value in code.co_consts]
    return repr((code.co_code, code.co_names, constants))
