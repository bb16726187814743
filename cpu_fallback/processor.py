"""The processor that kernels are compiled for and loaded on."""

from functools import cache
from typing import Any

from llvmlite import binding as llvm


def target_machine() -> Any:
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=3, codemodel="jitdefault", jit=True
    )


@cache
def processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
