"""The lines behind the seam, against a stand-in for CuPy, and the messages when there is no GPU."""

import json
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import agileopt
from agileopt import registry
from agileopt.gpu import backend, device, program, toolkit
from tests.helpers import ROOT, WAREHOUSES


class CudaError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"status {status}")
        self.status = status


@pytest.fixture
def cupy(monkeypatch):
    fake = mock.MagicMock()
    fake.cuda.runtime.CUDARuntimeError = fake.cuda.driver.CUDADriverError = CudaError
    fake.cuda.Device.return_value.__exit__.return_value = False
    fake.cuda.runtime.driverGetVersion.return_value = 13000
    fake.cuda.runtime.getDeviceCount.return_value = 2
    fake.cuda.runtime.getDeviceProperties.return_value = {
        "name": b"Card",
        "major": 8,
        "minor": 6,
        "multiProcessorCount": 10,
        "totalGlobalMem": 8e9,
    }
    runtime = fake.cuda.runtime
    runtime.getDevice.return_value, fake.cuda.driver.ctxGetCurrent.return_value = 0, 0
    runtime.setDevice.side_effect = lambda index: runtime.getDevice.configure_mock(return_value=index)
    runtime.memGetInfo.return_value, fake.get_default_memory_pool().free_bytes.return_value = (1 << 30, 1 << 30), 0
    fake.cuda.Stream.side_effect = lambda **_: mock.MagicMock(**{"__exit__.return_value": False})
    fake.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor.return_value = 16
    fake.empty.return_value.data.ptr = 256
    fake.versions = dict(PACKAGES)
    monkeypatch.setitem(sys.modules, "cupy", fake)
    monkeypatch.setattr(toolkit, "has_driver", lambda: True)
    monkeypatch.setattr(toolkit, "find_spec", lambda name: True)
    monkeypatch.setattr(toolkit, "version_of", lambda name: fake.versions.get(name, ()))
    monkeypatch.setattr(program.Program, "cubin", lambda self, capability: capability.encode())
    monkeypatch.setattr(program.Program, "passed_words", lambda self: (0,))
    for cached in registry._cuda_fault, backend._open_card:
        cached.cache_clear()
    yield fake
    for cached in registry._cuda_fault, backend._open_card:
        cached.cache_clear()


def installed(**versions):
    return lambda cupy, patch: cupy.versions.update({name.replace("_", "-"): one for name, one in versions.items()})


PACKAGES = {
    "numba": (0, 68),
    "numba-cuda": (0, 30, 4),
    "cuda-bindings": (13, 5),
    "nvidia-nvvm": (13, 5),
    "cupy-cuda13x": (14, 2),
}
NO_GPU = {
    "there is no NVIDIA driver": lambda cupy, patch: patch.setattr(toolkit, "has_driver", lambda: False),
    'pip install ".[cuda]"': lambda cupy, patch: patch.setattr(toolkit, "find_spec", lambda name: None),
}
OBSTACLES = {
    **NO_GPU,
    "numba-cuda is 0.22.2": installed(numba_cuda=(0, 22, 2)),
    'pip install ".[cuda12]"': installed(numba_cuda=(0, 22, 2), cupy_cuda13x=(), cupy_cuda12x=(13, 6)),
    "numba is 0.61": installed(numba=(0, 61)),
    "overwrite each other": installed(cupy_cuda12x=(13, 6)),
    "nvJitLink 13.0 refuses the PTX of NVVM 13.5": installed(nvidia_nvjitlink=(13, 0, 88)),
    "CuPy does not load": lambda cupy, patch: patch.setitem(sys.modules, "cupy", None),
    "supports CUDA 12.4": lambda cupy, patch: cupy.cuda.runtime.driverGetVersion.configure_mock(return_value=12040),
    "status 100": lambda cupy, patch: cupy.cuda.runtime.getDeviceCount.configure_mock(side_effect=CudaError(100)),
    "capability 66": lambda cupy, patch: cupy.cuda.runtime.getDeviceProperties.return_value.update(major=6),
    "no memory free": lambda cupy, patch: cupy.cuda.runtime.memGetInfo.configure_mock(side_effect=CudaError(2)),
}


@pytest.mark.parametrize("message", OBSTACLES)
def test_without_a_working_gpu_auto_falls_back_and_the_rest_say_why(message, cupy, monkeypatch, cli):
    agileopt.solve(agileopt.read("uflp", WAREHOUSES), runs=1, steps=1, backend="cpu")
    OBSTACLES[message](cupy, monkeypatch)
    answer = cli("solve", "uflp", WAREHOUSES, "--runs", 1, "--json").json
    assert answer["stats"]["backend"] == "cpu" and (message in str(answer["warnings"])) == (message not in NO_GPU)
    assert message in cli("info").out
    assert cli("solve", "uflp", WAREHOUSES, "--backend", "cuda").refuses(message)


def test_auto_takes_a_working_gpu_of_either_cuda(cupy, cli):
    cupy.versions = {"numba": (0, 68), "numba-cuda": (0, 30, 4), "cuda-bindings": (12, 9), "cupy-cuda12x": (13, 6)}
    cupy.cuda.runtime.driverGetVersion.return_value = 12040
    assert registry.open_backends("auto")[0].name == "cuda"
    assert "1: Card, 8 GB" in cli("info").out
    assert cli("solve", "uflp", WAREHOUSES, "--device", 2).refuses("there is no GPU 2")


def test_the_first_card_is_chosen_again_only_if_the_caller_was_using_it(cupy):
    chosen = cupy.cuda.runtime.setDevice
    registry.open_backends("auto", device=1)[0].free_bytes()
    assert chosen.call_args_list == [mock.call(1)] and not cupy.cuda.Device.called
    cupy.cuda.runtime.getDevice.return_value, cupy.cuda.driver.ctxGetCurrent.return_value = 0, 1234
    registry.open_backends("auto", device=1)[0].free_bytes()
    assert chosen.call_args_list[-2:] == [mock.call(1), mock.call(0)]


def test_solves_at_once_have_a_stream_each_and_later_ones_use_them_again(cupy):
    cards = [registry.open_backends("cuda")[0].device for _ in range(2)]
    streams = {card._stream for card in cards}
    cards[0].launch(mock.Mock(), 1, 32, ())
    assert len(streams) == 2 and [card._stream.__enter__.called for card in cards] == [True, False]
    cards.clear()
    assert registry.open_backends("cuda")[0].device._stream in streams


def test_a_graph_is_captured_apart_from_the_stream_that_replays_it(cupy):
    card, function = registry.open_backends("cuda")[0].device, mock.Mock()
    graph = card.capture(lambda: card.launch(function, 1, 32, ()))
    assert function.called and not card._stream.__enter__.called
    card.replay(graph, 3)
    assert graph.launch.call_count == 3 and card._stream.__enter__.called


def test_a_kernel_is_loaded_once_for_the_cards_capability_and_sized_by_its_occupancy(cupy):
    card, kernel = device.CupyDevice(device.Card(0)), program.Program(print, (), 32)
    function, resident = card.load(kernel)
    assert card.load(kernel) == (function, resident) and resident == 160
    cupy.cuda.Module.return_value.load.assert_called_once_with(b"86")
    function.side_effect = CudaError(700)
    with pytest.raises(agileopt.BackendError, match="the GPU failed"):
        card.launch(function, 5, 32, (np.int64(1),))
    function.assert_called_once_with((5,), (32,), (1,))


FAULTS = {
    "status 218": lambda cupy: cupy.cuda.Module.return_value.load.configure_mock(side_effect=CudaError(218)),
    "status 719": lambda cupy: cupy.cuda.Module().get_function().configure_mock(side_effect=CudaError(719)),
    "no such call": lambda cupy: cupy.cuda.Event.configure_mock(side_effect=AttributeError("no such call")),
    "backend cuda": lambda cupy: cupy.empty.configure_mock(side_effect=MemoryError()),
}


@pytest.mark.parametrize("budget", [{"runs": 4, "steps": 50}, {"time_limit": 0.3}], ids=["work", "time"])
@pytest.mark.parametrize("cause", FAULTS)
def test_a_card_that_fails_once_open_leaves_the_solve_to_the_cpu(cause, budget, cupy):
    FAULTS[cause](cupy)
    instance = agileopt.read("uflp", WAREHOUSES)
    result = agileopt.solve(instance, **budget)
    assert result.feasible and cause in result.warnings[0] and cause in result.summary()
    assert "runs" not in budget or result.solution == agileopt.solve(instance, backend="cpu", **budget).solution
    with pytest.raises((agileopt.BackendError, agileopt.InputError), match=cause):
        agileopt.solve(instance, backend="cuda", **budget)


def test_the_report_of_a_failing_card_says_so_and_still_times_the_cpu(cupy, cli, tmp_path):
    FAULTS["status 218"](cupy)
    assert cli("selftest", "uflp", "--report", tmp_path / "card.md").code == 1
    report = (tmp_path / "card.md").read_text()
    assert "- uflp: FAILED" in report and "| uflp | cpu | 0.1 |" in report and "The CPU searched alone" in report


@pytest.mark.slow
def test_the_notebook_installs_the_fitting_extra_and_prints_the_report(tmp_path, monkeypatch, capsys):
    run, installs, scope = subprocess.run, [], {}
    monkeypatch.setattr(
        subprocess, "run", lambda words, **how: installs.append(words) if "pip" in words else run(words, **how)
    )
    monkeypatch.chdir(tmp_path)
    for cell in json.loads((ROOT / "examples" / "colab.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), scope)
            scope["PROBLEMS"] = ["uflp"]
    report = capsys.readouterr().out
    assert "Passed." in report and "- uflp: identical" in report and "| uflp | cpu | 1 |" in report
    assert installs[0][-1].endswith("[cuda12]" if toolkit.version_of("cupy-cuda12x") else "[cuda]")


def test_the_real_cupy_has_everything_that_the_seam_names():
    cuda = pytest.importorskip("cupy").cuda
    assert cuda.Module.load and cuda.Module.get_function and cuda.Function.ptr and cuda.Graph.launch
    assert cuda.runtime.getDevice and cuda.runtime.setDevice and cuda.driver.ctxGetCurrent and cuda.Stream.begin_capture
    assert cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor and cuda.driver.CUDADriverError
    assert cuda.runtime.CUDARuntimeError(2).status == 2 and cuda.runtime.memGetInfo and cuda.runtime.getDeviceProperties
    assert issubclass(cuda.memory.OutOfMemoryError, MemoryError)
