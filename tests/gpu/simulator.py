"""Runs the kernels under numba's CUDA simulator. It needs a process of its own, with NUMBA_ENABLE_CUDASIM=1."""

import sys
import threading

import numpy as np
from numba import cuda

from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.cpu_fallback.numpy_backend import NumpyBackend, NumpyLaunch, view
from agileopt.engine.budget import Budget
from agileopt.kernel import block
from agileopt.kernel.linker import Linker
from agileopt.machine import diagnostics

WIDTH = 2  # a barrier takes the simulator about a millisecond for each lane
atomics = threading.Lock()


def gather(value):
    with atomics:  # the simulator makes the array on first use, and lanes must not both be first
        values = cuda.shared.array(WIDTH, np.int64)
    cuda.syncthreads()
    values[cuda.threadIdx.x] = value
    cuda.syncthreads()
    return values.tolist()


def prefix_count(flag):
    flags = gather(flag)
    return sum(flags[: cuda.threadIdx.x]), sum(flags)


def locked(update):
    def atomic(*arguments):
        with atomics:
            return update(*arguments)

    return atomic


PRIMITIVES = {
    block.lane: lambda: cuda.threadIdx.x,
    block.width: lambda: WIDTH,
    block.sync: lambda: cuda.syncthreads(),
    block.block_min: lambda value: min(gather(value)),
    block.block_min_narrow: lambda value: min(gather(value)),
    block.block_sum: lambda value: sum(gather(value)),
    block.block_prefix_count: prefix_count,
    block.atomic_add: locked(block.atomic_add),
    block.atomic_max: locked(block.atomic_max),
}


class SimulatedLaunch(NumpyLaunch):
    def __call__(self, blocks, *integers):
        kernel = Linker(PRIMITIVES, lambda function: function).link(self.kernel)

        @cuda.jit
        def entry():
            index = blocks[cuda.blockIdx.x]
            kernel(index, *(view(argument, index) for argument in self.arguments), *integers)

        entry[len(blocks), WIDTH]()


class SimulatorBackend(NumpyBackend):
    def bind(self, kernel, *arguments, integers=0):
        return SimulatedLaunch(kernel, arguments)


if __name__ == "__main__":
    sys.setswitchinterval(1e-6)  # the simulator polls its threads
    cpu, budget = CpuBackend(2), Budget(None, 2, 5)
    for case in diagnostics.cases(sys.argv[1]):
        if case.is_tiny:
            agrees = case.solve(SimulatorBackend(), cpu, budget).solution == case.solve(cpu, cpu, budget).solution
            print("agrees" if agrees else case.label)
