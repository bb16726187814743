"""Compiles a kernel to PTX with numba-cuda. No device is needed, and no other module names that compiler."""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import cuda
from numba.cuda import cgutils, extending, types
from numba.cuda.core.imputils import RefType, iternext_impl

from agileopt.gpu import primitives
from agileopt.kernel import block
from agileopt.kernel.entry import Entry
from agileopt.kernel.linker import Linker
from agileopt.kernel.lowering import HALF_WORD, WORD, Lowering

GLOBAL_MEMORY = 1  # NVVM's address space
_lowering = Lowering(types, extending, cgutils, "cuda", GLOBAL_MEMORY)
_device_function = extending.register_jitable(forceinline=True)


def compile_ptx(kernel: Callable[..., None], shapes: tuple[Any, ...], width: int, capability: tuple[int, int]) -> str:
    """Return PTX whose one entry takes the arguments' words, then the index of the grid's first block."""
    entry = Entry(shapes, "word_{}", _lowering.vector_maker)
    words = "".join(f"word_{index}, " for index in range(entry.word_count))
    source = f"def entry({words}first):\n block = first + cuda.blockIdx.x\n {entry.call}"
    function = entry.define(source, kernel=_linker(width).link(kernel), cuda=cuda)
    signature = (types.int64,) * (entry.word_count + 1)
    ptx, _ = cuda.compile(function, signature, device=False, abi="numba", cc=capability)
    return str(ptx)


@cache
def _linker(width: int) -> Linker:
    table = {**_lowering.bit_primitives(), **_hardware(width)}
    linker = Linker(table, _device_function)
    if width == 1:  # the baseline of the lane speed-up
        del table[block.sync]
    else:
        table.update({contract: linker.link(on_gpu) for contract, on_gpu in primitives.BLOCK_WIDE.items()})
    return linker


def _hardware(width: int) -> dict[Any, Any]:
    def constant(emit: Callable[[Any], Any]) -> Any:
        def typer(context: Any) -> Any:
            return types.int64(), lambda context, builder, signature, values: emit(builder)

        return extending.intrinsic(typer)

    def emit_lane(builder: Any) -> Any:
        # The mask tells the compiler the range, so that tests on the warp's index fold away.
        return builder.zext(
            builder.and_(_call(builder, "llvm.nvvm.read.ptx.sreg.tid.x", HALF_WORD), HALF_WORD(width - 1)), WORD
        )

    def atomic(operation: str) -> Any:
        return _lowering.element_update(
            lambda builder, pointer, value: builder.atomic_rmw(operation, pointer, value, "monotonic")
        )

    def sync() -> None:
        cuda.syncthreads()

    def shuffle_xor(value: int, lane_mask: int) -> int:
        return cuda.shfl_xor_sync(0xFFFFFFFF, value, lane_mask)

    def ballot(flag: bool) -> int:
        return types.int64(types.uint32(cuda.ballot_sync(0xFFFFFFFF, flag)))

    def warp_results() -> Any:
        return cuda.shared.array(32, types.int64)

    return {
        block.lane: constant(emit_lane),
        block.width: constant(lambda builder: WORD(width)),
        block.sync: _device_function(sync),
        block.stride: _define_stride(),
        block.atomic_add: atomic("add"),
        block.atomic_max: atomic("max"),
        block.atomic_store: atomic("xchg"),
        primitives.shuffle_xor: _device_function(shuffle_xor),
        primitives.ballot: _device_function(ballot),
        primitives.warp_results: _device_function(warp_results),
    }


def _call(builder: Any, name: str, result: Any) -> Any:
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, []), name), [])


@cache
def _define_stride() -> Any:
    """Return `stride` as a plain 32-bit loop.

    `range` first works out its length, and the compiler then unrolls it. A lane's share is mostly one or two items, so
    both only cost instructions and registers. An increment in inline assembly hides the length.
    """

    class Stride(types.SimpleIteratorType):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__("stride", types.int64)

    class StrideModel(extending.models.StructModel):  # type: ignore[misc]
        def __init__(self, manager: Any, kind: Any) -> None:
            members = [("next", types.EphemeralPointer(types.int32)), ("stop", types.int32), ("step", types.int32)]
            super().__init__(manager, kind, members)

    extending.register_model(Stride)(StrideModel)

    def advance(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
        counter, stop, step = cgutils.unpack_tuple(builder, values[0], 3)
        current = builder.load(counter)
        result.set_valid(builder.icmp_signed("<", current, stop))
        result.yield_(builder.zext(current, WORD))
        addition = ir.FunctionType(HALF_WORD, [HALF_WORD, HALF_WORD])
        builder.store(
            builder.asm(addition, "add.s32 $0, $1, $2;", "=r,r,r", [current, step], side_effect=False), counter
        )

    extending.lower_builtin("iternext", Stride)(iternext_impl(RefType.UNTRACKED)(advance))

    def type_stride(context: Any, start: Any, stop: Any, step: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first, *rest = (builder.trunc(value, HALF_WORD) for value in values)
            return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, first), *rest])

        return Stride()(types.int64, types.int64, types.int64), generate

    return extending.intrinsic(type_stride)
