"""Compiles a kernel to PTX with numba-cuda. No device is needed, and no other module names that compiler."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cuda
from numba.cuda import cgutils, extending, types
from numba.cuda.descriptor import cuda_target

from agileopt.gpu import primitives
from agileopt.gpu.loops import stride
from agileopt.gpu.pipeline import compiling
from agileopt.kernel import block
from agileopt.kernel.entry import Entry
from agileopt.kernel.linker import Linker
from agileopt.kernel.lowering import HALF_WORD, SINGLE, WORD, Lowering, element_type
from agileopt.kernel.records import CHIP_ALIGNMENT, VectorKind
from agileopt.kernel.tuples import pass_whole

GLOBAL_MEMORY, SHARED_MEMORY = 1, 3  # NVVM's address spaces
MOST_ARGUMENT_WORDS = 544  # of a batch's kernel, in shared memory. Routing with every rule and stock has 522


class CudaLowering(Lowering):
    def root_of_squares(self, builder: Any, x: Any, y: Any) -> Any:
        """The assembler may fuse a plain product into a sum, but not one that names its rounding."""

        def rounded(operation: str, *operands: Any) -> Any:
            kind = ir.FunctionType(SINGLE, [SINGLE] * len(operands))
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, f"llvm.nvvm.{operation}.rn.f"), operands
            )

        return rounded("sqrt", rounded("add", rounded("mul", x, x), rounded("mul", y, y)))

    def element_pointer(self, builder: Any, kind: VectorKind, origin: Any, offset: Any, index: Any) -> Any:
        """Work the address out at each access. Hoisted out of the loops, every array would hold two registers."""
        element, size = element_type(kind), np.dtype(kind.dtype).itemsize
        if kind.chip_bytes:
            chip = _shared_array(builder, "chip", ir.IntType(8), kind.chip_bytes)
            place = builder.gep(chip, [WORD(0), builder.add(builder.mul(index, WORD(size)), offset)], inbounds=True)
            return builder.bitcast(place, element.as_pointer(SHARED_MEMORY))
        if kind.is_indirect:
            offset = builder.load(_argument_word(builder, offset))
        address = builder.asm(
            ir.FunctionType(WORD, [WORD] * 2),
            f"mad.lo.s64 $0, $1, {size}, $2;",
            "=l,l,l",
            [index, offset],
            side_effect=True,
        )
        return builder.inttoptr(builder.add(origin, address), element.as_pointer(GLOBAL_MEMORY))


_lowering = CudaLowering(types, extending, cgutils, "cuda")
pass_whole(_lowering.vector_type, types, cuda_target.target_context.data_model_manager)
_device_function = extending.register_jitable(forceinline=True)


def compile_ptx(kernel: Callable[..., None], shapes: tuple[Any, ...], width: int, capability: tuple[int, int]) -> str:
    """Return PTX whose one entry takes the arguments' words, then the index of the grid's first block."""
    entry = Entry(shapes, "word_{}", _lowering.vector_maker)
    words = "".join(f"word_{index}, " for index in range(entry.word_count))
    source = f"def entry({words}first):\n block = first + cuda.blockIdx.x\n {entry.call}"
    function = entry.define(source, kernel=_linker(width).link(kernel), cuda=cuda, chip=0)
    return _ptx_of(function, entry.word_count + 1, capability)


def compile_batch_ptx(
    kernel: Callable[..., None], shapes: tuple[Any, ...], width: int, capability: tuple[int, int]
) -> str:
    """Return PTX whose blocks have arguments of their own. It takes the addresses of a table and of those words.

    The table has two words for each block: where its arguments begin, and its index as the kernel is to see it. A block
    copies its arguments to shared memory, which then stands in for the constant bank.
    """
    entry = Entry(shapes, "argument({})", _lowering.vector_maker, is_indirect=True)
    if entry.word_count > MOST_ARGUMENT_WORDS:
        raise TypeError(f"its arguments take {entry.word_count} words, and {MOST_ARGUMENT_WORDS} fit")
    source = f"""def entry(table, words):
 row = vector(table, 16 * cuda.blockIdx.x, 2)
 block, own = row[1], vector(words, 8 * row[0], {entry.word_count})
 for index in spread({entry.word_count}): set_argument(index, own[index])
 sync()
 {entry.call}"""

    def emit_store(builder: Any, index: Any, value: Any) -> Any:
        builder.store(value, _argument_word(builder, index))
        return value

    function = entry.define(
        source,
        **{one.__name__: _linker(width).link(one) for one in (block.spread, block.sync)},
        kernel=_linker(width).link(kernel),
        cuda=cuda,
        chip=0,
        vector=_lowering.vector_maker(VectorKind("int64", False)),
        argument=_lowering.unary(lambda builder, index: builder.load(_argument_word(builder, index))),
        set_argument=_lowering.binary(emit_store),
    )
    return _ptx_of(function, 2, capability)


def _ptx_of(function: Callable[..., None], words: int, capability: tuple[int, int]) -> str:
    signature = (types.int64,) * words
    with compiling(capability):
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

    def shuffle_xor_narrow(value: int, lane_mask: int) -> int:
        return types.int64(cuda.shfl_xor_sync(0xFFFFFFFF, types.int32(value), lane_mask))

    def ballot(flag: bool) -> int:
        return types.int64(types.uint32(cuda.ballot_sync(0xFFFFFFFF, flag)))

    def emit_shared_store(builder: Any, index: Any, value: Any) -> Any:
        builder.store(value, _shared_word(builder, index))
        return value

    return {
        block.lane: constant(emit_lane),
        block.width: constant(lambda builder: WORD(width)),
        block.sync: _device_function(sync),
        block.stride: stride,
        block.atomic_add: atomic("add"),
        block.atomic_max: atomic("max"),
        block.atomic_store: atomic("xchg"),
        primitives.shuffle_xor: _device_function(shuffle_xor),
        primitives.shuffle_xor_narrow: _device_function(shuffle_xor_narrow),
        primitives.ballot: _device_function(ballot),
        primitives.store_shared: _lowering.binary(emit_shared_store),
        primitives.load_shared: _lowering.unary(lambda builder, index: builder.load(_shared_word(builder, index))),
    }


def _argument_word(builder: Any, index: Any) -> Any:
    return builder.gep(_shared_array(builder, "arguments", WORD, MOST_ARGUMENT_WORDS), [WORD(0), index], inbounds=True)


def _shared_word(builder: Any, index: Any) -> Any:
    return builder.gep(_shared_array(builder, "warp_results", WORD, primitives.WARP), [WORD(0), index], inbounds=True)


def _shared_array(builder: Any, name: str, element: Any, length: int) -> Any:
    array = builder.module.globals.get(name)
    if array is None:
        array = ir.GlobalVariable(builder.module, ir.ArrayType(element, length), name, SHARED_MEMORY)
        # Each device function is a module of its own, and all must mean the same array.
        array.linkage, array.align, array.initializer = "linkonce_odr", CHIP_ALIGNMENT, array.value_type(ir.Undefined)
    return array


def _call(builder: Any, name: str, result: Any) -> Any:
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, []), name), [])
