"""usage: python -m tests.ptx registers|lanes|steps [PROBLEM ...]

`lanes` and `steps` also take a variant, such as vrp:windows.
"""

import sys

from agileopt import registry
from tests.ptx.assembler import CAPABILITIES, programs, usage
from tests.ptx.lanes import lane_use
from tests.ptx.steps import step_costs


def registers(problems):
    print("Registers / bytes spilled / bytes of shared memory")
    print(f"{'':44}", *(f"sm_{name}".rjust(12) for name in CAPABILITIES))
    for problem in problems:
        for width in 32, 128:
            for label, program in programs(problem, width):
                usages = ["/".join(map(str, usage(program, name))) for name in CAPABILITIES]
                print(f"{problem:10}{label:30}{width:4}", *(f"{one:>12}" for one in usages), flush=True)


def lanes(problems):
    print(f"{'':42}{'width 1':>14}{'width 32':>14}{'speed-up':>10}{'sectors/load':>14}")
    for problem in problems:
        for use in lane_use(problem):
            counts = f"{use.serial_instructions:14,}{use.warp_instructions:14,}"
            print(f"{problem:12}{use.phase:30}{counts}{use.speedup:10.1f}{use.sectors_per_load:14.1f}", flush=True)


def steps(problems):
    print(f"{'':24}{'instructions':>14}{'loads':>8}{'of longest':>14}{'loads':>8}   depth in 0.1 s on a T4, by a model")
    for problem in problems:
        for cost in step_costs(problem):
            counts = "".join(f"{instructions:14,.0f}{loads:8,.0f}" for instructions, loads in (cost.mean, cost.longest))
            print(f"{problem:12}{cost.label:12}{counts}   {cost.depths[0]:,} to {cost.depths[1]:,}", flush=True)


COMMANDS = {"registers": registers, "lanes": lanes, "steps": steps}
if len(sys.argv) < 2 or sys.argv[1] not in COMMANDS:
    sys.exit(__doc__)
COMMANDS[sys.argv[1]](sys.argv[2:] or [name for name in registry.problem_names() if name != "shelf"])
