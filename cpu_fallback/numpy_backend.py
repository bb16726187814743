"""The `numpy` backend: the kernels' source as it stands, one run after another."""

import re
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from agileopt.cpu_fallback.host import HostMemory
from agileopt.kernel.backend import Phase, Repeat
from agileopt.kernel.floats import float_error
from agileopt.kernel.records import Array, Buffer, Flattened, Workspace, shape_of

# How Python words a float as an operand of a shift or a range, and as an element or an index of a memory view.
FLOAT_FAULTS = "'float'|invalid type for format|invalid slice key"


class NumpyBackend(HostMemory):
    name = "numpy"

    def bind(self, kernel: Callable[..., None], *arguments: Any, integers: int = 0) -> "NumpyLaunch":
        for argument in arguments:
            shape_of(argument)  # refuses what a compiled backend would
        return NumpyLaunch(kernel, arguments)

    def cycle(self, phases: Sequence[Phase], runs: int, team_bits: int) -> Callable[[int], None]:
        return lambda times: Repeat([phase.call(range(runs), team_bits) for phase in phases], times).make()

    def launch_together(self, queues: Sequence[Sequence[Repeat]]) -> None:
        for repeat in chain.from_iterable(queues):
            repeat.make()


@dataclass(frozen=True)
class NumpyLaunch:
    kernel: Callable[..., None]
    arguments: tuple[Any, ...]
    resident_blocks = 1

    def __call__(self, blocks: range, *integers: int) -> None:
        for block in blocks:
            try:
                self.kernel(block, *(view(argument, block) for argument in self.arguments), *integers)
            except TypeError as error:
                if re.search(FLOAT_FAULTS, str(error)):
                    frames = reversed(traceback.extract_tb(error.__traceback__))
                    raise float_error([(frame.filename, frame.lineno or 0) for frame in frames]) from error
                raise


def view(argument: Any, block: int) -> Any:
    """Return an argument as a block sees it.

    Memory views of the arrays yield Python integers, which do not wrap at 32 bits as NumPy's scalars would, and they
    refuse a value that does not fit.
    """
    if isinstance(argument, Array):
        return argument.owner.data if argument.writable else argument.owner.data.toreadonly()
    if isinstance(argument, Flattened):
        return view(argument.argument, block)
    if isinstance(argument, Workspace):
        return _view_row(argument.layout.record, argument, block)
    if isinstance(argument, tuple):
        return type(argument)(*(view(field, block) for field in argument))
    return int(argument)


def _view_row(part: Any, workspace: Workspace, block: int) -> Any:
    if isinstance(part, Buffer):
        if part.on_chip:
            return np.empty(part.length, part.dtype).data
        offset = (block >> workspace.sharing_bits) * workspace.layout.row_bytes + workspace.layout.offsets[part]
        return np.frombuffer(workspace.memory.owner, part.dtype, part.length, offset).data
    return type(part)(*(_view_row(field, workspace, block) for field in part))
