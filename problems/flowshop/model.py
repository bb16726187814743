"""A flow shop instance. Node 0 is the factory."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance

MAX_JOBS, MAX_STAGES, MAX_NODES = 2000, 50, 2001
TOLERANCE = 1e-9  # relative; decimals that add up to a limit exactly may pass it by this much as doubles


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "flowshop"

    machines: tuple[int, ...]
    times: NDArray[np.float64]  # [job, stage]
    volumes: NDArray[np.float64]
    customers: NDArray[np.intp]
    capacity: float
    travel: NDArray[np.float64]  # [from, to]; infinite where there is no way
    job_names: tuple[str, ...] | None = None
    node_names: tuple[str, ...] | None = None
    stage_names: tuple[str, ...] | None = None

    def job_name(self, job: int) -> str:
        return (self.job_names and self.job_names[job]) or f"job {job}"

    def node_name(self, node: int) -> str:
        return (self.node_names and self.node_names[node]) or (f"customer {node}" if node else "factory")

    def stage_name(self, stage: int) -> str:
        return (self.stage_names and self.stage_names[stage]) or f"stage {stage}"


def require_size(origin: str, jobs: int, stages: int, nodes: int) -> None:
    for count, most, what in (jobs, MAX_JOBS, "jobs"), (stages, MAX_STAGES, "stages"), (nodes, MAX_NODES, "places"):
        if not 1 <= count <= most:
            raise InputError(
                f"{origin}: " + (f"{count:,} {what} are past the limit of {most:,}" if count else f"has no {what}")
            )
