"""A kernel's arguments: named tuples of arrays and integers, and how they flatten to machine words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from agileopt.kernel.floats import RULE

ALIGNMENT = 128  # bytes: a GPU cache line, and two of a CPU's, so that no two runs share one
CHIP_BYTES = 1 << 14  # at most; past 4 KiB, a multiprocessor holds fewer blocks
CHIP_ALIGNMENT = 16
INTEGERS = (int, np.integer, np.bool_)
ELEMENT_TYPES = {np.dtype(name): name for name in ("int8", "uint8", "int16", "int32", "int64", "float64")}


@dataclass(frozen=True, eq=False)
class Buffer:
    """An array that each run owns. It starts as zeros, and is copied when one run restarts from another.

    Attributes:
        dtype: int8, uint8, int16, int32, int64 or float64.
        length: The number of elements.
        scratch: If true, it starts unwritten, and nothing that it holds outlasts a step.
        on_chip: If true, it is scratch in a GPU's shared memory, or on a CPU thread's stack. Its length is compiled
            into the kernel, so it should not follow the instance. A run has 16 KiB of such buffers at most.
    """

    dtype: DTypeLike
    length: int
    scratch: bool = False
    on_chip: bool = False


@dataclass(eq=False, slots=True)  # not frozen, which would triple the cost of the many that a short solve makes
class Array:
    """A flat array in a backend's memory, which `owner` keeps alive."""

    owner: Any
    address: int
    dtype: np.dtype[Any]
    length: int
    writable: bool


class Layout:
    """Where the buffers of a named tuple lie in a run's row of the workspace, in bytes. Scratch comes last."""

    def __init__(self, record: Any) -> None:
        self.record = record
        self.offsets: dict[Buffer, int] = {}
        structure: list[Any] = []
        buffers = leaves(record, structure)
        row_bytes = persistent_bytes = chip_bytes = 0
        for buffer in sorted(buffers, key=attrgetter("scratch")):
            size = int(buffer.length) * _item_bytes(buffer.dtype)
            if buffer.on_chip:
                self.offsets[buffer] = chip_bytes
                chip_bytes += -(-size // CHIP_ALIGNMENT) * CHIP_ALIGNMENT
                continue
            self.offsets[buffer] = row_bytes
            # Always rounding up leaves a gap, so that arrays of equal length do not compete for one cache set.
            row_bytes += (size // ALIGNMENT + 1) * ALIGNMENT
            if not buffer.scratch:
                persistent_bytes = row_bytes
        if len(self.offsets) < len(buffers):
            raise TypeError("each field of a run's state needs a Buffer of its own")
        if chip_bytes > CHIP_BYTES:
            raise TypeError(f"a run may keep {CHIP_BYTES:,} bytes on the chip, not {chip_bytes:,}")
        self.row_bytes, self.persistent_bytes, self.chip_bytes = row_bytes, persistent_bytes, chip_bytes
        structure += [(one.dtype, one.length, one.scratch) if one.on_chip else one.dtype for one in buffers]
        self.shape = _known_shape(structure, lambda: self._shape(record))
        self.words = [word for one in buffers if not one.on_chip for word in (self.offsets[one], int(one.length))]

    def _shape(self, part: Any) -> Any:
        if isinstance(part, tuple):
            return type(part), *map(self._shape, part)
        kind = _kind(np.dtype(part.dtype), True)
        if part.on_chip:
            return ChipVector(kind._replace(chip_bytes=self.chip_bytes), self.offsets[part], int(part.length))
        return kind


@dataclass(frozen=True, eq=False)
class Workspace:
    """Rows of `memory`, each of which 2^`sharing_bits` blocks in turn see as the layout's named tuple."""

    memory: Array
    layout: Layout
    sharing_bits: int = 0


class Flattened:
    """A named tuple of arrays and integers that several kernels take, so that it is looked through once."""

    def __init__(self, argument: Any) -> None:
        structure: list[Any] = []
        parts = leaves((argument,), structure)
        structure += [(part.dtype, part.writable) if type(part) is Array else type(part) for part in parts]
        self.argument, self.words = argument, _words(parts)
        self.shape = _known_shape(structure, lambda: shape_of(argument))


class VectorKind(NamedTuple):
    """What a compiler must know of an array."""

    dtype: str
    writable: bool
    chip_bytes: int = 0  # of all the block's on-chip buffers, if this is one of them
    is_indirect: bool = False  # on a GPU: its offset is the number of an argument, which is read at each access


class ChipVector(NamedTuple):
    """An on-chip buffer, whose place and length are constants."""

    kind: VectorKind
    offset: int
    length: int


class _Shape(tuple[Any, ...]):
    """Shapes are large, and each launch looks its kernel up by them."""

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __hash__(self) -> int:
        return self._hash


_shapes: dict[tuple[Any, ...], Any] = {}


def _known_shape(structure: list[Any], find: Callable[[], Any]) -> Any:
    """`structure` is a flat list of all that the shape follows from."""
    if (shape := _shapes.get(key := tuple(structure))) is None:
        found = find()
        shape = _shapes[key] = _Shape(found) if type(found) is tuple else found
    return shape


def leaves(record: Any, structure: list[Any] | None = None, found: list[Any] | None = None) -> list[Any]:
    """Return the fields that are no tuples. Add each tuple's type and extent to `structure`."""
    structure, found = [] if structure is None else structure, [] if found is None else found
    structure += type(record), len(record), len(found)
    for field in record:
        if isinstance(field, tuple):
            leaves(field, structure, found)
        else:
            found.append(field)
    return found


@cache
def _item_bytes(dtype: Any) -> int:
    return np.dtype(dtype).itemsize


def shape_of(argument: Any) -> Any:
    """Return what selects a compiled form of a kernel: the types in an argument, without its values."""
    if isinstance(argument, Array):
        return _kind(argument.dtype, argument.writable)
    if isinstance(argument, Workspace):
        return Workspace, argument.layout.shape
    if isinstance(argument, Flattened):
        return argument.shape
    if isinstance(argument, tuple):
        return type(argument), *map(shape_of, argument)
    if isinstance(argument, INTEGERS):
        return int
    advice = f". {RULE}" if isinstance(argument, float | np.floating) else ""
    raise TypeError(f"a kernel takes arrays, integers and named tuples of them, not {type(argument).__name__}{advice}")


@cache
def _kind(dtype: Any, writable: bool) -> VectorKind:
    if np.dtype(dtype) not in ELEMENT_TYPES:
        raise TypeError(f"a kernel's arrays hold one of {', '.join(ELEMENT_TYPES.values())}, not {np.dtype(dtype)}")
    return VectorKind(ELEMENT_TYPES[np.dtype(dtype)], writable)


def words_of(arguments: tuple[Any, ...]) -> list[int]:
    """Flatten arguments to the words that `entry.Entry` reads back."""
    return _words(leaves(arguments))


def _words(parts: list[Any]) -> list[int]:
    words: list[int] = []
    for leaf in parts:
        if isinstance(leaf, int):
            words.append(leaf)
        elif isinstance(leaf, Array):
            words += leaf.address, leaf.length
        elif isinstance(leaf, Workspace):
            words += leaf.memory.address, leaf.sharing_bits, leaf.layout.row_bytes, *leaf.layout.words
        elif isinstance(leaf, Flattened):
            words += leaf.words
        else:
            words.append(int(leaf))
    return words
