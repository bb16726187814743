import os
import subprocess
import sys

import pytest

from agileopt.machine import diagnostics
from tests.helpers import ROOT, every_search


@pytest.mark.slow
@every_search
def test_the_cuda_simulator_agrees_with_cpu(problem, cuda_compiler):
    diagnostics.warm_up(problem, "cpu", None, None)
    command = [sys.executable, "-m", "tests.gpu.simulator", problem]
    done = subprocess.run(
        command, cwd=ROOT, env={**os.environ, "NUMBA_ENABLE_CUDASIM": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0 and set(done.stdout.splitlines()) == {"agrees"}, done.stderr
