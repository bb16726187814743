"""Rules for kernels' source: each open-ended loop says why it ends, and all lanes meet at one call."""

import ast
import dis
import re
import sys
from collections import Counter
from types import CodeType

import pytest

from tests.helpers import ROOT

KERNELS = (
    *("problems/*/kernels.py", "problems/*/kernels/**/*.py", "problems/vrp/search/*/*.py"),
    *("core/kernel/*.py", "core/engine/kernels.py", "core/engine/epochs.py", "core/engine/replicas.py"),
)
MEETING = re.compile(r"sync|block_\w+|ballot|shuffle_\w+|barrier")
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


def copied_meetings(source):
    """Python 3.12 copies a function's short last block into each branch before it. Lanes would then meet at different calls."""
    tree, codes = ast.parse(source), [compile(source, "kernel", "exec")]
    in_tests = {id(one) for loop in ast.walk(tree) if isinstance(loop, ast.While) for one in ast.walk(loop.test)}
    calls = (one for one in ast.walk(tree) if isinstance(one, ast.Call) and id(one) not in in_tests)
    meetings = {(call.lineno, call.col_offset) for call in calls if MEETING.fullmatch(ast.unparse(call.func))}
    for code in codes:
        codes += [one for one in code.co_consts if isinstance(one, CodeType)]
        counts = Counter(one.positions for one in dis.get_instructions(code) if one.opname == "CALL")
        yield from (at.lineno for at, count in counts.items() if count > 1 and (at.lineno, at.col_offset) in meetings)


@pytest.mark.skipif(sys.version_info[:2] != (3, 12), reason="it is Python 3.12's habit; make test-roads runs it")
def test_no_meeting_of_the_lanes_is_copied_into_branches():
    assert list(copied_meetings("def f(a):\n  return block_min(1 if a else 2)")) == [2]
    paths = [
        path
        for folder in ("problems", "core/engine", "core/kernel", "gpu", "examples")
        for path in (ROOT / folder).rglob("*.py")
    ]
    assert not [f"{path}:{line}" for path in paths for line in copied_meetings(path.read_text())]
