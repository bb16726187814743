"""Finds every kernel that a problem launches, and reads what it needs from the machine code that a card would get."""

import re
import subprocess
import tempfile
from functools import cache
from importlib import metadata
from typing import NamedTuple

from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.engine.budget import Budget
from agileopt.gpu.program import Program
from agileopt.kernel.records import shape_of
from agileopt.machine import diagnostics


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    shared_bytes: int


CAPABILITIES = "75", "80", "89", "90", "120"


@cache
def cuobjdump():
    return next(str(file.locate()) for file in metadata.files("nvidia-cuda-cuobjdump") if file.stem == "cuobjdump")


def programs(problem, width):
    """Return each kernel that the problem's samples launch, by a label that says if only costly samples do."""
    found = {}

    class Recorder(CpuBackend):
        def bind(self, kernel, *arguments, integers=0):
            inner = [cell.cell_contents.__name__ for cell in kernel.__closure__ or ()]
            program = Program(kernel, (*map(shape_of, arguments), *[int] * integers), width)
            found.setdefault(program, " ".join([kernel.__name__, *inner[:1], *["(costly)"] * case.is_costly]))
            return super().bind(kernel, *arguments, integers=integers)

    for case in sorted(diagnostics.cases(problem, with_costly=width == 32), key=lambda case: case.is_costly):
        for budget in Budget(None, 1, 1), Budget(None, 2, 1, team_size=2):
            case.solve(Recorder(1), CpuBackend(1), budget)
    return [(label, program) for program, label in found.items()]


def usage(program, capability):
    """Kernels have no local arrays, so whatever is on the stack was spilled."""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(program.cubin(capability))
        file.flush()
        listing = subprocess.run([cuobjdump(), "-res-usage", file.name], capture_output=True, text=True, check=True)
    return Usage(*(max(map(int, re.findall(rf"{name}:(\d+)", listing.stdout))) for name in ("REG", "STACK", "SHARED")))
