"""Counts what a step issues, alone and in a team, and turns that into a depth by a model of a T4."""

from typing import NamedTuple

import numpy as np

from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.engine.budget import Budget
from agileopt.experiments.scaling import COOPERATING
from agileopt.gpu.backend import CudaBackend
from agileopt.solving import api
from tests.ptx.device import ExecutorDevice
from tests.ptx.lanes import workload

TEAM = 16
EPOCH = ("propose_changes", "review_teams", "arbitrate", "commit_changes")
HERTZ, INSTRUCTION_CYCLES, L1_CYCLES, L2_CYCLES, NODE_SECONDS = 1.59e9, 4, 40, 260, 0.8e-6
SECONDS = 0.1


class StepCost(NamedTuple):
    label: str
    mean: np.ndarray  # warp instructions and global loads, for each run and step
    longest: np.ndarray  # the same of the block that each launch waits for
    nodes: int  # of an epoch's graph

    @property
    def depths(self):
        instructions, loads = self.longest
        seconds = (
            (INSTRUCTION_CYCLES * instructions + latency * loads) / HERTZ + self.nodes * NODE_SECONDS
            for latency in (L2_CYCLES, L1_CYCLES)
        )
        return [int(float(f"{SECONDS / one:.2g}")) for one in seconds]


def step_costs(name):
    instance, steps = workload(name)
    for runs in (1, TEAM) if name.partition(":")[0] in COOPERATING else (1,):
        device, kernels = ExecutorDevice(runs), EPOCH if runs > 1 else ("improve_runs",)
        api.solve_on(CudaBackend(device), CpuBackend(1), instance, Budget(None, runs, steps, runs))
        launches = [counts for kernel in kernels for counts in device.longest_blocks[kernel]]
        yield StepCost(
            f"team of {runs}" if runs > 1 else "alone",
            sum(device.counts[kernel][:2] for kernel in kernels) / (runs * steps),
            np.sum(launches, axis=0) / steps,
            len(launches) // steps if runs > 1 else 0,
        )
