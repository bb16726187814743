"""The executor behind the CUDA backend's seam."""

import ctypes
import subprocess
import tempfile
import weakref
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np

from agileopt.base.collector import collector_paused
from tests.ptx.parser import HEADER, Kernel, PtxFault

INSTRUCTION_LIMIT = 20_000_000_000  # for a block; an endless loop fails in minutes and does not hang


@cache
def machine():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "names.h").write_text(HEADER)
        flags = ["-O3", "-march=native", "-Wall", "-Werror", "-ffp-contract=off", "-shared", "-fPIC", f"-I{folder}"]
        subprocess.run(
            ["gcc", *flags, Path(__file__).with_name("machine.c"), "-o", f"{folder}/machine.so", "-lm"], check=True
        )
        library = ctypes.CDLL(f"{folder}/machine.so")
    word, pointer = ctypes.c_uint64, ctypes.c_void_p
    library.allocate.argtypes, library.allocate.restype = [word], word
    library.release.argtypes = [word]
    library.write_region.argtypes = library.read_region.argtypes = [word, pointer]
    library.launch.argtypes, library.launch.restype = [pointer, pointer, *[word] * 6, pointer], ctypes.c_char_p
    return library


@cache
@collector_paused()
def parse(program):
    return Kernel(program.ptx())


class Allocation:
    def __init__(self, size):
        self.size, self.address = size, machine().allocate(size)
        assert self.address, "too many allocations"
        weakref.finalize(self, machine().release, self.address)


class ExecutorDevice:
    """`backwards` runs blocks, warps, and the lanes of an atomic, in the opposite order; no result may notice."""

    name = "PTX executor"

    def __init__(self, resident_blocks=4, memory=1 << 30, claimed_free=None, backwards=False):
        self._resident_blocks, self._memory, self._claimed_free = resident_blocks, memory, claimed_free
        self._backwards, self._captured = backwards, None
        self._allocations = weakref.WeakSet()
        self.counts = defaultdict(lambda: np.zeros(6, np.int64))  # by kernel: instructions, loads, sectors
        self.longest_blocks = defaultdict(list)  # by kernel: the instructions and loads of each launch's longest block
        # ("launch", kernel, blocks), ("graph", launches, times), ("read", bytes), ("write", bytes) or ("refuse", bytes)
        self.log = []

    def free_bytes(self):
        return self._claimed_free or self._memory - self._used_bytes()

    def _used_bytes(self):
        return sum(allocation.size for allocation in self._allocations)

    def allocate(self, size):
        if self._used_bytes() + size > self._memory:
            self.log.append(("refuse", size))
            raise MemoryError
        self._allocations.add(allocation := Allocation(size))
        return allocation, allocation.address

    def write(self, owner, content):
        assert content.dtype == np.uint8 and content.shape == (owner.size,) and content.flags.c_contiguous
        self.log.append(("write", owner.size))
        machine().write_region(owner.address, content.ctypes.data)

    def read(self, owner):
        self.log.append(("read", owner.size))
        content = np.empty(owner.size, np.uint8)
        if not machine().read_region(owner.address, content.ctypes.data):
            raise PtxFault("the host read uninitialized memory")
        return content

    def load(self, program):
        return (program.kernel.__name__, parse(program)), self._resident_blocks

    def capture(self, launch_all):
        self._captured = []
        launch_all()
        graph, self._captured = self._captured, None
        return graph

    def replay(self, graph, times):
        self.log.append(("graph", len(graph), times))
        for _ in range(times):
            for launch in graph:
                self._execute(*launch)

    def launch(self, function, blocks, width, words):
        if self._captured is not None:
            return self._captured.append((function, blocks, width, words))
        self.log.append(("launch", function[0], blocks))
        self._execute(function, blocks, width, words)

    def _execute(self, function, blocks, width, words):
        name, kernel = function
        assert len(words) == len(kernel.parameters) and all(type(word) is np.int64 for word in words)
        initial, counts = kernel.initial.copy(), self.counts[name]
        initial[kernel.parameters] = np.array(words, np.int64).view(np.uint64)
        sizes = len(initial), kernel.shared_bytes, blocks, width, self._backwards, INSTRUCTION_LIMIT
        if fault := machine().launch(kernel.code.ctypes.data, initial.ctypes.data, *sizes, counts.ctypes.data):
            raise PtxFault(f"{name}, {fault.decode()}, at: {kernel.instructions[counts[3]].text}")
        self.longest_blocks[name].append(counts[4:].tolist())
