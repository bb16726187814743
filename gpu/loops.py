"""`stride` as a plain 32-bit loop, for the CUDA compiler.

`range` first works out its length, and the compiler then unrolls it. A lane's share is mostly one or two items, so both
only cost instructions and registers. An increment in inline assembly hides the length.
"""

from typing import Any

from llvmlite import ir
from numba.cuda import cgutils, extending, types
from numba.cuda.core.imputils import RefType, iternext_impl

from agileopt.kernel.lowering import HALF_WORD, WORD


class Counter(types.SimpleIteratorType):  # type: ignore[misc]
    first_member = types.EphemeralPointer(types.int32)


class Stride(types.SimpleIterableType):  # type: ignore[misc]
    first_member = types.int32


class LoopModel(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("next", kind.first_member), ("stop", types.int32), ("step", types.int32)])


def _type_stride(context: Any, start: Any, stop: Any, step: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, [builder.trunc(value, HALF_WORD) for value in values])

    return Stride("stride", Counter("stride_counter", types.int64))(types.int64, types.int64, types.int64), generate


def _begin(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start, *rest = cgutils.unpack_tuple(builder, values[0], 3)
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, start), *rest])


def _advance(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    counter, stop, step = cgutils.unpack_tuple(builder, values[0], 3)
    current = builder.load(counter)
    result.set_valid(builder.icmp_signed("<", current, stop))
    result.yield_(builder.zext(current, WORD))
    addition = ir.FunctionType(HALF_WORD, [HALF_WORD, HALF_WORD])
    builder.store(builder.asm(addition, "add.s32 $0, $1, $2;", "=r,r,r", [current, step], side_effect=False), counter)


extending.register_model(Counter)(LoopModel)
extending.register_model(Stride)(LoopModel)
extending.lower_builtin("getiter", Stride)(_begin)
extending.lower_builtin("iternext", Counter)(iternext_impl(RefType.UNTRACKED)(_advance))
stride = extending.intrinsic(_type_stride)
