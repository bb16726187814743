"""Counts what one run issues at width 1 and at width 32."""

from typing import NamedTuple

import agileopt
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.engine.budget import Budget
from agileopt.gpu.backend import CudaBackend
from agileopt.solving import api
from tests.ptx.device import ExecutorDevice

# What to generate, and the steps to take, by problem and variant. A problem that is not listed gets its default instance.
WORKLOADS = {
    "uflp": ({"customers": 1000}, 5000),
    "ocvrp": ({"stores": 25, "customers": 150}, 1000),
    "display": ({"items": 1000, "tables": 5}, 60),
    "iov": ({"side": 16}, 1000),
    "vrp": ({"stops": 500}, 1000),
    "vrp:windows": ({"stops": 300, "rules": "windows"}, 1000),
    "tpp": ({"markets": 250, "products": 200}, 100),
    "flowshop": ({"jobs": 60, "stages": 5}, 200),
}


class LaneUse(NamedTuple):
    phase: str
    serial_instructions: int
    warp_instructions: int
    sectors_per_load: float

    @property
    def speedup(self):
        return self.serial_instructions / self.warp_instructions


def workload(name):
    problem = name.partition(":")[0]
    options, steps = WORKLOADS.get(name, ({}, 1000))
    return agileopt.read(problem, agileopt.generate(problem, **options)), steps


def lane_use(name):
    instance, steps = workload(name)
    phases = {
        "paper": {"construction (paper)": "construct_runs"},
        "best": {"construction (best)": "construct_runs", f"improvement ({steps:,} steps)": "improve_runs"},
    }
    for method, kernels in phases.items():
        serial, warp = ExecutorDevice(), ExecutorDevice()
        budget = Budget(None, 2 if method == "paper" else 1, steps)  # the paper's first run is the greedy one
        one, other = (
            api.solve_on(CudaBackend(device, width), CpuBackend(1), instance, budget, method=method)
            for device, width in ((serial, 1), (warp, 32))
        )
        assert one.solution == other.solution
        for phase, kernel in kernels.items():
            instructions, loads, sectors = warp.counts[kernel][:3].tolist()
            yield LaneUse(
                phase, int(serial.counts[kernel][0]) // budget.runs, instructions // budget.runs, sectors / loads
            )
