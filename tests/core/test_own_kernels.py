"""A float in a kernel of one's own is named as such, on every backend."""

import inspect
from typing import NamedTuple

import numpy as np
import pytest

import agileopt
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from agileopt.cpu_fallback.numpy_backend import NumpyBackend
from agileopt.engine.budget import Budget
from agileopt.engine.interrupt import Interrupt
from agileopt.gpu.backend import CudaBackend
from agileopt.kernel import Buffer, atomic_add, below, pack, publish
from agileopt.problem import Engine, Search
from tests.ptx.device import ExecutorDevice


class Data(NamedTuple):
    values: object
    factor: int


class State(NamedTuple):
    best: object


def stores(data, state, stream, run):
    state.best[0] = data.values[1] / 2


def publishes(data, state, stream, run):
    publish(state.best, 0, data.values[1] * 0.5)


def indexes(data, state, stream, run):
    publish(state.best, 0, data.values[data.factor / 2])


def packs(data, state, stream, run):
    publish(state.best, 0, pack(data.values[1] / 2, 0))


def adds(data, state, stream, run):
    atomic_add(state.best, 0, data.values[1] / 2)


def draws(data, state, stream, run):
    publish(state.best, 0, below(stream, data.values[1] / 2))


def rounds_by_itself(data, state, stream, run):
    publish(state.best, 0, int(data.values[1] * 0.5))


def report(data, state):
    return state.best[0]


def reports_a_float(data, state):
    return state.best[0] / 2


@pytest.fixture(params=["numpy", "cpu", pytest.param("cuda", marks=pytest.mark.slow)])
def run(request):
    host = NumpyBackend() if request.param == "numpy" else CpuBackend(1)
    if request.param == "cuda":
        request.getfixturevalue("cuda_compiler")
    backend = CudaBackend(ExecutorDevice()) if request.param == "cuda" else host

    def run_search(construct, report=report, factor=2):
        state = State(Buffer(np.int32, 1))
        search = Search(Data(np.array([3, 7]), factor), state, state.best, construct, report)
        return Engine(backend, host, Budget(None, 1, 0), 0, Interrupt()).run(search).score

    run_search.names_lines = request.param != "cuda"  # whose compiler does not tell them
    return run_search


REFUSALS = TypeError, agileopt.BackendError


@pytest.mark.parametrize("construct", [stores, publishes, indexes, packs, adds, draws])
def test_a_float_in_place_of_an_integer_is_refused_with_its_line(run, construct):
    line = inspect.getsourcelines(construct)[1] + 1
    place = f"test_own_kernels.py, line {line}" if run.names_lines else "backend cpu names the line"
    with pytest.raises(REFUSALS, match=rf"a float where an integer belongs \(.*{place}\)"):
        run(construct)


def test_a_score_that_is_a_float_is_refused(run):
    with pytest.raises(REFUSALS, match=r"a float where an integer belongs .*(`report`|backend cpu)"):
        run(rounds_by_itself, reports_a_float)


def test_a_float_in_the_data_is_refused(run):
    with pytest.raises(TypeError, match=r"not float\. Kernels decide by integers"):
        run(rounds_by_itself, factor=0.5)


def test_a_float_that_the_kernel_rounds_is_no_fault(run):
    assert run(rounds_by_itself) == 3
