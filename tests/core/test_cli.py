import csv
import io
import json
import os
import signal
import subprocess
import sys

import openpyxl
import pytest

import agileopt
from agileopt.solving import api
from tests.helpers import MARKUP, WAREHOUSES

QUICK = "--runs", 2, "--steps", 200


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(api, "solve", lambda *_, **__: pytest.fail("the search started"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "required"),
        (["solve", "tsp", WAREHOUSES], "invalid choice"),
        (["solve", "uflp", "missing.csv"], "missing.csv: cannot be read"),
        (["solve", "uflp", WAREHOUSES, "--time", "soon"], "--time"),
        (["solve", "uflp", WAREHOUSES, "--time", "inf"], "time limit"),
        (["solve", "uflp", WAREHOUSES, "--start", WAREHOUSES], "must be JSON"),
        (["generate", "uflp", "--customers", 10**9], "past the limits"),
        (["warmup", "tsp"], "no problem 'tsp'"),
    ],
)
def test_bad_usage_is_one_line_and_exit_code_2(cli, words, message):
    assert cli(*words).refuses(message)


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [
        ("--out", "nowhere/a.json", "no folder"),
        ("--out", "a.pdf", "end the name in"),
        ("--plot", "a.json", ".png, .svg"),
        ("--out", "folder.json", "is a folder"),
        ("--out", "input.csv", "part of the input"),
        ("--out", "input.csv/a.json", "cannot be written"),
    ],
)
def test_an_unwritable_output_is_refused_before_the_search(cli, write, tmp_path, no_search, flag, name, message):
    (tmp_path / "folder.json").mkdir()
    path = write(WAREHOUSES.read_bytes())
    assert cli("solve", "uflp", path, flag, tmp_path / name).refuses(message)
    assert path.read_bytes() == WAREHOUSES.read_bytes()


def test_an_oversized_instance_is_refused_before_the_search(cli, write, no_search, monkeypatch):
    assert cli("solve", "uflp", write("900000 900000\n1 2\n")).refuses("past the limit")
    monkeypatch.setattr("agileopt.base.memory.available_bytes", lambda: 10**8)
    assert cli("solve", "uflp", write("9000 9000\n1 2\n")).refuses("GB of memory")


def test_a_failed_write_leaves_the_old_file_and_prints_the_result(cli, write, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    old = write("old", "plan.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    outcome = cli("solve", "uflp", WAREHOUSES, *QUICK, "--out", old, "--json")
    assert outcome.code == 2 and "No space left" in outcome.err and outcome.json["feasible"]
    assert old.read_text() == "old" and list(tmp_path.iterdir()) == [old]


def test_an_impossible_instance_exits_with_1_and_replaces_no_file(cli, write):
    old = write("old", "plan.json")
    outcome = cli("solve", "uflp", write({"opening_costs": [1], "costs": [[2], [None]]}), "--out", old, "--json")
    assert outcome.code == 1 and "can serve customer 1" in outcome.err
    assert (outcome.json["feasible"], outcome.json["objective"], old.read_text()) == (False, None, "old")


@pytest.mark.slow
def test_names_stay_text_in_every_output(cli, write, tmp_path, browser):
    names = [MARKUP, "=1+1", "@SUM(A1)", "\x1b[2Jgone"]
    places = [{"name": name, "x": 100 * index, "y": 0} for index, name in enumerate(names)]
    instance = write({"facilities": [{**place, "cost": 1} for place in places], "customers": places})
    outcome = cli(
        "solve", "uflp", instance, *QUICK, *(f"--out={tmp_path}/out.{form}" for form in ("csv", "xlsx", "html"))
    )
    assert outcome.code == 0 and "\x1b" not in outcome.out
    rows = list(csv.reader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert [row[0] for row in rows[1:4]] == [MARKUP, "'=1+1", "'@SUM(A1)"]
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx")["Customers"]["A3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    page = browser.new_page()
    page.goto((tmp_path / "out.html").as_uri())
    assert MARKUP in page.inner_text("table") and page.locator("img").count() == 0


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_in_a_real_process_prints_the_best_so_far():
    agileopt.solve(agileopt.read("uflp", WAREHOUSES), runs=1, steps=1)
    command = [sys.executable, "-m", "agileopt", "solve", "uflp", WAREHOUSES, "--time", "600", "--json"]
    as_from_a_terminal = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **as_from_a_terminal
    ) as process:
        assert "best" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        result = json.loads(process.stdout.read())
    assert process.returncode == 0 and result["feasible"] and result["stats"]["interrupted"]


def test_help_imports_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "agileopt", "--help"], capture_output=True, text=True
    )
    assert "solve" in done.stdout and "numpy" not in done.stderr


@pytest.mark.slow
def test_info_and_warmup_name_the_backend(cli):
    assert f"uflp: ready on {cli('info', '--json').json['auto']}" in cli("warmup", "uflp").out


@pytest.mark.slow
def test_selftest_fails_when_backends_differ(cli, monkeypatch):
    monkeypatch.setattr("agileopt.cpu_fallback.numpy_backend.NumpyLaunch.__call__", _with_another_seed())
    outcome = cli("selftest", "uflp", "--backend", "numpy")
    assert outcome.code == 1 and "DIFFERS on sample" in outcome.out and "runs per second" in outcome.out


def _with_another_seed():
    from agileopt.cpu_fallback.numpy_backend import NumpyLaunch

    honest = NumpyLaunch.__call__

    def launch(self, blocks, *integers):
        honest(
            self, blocks, *((integers[0] ^ 1, *integers[1:]) if self.kernel.__name__ == "construct_runs" else integers)
        )

    return launch
