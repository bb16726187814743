"""Finds every kernel that a problem launches, and asks ptxas what it needs."""

import re
import subprocess
import tempfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from agileopt import diagnostics
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.engine.budget import Budget
from agileopt.gpu.program import Program
from agileopt.kernel.records import shape_of


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    shared_bytes: int


@cache
def ptxas():
    """The wheel's: a system's own may be too old for the PTX."""
    return next(str(file.locate()) for file in metadata.files("nvidia-cuda-nvcc") if file.stem == "ptxas")


@cache
def architectures():
    known = re.findall(
        r"'sm_(\d+)'", subprocess.run([ptxas(), "--help"], capture_output=True, text=True, check=True).stdout
    )
    return "sm_75", "sm_80", "sm_90", f"sm_{max(map(int, known))}"


def programs(problem, width):
    """Return each kernel that the problem's samples launch, by a label."""
    found = {}

    class Recorder(CpuBackend):
        def bind(self, kernel, *arguments, integers=0):
            inner = [cell.cell_contents.__name__ for cell in kernel.__closure__ or ()]
            program = Program(kernel, (*map(shape_of, arguments), *[int] * integers), width)
            found.setdefault(program, " ".join([kernel.__name__, *inner[:1]]))
            return super().bind(kernel, *arguments, integers=integers)

    for case in diagnostics.cases(problem):
        for budget in Budget(None, 1, 1), Budget(None, 2, 1, team_size=2):
            case.solve(Recorder(1), CpuBackend(1), budget)
    return [(label, program) for program, label in found.items()]


def assemble(ptx, architecture):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [ptxas(), "--verbose", "--warning-as-error", f"-arch={architecture}", "kernel.ptx"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    shared = re.search(r"(\d+) bytes smem", done.stderr)
    registers, spilled = (
        int(re.search(pattern, done.stderr)[1]) for pattern in (r"Used (\d+) reg", r"(\d+) bytes spill stores")
    )
    return Usage(registers, spilled, int(shared[1]) if shared else 0)
