"""Teaches a numba-family compiler the kernels' vectors, loops and machine arithmetic.

A vector is an address and a length. Unlike numba's arrays it has no reference count and no negative indices, and every
integer element loads as 64 bits, which is how the uncompiled kernels compute too.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from agileopt.kernel import bits, block
from agileopt.kernel.records import VectorKind

WORD, HALF_WORD, SINGLE = ir.IntType(64), ir.IntType(32), ir.FloatType()


class Lowering:
    """The extensions for one compiler, given its `types`, `extending` and `cgutils` modules."""

    def __init__(self, types: Any, extending: Any, cgutils: Any, target: str) -> None:
        self.types, self.extending, self.cgutils = types, extending, cgutils
        self._target = target
        self.vector_type = self._define_vector()
        self.vector_maker: Callable[[VectorKind], Any] = cache(self._vector_maker)

    def bit_primitives(self) -> dict[Any, Any]:
        def on_half_word(name: str, *flags: Any) -> Any:
            def emit(builder: Any, mask: Any) -> Any:
                arguments = [builder.trunc(mask, HALF_WORD), *flags]
                kind = ir.FunctionType(HALF_WORD, [argument.type for argument in arguments])
                function = self.cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.i32")
                return builder.zext(builder.call(function, arguments), WORD)

            return self.unary(emit)

        def type_root(context: Any, value: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                root = builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()])
                return builder.call(root, [builder.sitofp(values[0], ir.DoubleType())])

            return self.types.float64(self.types.int64), generate

        def type_part(context: Any, vector: Any, start: Any, length: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                skipped = builder.mul(values[1], WORD(np.dtype(vector.kind.dtype).itemsize))
                moved = 0 if vector.kind.is_indirect else 1  # the origin, or else the offset
                start = builder.add(builder.extract_value(values[0], moved), skipped)
                return builder.insert_value(builder.insert_value(values[0], start, moved), values[2], 2)

            return vector(vector, self.types.int64, self.types.int64), generate

        def type_narrow(context: Any, value: Any) -> Any:
            # With a type of its own, comparisons and loop variables stay 32 bits wide. Arithmetic widens it again.
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                return builder.trunc(values[0], HALF_WORD)

            return self.types.int32(self.types.int64), generate

        def emit_hypotenuse(builder: Any, *sides: Any) -> Any:
            reals = (builder.sitofp(builder.trunc(side, HALF_WORD), SINGLE) for side in sides)
            return builder.sext(builder.fptosi(self.root_of_squares(builder, *reals), HALF_WORD), WORD)

        return {
            bits.hypotenuse: self.binary(emit_hypotenuse),
            block.part: self.extending.intrinsic(type_part),
            bits.square_root: self.extending.intrinsic(type_root),
            bits.wrapping_add: self.binary(lambda builder, left, right: builder.add(left, right)),
            bits.wrapping_multiply: self.binary(lambda builder, left, right: builder.mul(left, right)),
            bits.narrow: self.extending.intrinsic(type_narrow),
            bits.lowest_bit: on_half_word("cttz", ir.IntType(1)(1)),
            bits.bit_count: on_half_word("ctpop"),
        }

    def root_of_squares(self, builder: Any, x: Any, y: Any) -> Any:
        """Emit it in single precision, with no product fused into the sum."""
        root = builder.module.declare_intrinsic("llvm.sqrt", [SINGLE])
        return builder.call(root, [builder.fadd(builder.fmul(x, x), builder.fmul(y, y))])

    def _are_whole(self, *kinds: Any) -> bool:
        """The compiler would cut a float down without a word, where the uncompiled kernel fails."""
        return not any(isinstance(kind, self.types.Float) for kind in kinds)

    def _may_store(self, vector: Any, index: Any, value: Any) -> bool:
        if not vector.kind.writable:
            raise TypeError("a kernel may not write to the instance's arrays")
        return self._are_whole(index) and (vector.kind.dtype == "float64" or self._are_whole(value))

    def unary(self, emit: Callable[..., Any]) -> Any:
        """Return a function of one integer, whose instructions `emit(builder, value)` writes."""
        word = self.types.int64

        def typer(context: Any, value: Any) -> Any:
            if not self._are_whole(value):
                return None
            return word(word), lambda context, builder, signature, values: emit(builder, *values)

        return self.extending.intrinsic(typer)

    def binary(self, emit: Callable[..., Any]) -> Any:
        word = self.types.int64

        def typer(context: Any, left: Any, right: Any) -> Any:
            if not self._are_whole(left, right):
                return None
            return word(word, word), lambda context, builder, signature, values: emit(builder, *values)

        return self.extending.intrinsic(typer)

    def element_update(self, emit: Callable[..., Any]) -> Any:
        """Return a function of (vector, index, value) that gives what `emit(builder, pointer, value)` does."""

        def typer(context: Any, vector: Any, index: Any, value: Any) -> Any:
            if not self._may_store(vector, index, value):
                return None
            scalar = self._scalar(vector.kind)

            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                value = _narrowed(builder, vector.kind, values[2])
                return _widen(builder, vector.kind, emit(builder, self._pointer(builder, vector, values), value))

            return scalar(vector, self.types.int64, scalar), generate

        return self.extending.intrinsic(typer)

    def _scalar(self, kind: VectorKind) -> Any:
        return self.types.float64 if kind.dtype == "float64" else self.types.int64

    def element_pointer(self, builder: Any, kind: VectorKind, origin: Any, offset: Any, index: Any) -> Any:
        """Emit the address of an element of the array that lies `offset` bytes past `origin`."""
        if kind.chip_bytes:  # as parts of one object, the compiler can tell that the chip's arrays do not overlap
            chip = builder.inttoptr(origin, ir.IntType(8).as_pointer())
            start = builder.bitcast(builder.gep(chip, [offset], inbounds=True), element_type(kind).as_pointer())
        else:
            start = builder.inttoptr(builder.add(origin, offset), element_type(kind).as_pointer())
        return builder.gep(start, [index], inbounds=True)

    def _pointer(self, builder: Any, vector: Any, values: Any) -> Any:
        origin, offset, _ = self.cgutils.unpack_tuple(builder, values[0], 3)
        return self.element_pointer(builder, vector.kind, origin, offset, values[1])

    def _vector_maker(self, kind: VectorKind) -> Any:
        vector, word = self.vector_type(kind), self.types.int64

        def typer(context: Any, origin: Any, offset: Any, length: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                return self.cgutils.make_anonymous_struct(builder, values)

            return vector(word, word, word), generate

        return self.extending.intrinsic(typer)

    def _define_vector(self) -> Any:
        types, extending, word = self.types, self.extending, self.types.int64
        prefix = self._target

        class VectorType(types.Type):  # type: ignore[name-defined, misc]
            def __init__(self, kind: VectorKind) -> None:
                self.kind = kind
                access = ("" if kind.writable else "const_") + ("indirect_" if kind.is_indirect else "")
                super().__init__(f"{prefix}_{access}{kind.dtype}s_{kind.chip_bytes}")

        class VectorModel(extending.models.StructModel):  # type: ignore[name-defined, misc]
            def __init__(self, manager: Any, vector: Any) -> None:
                super().__init__(manager, vector, [("origin", word), ("offset", word), ("length", word)])

        extending.register_model(VectorType)(VectorModel)

        def type_load(vector: Any, index: Any) -> Any:
            return self._scalar(vector.kind) if isinstance(vector, VectorType) and self._are_whole(index) else None

        def type_store(vector: Any, index: Any, value: Any) -> Any:
            return types.none if isinstance(vector, VectorType) and self._may_store(vector, index, value) else None

        def type_length(vector: Any) -> Any:
            return word if isinstance(vector, VectorType) else None

        def pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            index = context.cast(builder, values[1], signature.args[1], word)
            return self._pointer(builder, signature.args[0], (values[0], index))

        def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind, loaded = signature.args[0].kind, builder.load(pointer(context, builder, signature, values))
            if not kind.writable:
                loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
            return _widen(builder, kind, loaded)

        def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = signature.args[0].kind
            value = context.cast(builder, values[2], signature.args[2], self._scalar(kind))
            builder.store(_narrowed(builder, kind, value), pointer(context, builder, signature, values))
            return context.get_dummy_value()

        def length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.extract_value(values[0], 2)

        for operation, typer, emit, others in (
            (operator.getitem, type_load, load, 1),
            (operator.setitem, type_store, store, 2),
            (len, type_length, length, 0),
        ):
            extending.type_callable(operation)(lambda context, typer=typer: typer)
            extending.lower_builtin(operation, VectorType, *[types.Any] * others)(emit)
        return VectorType


def element_type(kind: VectorKind) -> Any:
    return ir.DoubleType() if kind.dtype == "float64" else ir.IntType(8 * np.dtype(kind.dtype).itemsize)


def _narrowed(builder: Any, kind: VectorKind, value: Any) -> Any:
    return value if kind.dtype in ("int64", "float64") else builder.trunc(value, element_type(kind))


def _widen(builder: Any, kind: VectorKind, value: Any) -> Any:
    if kind.dtype in ("int64", "float64"):
        return value
    return builder.zext(value, WORD) if kind.dtype == "uint8" else builder.sext(value, WORD)


@contextmanager
def overridden(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Replace an attribute inside a compiler for a while, where it has no hook."""
    usual = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)
