"""The real host code and the real PTX, with the executor in the device's place."""

import re
import runpy
from itertools import product

import pytest

import agileopt
from agileopt import registry
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.engine import wave
from agileopt.engine.budget import Budget
from agileopt.gpu.backend import CudaBackend
from agileopt.gpu.program import _assemble, without_unused_parameters
from agileopt.machine import diagnostics
from agileopt.solving import api
from tests.helpers import ROOT, WAREHOUSES, every_search
from tests.ptx.assembler import CAPABILITIES, programs, usage
from tests.ptx.device import ExecutorDevice

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("cuda_compiler")]
every_width = pytest.mark.parametrize("width", [32, 128])
CPU = CpuBackend(2)
EXTENSION_BYTES = 128  # left for a further rule, such as omnichannel routing's stock


def solve(device, budget):
    backend = CudaBackend(device) if device else CPU
    return api.solve_on(backend, CPU, agileopt.read("uflp", WAREHOUSES), budget)


@every_search
@every_width
def test_a_solve_equals_cpu_bit_for_bit(problem, width):
    device = ExecutorDevice(backwards=width == 128)
    # The wider block adds only the meetings of its warps, and takes four times as long to execute.
    shorter = width // 32
    budgets = Budget(None, 3, 400 // shorter, team_size=1), Budget(None, 11, 60 // shorter, team_size=8)
    for case, budget in product(diagnostics.cases(problem, with_costly=width == 32), budgets):
        if width == 32 or "futures" not in case.options:  # a batch's entry is tested at both widths below
            on_gpu, on_cpu = (case.solve(backend, CPU, budget) for backend in (CudaBackend(device, width), CPU))
            assert on_gpu.solution == on_cpu.solution, (case.label, budget)
    assert device.counts["restart_runs"][0] > 0


@every_search
@every_width
def test_waves_of_more_runs_than_the_reduction_has_lanes_equal_cpu(problem, width, monkeypatch):
    monkeypatch.setattr(wave, "LEAST_RUNS", 1)
    capacity, case = width + wave.ISLAND, next(diagnostics.cases(problem))
    device, budget = ExecutorDevice(resident_blocks=capacity // 2), Budget(None, capacity + 21, 4, team_size=1)
    assert case.solve(CudaBackend(device, width), CPU, budget).solution == case.solve(CPU, CPU, budget).solution
    assert {entry[2] for entry in device.log if entry[:2] == ("launch", "improve_runs")} == {capacity, 21}


@every_search
@every_width
def test_every_kernel_ships_within_128_registers_and_spills_few_words(problem, width):
    for label, program in programs(problem, width):
        assert 8 * len(program.passed_words()) <= 4096 - EXTENSION_BYTES, label  # what every CUDA device takes
        size = len(program.ptx())  # the linker takes about 7 s for a megabyte
        for capability in CAPABILITIES[: (5 if size < 100_000 else 1) if width == 32 else int(size < 500_000)]:
            used, most_spilled = usage(program, capability), 1280 if "(costly)" in label else 288
            assert 0 < used.registers <= 128 and used.spilled_bytes <= most_spilled, (label, capability, used)


def test_a_launch_passes_only_the_words_that_are_read_and_the_next_ones():
    names = [f"agileopt_entry_param_{number}" for number in range(12)]
    listed = ",".join(f"\n\t.param .u64 {name}" for name in names)
    trimmed = without_unused_parameters(f".entry agileopt_entry({listed}\n)\n{{ ld [{names[1]}]; ld [{names[11]}]; }}")
    assert re.findall(r"\.param \.u64 \w+_(\d+)", trimmed) == ["1", "2", "11"] and trimmed.count(",") == 2


def test_the_backends_own_assembler_makes_machine_code():
    _, program = programs("uflp", 32)[0]
    assert program.cubin("86").startswith(b"\x7fELF")
    with pytest.raises(agileopt.BackendError, match="sm_11"):
        program.cubin("11")


def test_a_refused_link_keeps_the_linkers_log():
    ptx = re.sub(r"\.version \S+", ".version 99.9", programs("uflp", 32)[0][1].ptx())
    with pytest.raises(agileopt.BackendError, match=r"(?s)the linker's log: .*99\.9"):
        _assemble(ptx, "75")


LARGE = {
    "display": {"items": 20_000, "pairs": 50, "tables": 20, "periods": 6},
    "uflp": {"customers": 20_000},
    "iov": {"side": 40, "periods": 20},
    "vrp": {"stops": 5000},
    "ocvrp": {"stores": 100, "customers": 900},
    "tpp": {"markets": 1000, "products": 500},
    "flowshop": {"jobs": 300},
}


@pytest.mark.parametrize("method", ["best", "paper"])
@every_search
def test_no_launch_issues_twenty_million_instructions_for_a_run(problem, method):
    """A round is sized by the clock, from one step up, so one step and one slice are what must be bounded."""
    sizes = {**LARGE[problem], **({"periods": 1} if (problem, method) == ("iov", "paper") else {})}  # each is a search
    instance, device = agileopt.read(problem, agileopt.generate(problem, **sizes)), ExecutorDevice()
    budget = Budget(None, 1, 1)
    found = api.solve_on(CudaBackend(device), CPU, instance, budget, method=method)
    longest = {kernel: max(launches)[0] for kernel, launches in device.longest_blocks.items()}
    assert max(longest.values()) < 20_000_000, longest
    assert found.solution == api.solve_on(CPU, CPU, instance, budget, method=method).solution


def test_a_problem_from_outside_the_package_equals_cpu(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    runpy.run_path(str(ROOT / "examples" / "knapsack.py"))
    assert diagnostics.disagreements("knapsack", CudaBackend(ExecutorDevice()), CPU, CPU, Budget(None, 3, 30)) == []


def test_a_round_is_a_few_launches_and_one_small_copy():
    solve(device := ExecutorDevice(), Budget(None, 4, 300, team_size=1))
    first_launch = next(index for index, entry in enumerate(device.log) if entry[0] == "launch")
    *rounds, last = "".join(entry[0][0] for entry in device.log[first_launch:]).split("r")
    assert last == "" and set(rounds) <= {"", "l", "ll", "lll"}
    assert {entry[1] for entry in device.log[:-1] if entry[0] == "read"} == {8}


@pytest.mark.parametrize(
    ("problem", "sizes", "budget", "width"),
    [
        ("uflp", {"facilities": 12}, {"runs": 3, "steps": 2}, 128),
        ("uflp", {"facilities": 12}, {"runs": 6, "steps": 2, "team_size": 4}, 32),
        ("ocvrp", {"stores": 3, "customers": 6}, {"runs": 3, "steps": 2, "team_size": 1}, 32),
    ],
)
def test_many_instances_equal_cpu_in_as_many_launches_as_a_few(problem, sizes, budget, width, monkeypatch):
    instances, launches = [agileopt.read(problem, agileopt.generate(problem, seed, **sizes)) for seed in range(12)], []
    expected = [agileopt.solve(instance, **budget).solution for instance in instances]
    for count in 2, 12:
        device = ExecutorDevice()
        monkeypatch.setattr(registry, "open_backends", lambda *_, device=device: (CudaBackend(device, width), CPU))
        assert [result.solution for result in agileopt.solve_many(instances[:count], **budget)] == expected[:count]
        launches.append(sum(entry[0] == "launch" for entry in device.log))
    assert launches[0] == launches[1] < 100


def test_a_time_limit_fills_the_device():
    assert solve(ExecutorDevice(resident_blocks=24), Budget(0.0, None, None, team_size=1)).stats["runs"] == 24


@pytest.mark.parametrize("memory", [400_000, 210_000])
def test_running_out_of_memory_shrinks_the_wave_and_keeps_the_result(memory):
    device, budget = ExecutorDevice(memory=memory, claimed_free=1 << 30), Budget(None, 100, 8, team_size=1)
    assert solve(device, budget).solution == solve(None, budget).solution
    assert any(entry[0] == "refuse" for entry in device.log)


def test_free_memory_bounds_the_wave(monkeypatch):
    monkeypatch.setattr(wave, "is_small", lambda size: False)
    device = ExecutorDevice(resident_blocks=5000, memory=400_000)
    assert 1 < solve(device, Budget(0.0, None, None, team_size=1)).stats["runs"] < 100
    assert not any(entry[0] == "refuse" for entry in device.log)


@pytest.mark.parametrize("memory", [100, 8000])
def test_an_instance_that_the_device_cannot_hold_is_refused(memory):
    with pytest.raises(agileopt.InputError, match="backend cuda"):
        solve(ExecutorDevice(memory=memory), Budget(None, 4, 8))


@pytest.mark.gpu
@every_search
def test_a_real_gpu_equals_cpu_bit_for_bit(problem):
    backend, host = registry.open_backends("cuda")
    for budget in *diagnostics.COMPARED_BUDGETS, Budget(None, 3000, 20):
        assert diagnostics.disagreements(problem, backend, host, host, budget) == []
    print(problem, {one.name: diagnostics.runs_per_second(problem, one, host) for one in (backend, host)})
