"""Numba's pipeline, cut down to what kernels need. Left as it is, it takes most of the time of a first solve.

A kernel is hundreds of small functions that pass large named tuples around and are all inlined in the end. So each is
only translated here, its tuples stay whole, and all are linked and optimized once.
"""

import gc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any
from unittest import mock

from numba.core import codegen, compiler, ir, lowering, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.datamodel import default_manager
from numba.core.registry import cpu_target
from numba.core.types import containers


class LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function that is only ever inlined. Numba would optimize it and emit its code, with all that it calls."""

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def linked(self) -> Any:
        """Return a module with this function and all that it reaches."""
        module, reached = self._final_module.clone(), [self]
        for library in reached:
            if isinstance(library, LinkOnlyLibrary):
                reached += [callee for callee in dict.fromkeys(library._linking_libraries) if callee not in reached]
        for library in reached[1:]:
            is_ours = isinstance(library, LinkOnlyLibrary)
            module.link_in(library._final_module if is_ours else library._get_module_for_linking(), preserve=True)
        return module


class _WithoutEnvironments:
    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._generator, name)


class RegisterLower(lowering.Lower):  # type: ignore[misc]
    """Keeps what the first block assigns once out of stack slots, where LLVM would take each tuple apart."""

    def init(self) -> None:
        super().init()
        assigned = Counter(step.target.name for block in self.blocks.values() for step in block.find_insts(ir.Assign))
        first = self.blocks[self.firstblk].find_insts(ir.Assign)
        self._lasting: dict[str, Any] = {step.target.name: None for step in first if assigned[step.target.name] == 1}

    def _alloca_var(self, name: str, kind: Any) -> None:
        if name not in self._lasting:
            super()._alloca_var(name, kind)

    def loadvar(self, name: str) -> Any:
        return self._lasting[name] if name in self._lasting else super().loadvar(name)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._lasting:
            self._lasting[name] = value
        else:
            super().storevar(value, name, argidx)

    def delvar(self, name: str) -> None:
        """Kernels count no references."""


@register_pass(mutates_CFG=True, analysis_only=False)
class RegisterLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "agileopt_lowering"

    @property
    def lowering_class(self) -> type:
        return RegisterLower


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("kernel")
        if any(isinstance(constant, CodeType) for constant in self.state.func_id.code.co_consts):
            pipeline.passes += compiler.DefaultPassBuilder.define_untyped_pipeline(self.state).passes
        else:
            for name in "TranslateByteCode", "FixupArgs", "GenericRewrites", "ReconstructSSA":
                pipeline.add_pass(getattr(untyped_passes, name))
        for stage in typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis, typed_passes.InlineOverloads:
            pipeline.add_pass(stage)
        for stage in typed_passes.AnnotateTypes, RegisterLowering, typed_passes.NoPythonBackend:
            pipeline.add_pass(stage)
        pipeline.finalize()
        return [pipeline]


class PassedWhole:
    """For a data model. Numba would pass each word of a tuple as an argument of its own."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()  # type: ignore[attr-defined]

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    get_return_type = get_argument_type
    from_argument = as_return = from_return = as_argument


def pass_whole(vector_type: type) -> None:
    """Do so for vectors and the named tuples that hold any, which no other user of numba has."""

    def holds_vector(kind: Any) -> bool:
        return isinstance(kind, vector_type) or (
            isinstance(kind, containers.BaseTuple) and any(map(holds_vector, kind))
        )

    def choose_model(usual: Any) -> Any:
        whole = type(usual.__name__, (PassedWhole, usual), {})
        return lambda manager, kind: (whole if holds_vector(kind) else usual)(manager, kind)

    for kind in vector_type, containers.NamedTuple, containers.NamedUniTuple:
        default_manager.register(kind, choose_model(default_manager._handlers[kind]))


@contextmanager
def compiling() -> Iterator[None]:
    """Remember the types of calls, and spare the garbage collector millions of objects that all stay alive."""
    typing, collects = cpu_target.typing_context, gc.isenabled()
    resolve, known = typing.resolve_function_type, {}

    def resolve_once(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, arguments, keywords)
        if (key := (function, tuple(arguments))) not in known:
            known[key] = resolve(function, arguments, keywords)
        return known[key]

    with global_compiler_lock, mock.patch.object(typing, "resolve_function_type", resolve_once):
        gc.disable()
        try:
            yield
        finally:
            if collects:
                gc.enable()
