"""Nothing can interrupt a kernel, so each of its open-ended loops has to say why it ends."""

import ast
import re

from tests.helpers import ROOT

KERNELS = (
    *("problems/*/kernels.py", "problems/*/kernels/**/*.py", "problems/vrp/search/*/*.py"),
    *("core/kernel/*.py", "core/engine/kernels.py", "core/engine/epochs.py", "core/engine/replicas.py"),
)
PLAIN_ENDS = re.compile(r"[!>]=? DEPOT|effort > 0")  # it follows a route, or spends a launch's effort


def unexplained_loops(source):
    lines = source.splitlines()
    for loop in ast.walk(ast.parse(source)):
        if isinstance(loop, ast.While) and not PLAIN_ENDS.search(ast.unparse(loop.test)):
            nearby = "".join(lines[max(0, loop.lineno - 2) : loop.lineno])
            if "# ends: " not in nearby.lower():
                yield loop.lineno


def test_a_loop_without_a_reason_is_found():
    source = "while a:  # ends: b\n  pass\nwhile node != DEPOT:\n  pass\nwhile True:\n  pass"
    assert list(unexplained_loops(source)) == [5]


def test_every_loop_in_a_kernel_says_why_it_ends():
    paths = [path for pattern in KERNELS for path in ROOT.glob(pattern)]
    assert len(paths) > 50
    assert not [f"{path}:{line}" for path in paths for line in unexplained_loops(path.read_text())]
