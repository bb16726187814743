"""numba-cuda's pipeline, cut down to what kernels need, as `cpu_fallback.pipeline` does for numba's."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType, SimpleNamespace
from typing import Any

from numba.cuda import codegen, compiler, dispatcher, lowering
from numba.cuda.core import ir, untyped_passes
from numba.cuda.core.compiler_lock import global_compiler_lock
from numba.cuda.core.compiler_machinery import PassManager
from numba.cuda.cudadrv import nvvm
from numba.cuda.descriptor import cuda_target

from agileopt.kernel.lowering import overridden
from agileopt.kernel.tuples import KeepsRegisters, remembered_calls

_usual_pipelines = compiler.CUDACompiler.define_pipelines


class RegisterLower(KeepsRegisters, lowering.CUDALower):  # type: ignore[misc]
    assignment = ir.Assign


def _is_ours(state: Any) -> bool:
    """numba-cuda also compiles helpers of its own, which may need all of its passes."""
    function = state.func_id.func
    has_inner_functions = any(isinstance(constant, CodeType) for constant in function.__code__.co_consts)
    return not (has_inner_functions or function.__module__.startswith("numba"))


def _define_pipelines(self: Any) -> list[Any]:
    if not _is_ours(self.state):
        return _usual_pipelines(self)
    pipeline = PassManager("kernel")
    for stage in (
        compiler.CUDATranslateBytecode,
        untyped_passes.FixupArgs,
        untyped_passes.GenericRewrites,
        untyped_passes.ReconstructSSA,
        compiler.NopythonTypeInference,
        compiler.PreLowerStripPhis,
        compiler.InlineOverloads,
        compiler.AnnotateTypes,
        compiler.CreateLibrary,
        compiler.CUDANativeLowering,
        compiler.CUDABackend,
    ):
        pipeline.add_pass(stage)
    pipeline.finalize()
    return [pipeline]


def _reached(library: Any) -> list[Any]:
    """Return a library and all that it calls, once each. numba-cuda lists one for each path to it, which is thousands."""
    reached, seen = [library], {library}
    for caller in reached:
        reached += (callees := sorted(caller._linking_libraries - seen, key=lambda callee: callee.name))
        seen.update(callees)
    return reached


@contextmanager
def compiling(capability: tuple[int, int]) -> Iterator[None]:
    # For a device function, numba-cuda asks the current device for its capability, which would need one.
    device = SimpleNamespace(compute_capability=capability)
    overrides: list[tuple[Any, str, Any]] = [
        (dispatcher, "get_current_device", lambda: device),
        (compiler.CUDACompiler, "define_pipelines", _define_pipelines),
        (compiler.CUDANativeLowering, "lowering_class", property(lambda stage: RegisterLower)),
        (codegen.CUDACodeLibrary, "modules", property(lambda library: [one._module for one in _reached(library)])),
        (codegen.CUDACodeLibrary, "linking_libraries", property(lambda library: _reached(library)[1:])),
        (nvvm.CompilationUnit, "verify", lambda unit: None),  # compiling checks the same again
    ]
    with global_compiler_lock, remembered_calls(cuda_target.typing_context), ExitStack() as stack:
        for override in overrides:
            stack.enter_context(overridden(*override))
        yield
