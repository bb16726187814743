"""The lines behind the seam, against a stand-in for CuPy, and the messages when there is no GPU."""

import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import agileopt
from agileopt import registry
from agileopt.gpu import backend, device
from tests.helpers import WAREHOUSES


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
    monkeypatch.setitem(sys.modules, "cupy", fake)
    monkeypatch.setattr(device, "_has_driver", lambda: True)
    monkeypatch.setattr(device, "find_spec", lambda name: True)
    for cached in registry.why_no_cuda, backend._open_device:
        cached.cache_clear()
    yield fake
    for cached in registry.why_no_cuda, backend._open_device:
        cached.cache_clear()


OBSTACLES = {
    "there is no NVIDIA driver": lambda cupy, patch: patch.setattr(device, "_has_driver", lambda: False),
    'pip install ".[cuda]"': lambda cupy, patch: patch.setattr(device, "find_spec", lambda name: None),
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
    assert cli("solve", "uflp", WAREHOUSES, "--runs", 1, "--json").json["stats"]["backend"] == "cpu"
    assert message in cli("info").out
    assert cli("solve", "uflp", WAREHOUSES, "--backend", "cuda").refuses(message)


def test_auto_takes_a_working_gpu_and_device_picks_the_card(cupy, cli):
    assert registry.open_backends("auto")[0].name == "cuda"
    registry.open_backends("auto", device=1)
    cupy.cuda.Device.assert_called_with(1)
    assert "1: Card, 8 GB" in cli("info").out
    assert cli("solve", "uflp", WAREHOUSES, "--device", 2).refuses("there is no GPU 2")


def test_a_kernel_is_loaded_for_the_cards_capability_and_sized_by_its_occupancy(cupy):
    cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor.return_value = 16
    card = device.CupyDevice(0)
    function, resident = card.load(SimpleNamespace(cubin=str.encode, width=32))
    cupy.cuda.Module.return_value.load.assert_called_once_with(b"86")
    assert resident == 160
    function.side_effect = CudaError(700)
    with pytest.raises(agileopt.BackendError, match="the GPU failed"):
        card.launch(function, 5, 32, (np.int64(1),))
    function.assert_called_once_with((5,), (32,), (1,))


def test_the_real_cupy_has_everything_that_the_seam_names():
    cuda = pytest.importorskip("cupy").cuda
    assert cuda.Module.load and cuda.Module.get_function and cuda.Function.ptr and cuda.Device.__enter__
    assert cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor and cuda.driver.CUDADriverError
    assert cuda.runtime.CUDARuntimeError(2).status == 2 and cuda.runtime.memGetInfo and cuda.runtime.getDeviceProperties
    assert issubclass(cuda.memory.OutOfMemoryError, MemoryError)
