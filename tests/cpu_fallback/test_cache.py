import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import sys
import numpy as np
from agileopt.cpu_fallback.cpu_backend import CpuBackend
from callee import helper

def kernel(block, out):
    out[0] = helper()

backend = CpuBackend(1)
out = backend.allocate(np.int64, 1)
backend.bind(kernel, out)(range(1))
print(backend.download(out)[0], "compiled" if "numba" in sys.modules else "cached")
"""


@pytest.fixture
def run(write, tmp_path):
    write("ANSWER = 1\n", "constants.py")
    write("from constants import ANSWER\ndef helper():\n    return ANSWER\n", "callee.py")
    environment = {**os.environ, "AGILEOPT_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-B", write(PROGRAM, "program.py")]
    return lambda: subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()


def test_an_edit_to_any_file_that_a_kernel_reaches_compiles_it_anew(run, write):
    assert [run(), run()] == ["1 compiled", "1 cached"]
    write("ANSWER = 2\n", "constants.py")
    assert run() == "2 compiled"
    write("def helper():\n    return 3\n", "callee.py")
    assert [run(), run()] == ["3 compiled", "3 cached"]


def test_a_damaged_entry_is_built_anew(run, tmp_path):
    run()
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_bytes(entry.read_bytes()[:-50])
    assert [run(), run()] == ["1 compiled", "1 cached"]


def test_an_unusable_cache_folder_falls_back_to_a_temporary_one(run, write):
    write("a file in the folder's place", "cache")
    assert [run(), run()] == ["1 compiled", "1 cached"]


def test_threads_that_begin_at_once_in_a_new_process_all_solve():
    program = (
        "import agileopt; from concurrent.futures import ThreadPoolExecutor\n"
        "solve = lambda seed: agileopt.solve(agileopt.read('uflp', agileopt.generate('uflp', seed)), runs=2, steps=200)\n"
        "print(sum(result.feasible for result in ThreadPoolExecutor(16).map(solve, range(16))))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "16\n"
