"""The entry point of a compiled kernel: it takes plain 64-bit words and rebuilds the kernel's arguments."""

from collections.abc import Callable
from typing import Any

from agileopt.kernel.records import ChipVector, VectorKind, Workspace


class Entry:
    """Source for the call `kernel(block, *arguments)`, in terms of numbered words."""

    def __init__(
        self,
        shapes: tuple[Any, ...],
        word_pattern: str,
        vector_maker: Callable[[VectorKind], Any],
        is_indirect: bool = False,
    ) -> None:
        self._is_indirect = is_indirect  # see `VectorKind`
        self.word_count = 0
        self.chip_bytes = 0  # that the call expects at the address `chip`
        self._word_pattern = word_pattern
        self._vector_maker = vector_maker
        self._names: dict[str, Any] = {}
        self.call = f"kernel(block, {', '.join(map(self._expression, shapes))})"

    def define(self, source: str, **names: Any) -> Callable[..., None]:
        """Return the function `entry` that `source` defines around `self.call`."""
        namespace = {"__name__": __name__, **self._names, **names}
        exec(source, namespace)
        return namespace["entry"]

    def _expression(self, shape: Any, origin: str = "0") -> str:
        if shape is int:
            return self._word()
        if isinstance(shape, VectorKind) and self._is_indirect:
            number, _, length = self.word_count, self._word(), self._word()
            return f"{self._name(self._vector_maker(shape._replace(is_indirect=True)))}({origin}, {number}, {length})"
        if isinstance(shape, VectorKind):
            return f"{self._name(self._vector_maker(shape))}({origin}, {self._word()}, {self._word()})"
        if isinstance(shape, ChipVector):
            self.chip_bytes = max(self.chip_bytes, shape.kind.chip_bytes)
            return f"{self._name(self._vector_maker(shape.kind))}(chip, {shape.offset}, {shape.length})"
        record, *fields = shape
        if record is Workspace:
            return self._expression(fields[0], f"{self._word()} + (block >> {self._word()}) * {self._word()}")
        return f"{self._name(record)}({', '.join(self._expression(field, origin) for field in fields)})"

    def _word(self) -> str:
        self.word_count += 1
        return self._word_pattern.format(self.word_count - 1)

    def _name(self, value: Any) -> str:
        name = f"make_{len(self._names)}"
        self._names[name] = value
        return name
