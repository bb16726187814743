"""The one command for a machine with a card. Small programs stand in for its parts."""

import sys

import pytest

from agileopt.machine import card, timings

PARTS = {
    "crashes": "import os; print('the card fell off the bus', flush=True); os._exit(3)",
    "hangs": "import time; time.sleep(600)",
    "works": "print('all is well')",
}


@pytest.mark.slow
def test_it_goes_on_past_a_part_that_crashes_and_one_that_hangs(tmp_path, monkeypatch):
    monkeypatch.setattr(card, "compile_kernels", lambda *_: False)
    monkeypatch.setattr(card, "MOST_SHARES", 1)
    commands = {title: [sys.executable, "-c", code] for title, code in PARTS.items()}
    monkeypatch.setattr(card, "measurements", lambda *_: commands)
    assert card.main(tmp_path, [], seconds=4) == 1
    report = (tmp_path / "report.md").read_text()
    assert "Failed: crashes, hangs." in report and "code 3" in report and "fell off the bus" in report
    assert "was stopped after" in report and "all is well" in report


@pytest.mark.slow
def test_a_problems_report_has_equality_steps_gaps_and_scaling(tmp_path, monkeypatch):
    monkeypatch.setattr(card, "compile_kernels", lambda *_: False)
    monkeypatch.setattr(card, "MOST_RUNS", {"cpu": 2, "cuda": 2})
    assert card.main(tmp_path, ["flowshop"]) == 0
    report = (tmp_path / "report.md").read_text("utf-8")
    assert all(text in report for text in ("flowshop: identical", "µs a step", "| cpu | 0.1 |", "Steps a second"))


def test_it_removes_its_own_earlier_results_and_no_other_file(tmp_path, monkeypatch):
    monkeypatch.setattr(card, "compile_kernels", lambda *_: False)
    monkeypatch.setattr(card, "measurements", lambda *_: {})
    own, others = ["uflp.md", "uflp/scaling.csv"], ["README.md", "results/scaling.csv"]
    for name in own + others:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    card.main(tmp_path, ["uflp"])
    assert [name for name in own + others if (tmp_path / name).exists()] == others


def test_routing_is_timed_with_windows_and_with_futures(monkeypatch):
    monkeypatch.setattr(timings, "SECONDS", (0.05,))
    monkeypatch.setattr(timings, "RUNS", (2,))
    measured = [timings.measure(case, {"cpu": {}}) for case in timings.cases("vrp")]
    assert [one.rows[0][0] for one in measured] == ["vrp", "vrp, windows", "vrp, futures"]
    for one in measured:
        assert not one.has_failed and min(float(row[timings.COLUMNS.index("Gap %")]) for row in one.rows) == 0
