"""The docs' commands and examples work as they stand."""

import doctest
import json
import re
import runpy
import shlex
import subprocess
import sys
from contextlib import ExitStack

import openpyxl
import pytest

import agileopt
from agileopt import registry
from tests.helpers import ROOT, run_doctest, running_service

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


# These install, need a GPU, or are run by other tests: the Dask lines by the `cluster` fixture.
NOT_RUN = "make ", "pip install ", "pytest ", "docker ", "dask ", "CUDA_VISIBLE_DEVICES=0 dask ", "agileopt selftest"

# A block of code, or a table that the reader is to type into the sheet that the comment above it names.
STEP = re.compile(r"```(\w+)\n(.*?)```|<!-- (\S+), sheet (\w+) -->\n(.*?)\n\n", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles], (
                path,
                anchor,
            )


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_and_examples_work(page, shell, write):
    """An `output` block is what the last command printed. A page's `pycon` blocks are one interactive session."""
    names, printed = {}, ""
    for language, block, workbook, sheet, table in STEP.findall(page.read_text("utf-8")):
        if workbook:
            fill_in(workbook, sheet, table)
        if language == "python":
            runpy.run_path(str(write(block, "example.py")))
        if language == "pycon" and page.name != "api.md":  # whose examples are run from the docstrings
            names = run_doctest(block, names, page.name)
        for line in block.splitlines() if language == "sh" else ():
            if not line.startswith(NOT_RUN):
                printed = shell(line)
        if language == "output":
            assert doctest.OutputChecker().check_output(block, printed, doctest.ELLIPSIS), printed
        if language == "json" and (problem := page.stem.partition("-")[0]) in registry.BUILT_IN:
            for document in re.split(r"\n(?=\{)", block):
                assert agileopt.solve(agileopt.read(problem, json.loads(document)), runs=1).feasible


def fill_in(path, sheet, table):
    book = openpyxl.load_workbook(path)
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
    assert header == [cell.value for cell in book[sheet][1]]
    for row, cells in enumerate(rows, 2):
        for column, text in enumerate(cells, 1):
            book[sheet].cell(row, column).value = float(text) if re.fullmatch(r"[\d.]+", text) else text or None
    book.save(path)


@pytest.fixture
def shell(cli, tmp_path, monkeypatch, request):
    """Runs a line beside the examples. Our own server and cluster, on free ports, stand in for those it names."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    stack, service = ExitStack(), []

    def run(line):
        if "--cluster" in line:
            line = line.replace("tcp://127.0.0.1:8786", request.getfixturevalue("cluster").scheduler.address)
        match shlex.split(line, comments=True):
            case ["agileopt", "serve", *words]:
                service.append(stack.enter_context(running_service(*words)))
            case ["agileopt", *words]:
                outcome = cli(*words)
                assert outcome.code == 0, line
                return outcome.out
            case ["python", *words]:
                assert subprocess.run([sys.executable, *words], capture_output=True, check=True).stdout
            case ["curl", "--data-binary", path, address]:
                route, content = address.removeprefix("http://127.0.0.1:8000"), (tmp_path / path[1:]).read_bytes()
                assert route.startswith("/") and service[0].post(route, content=content).json()["feasible"]
            case _:
                pytest.fail(f"no test runs this line: {line}")

    with stack:
        yield run
