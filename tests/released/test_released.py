"""The promises to users. Each folder here holds small files that one release wrote, and its public names."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import agileopt
from agileopt.moved import NEW_PATHS
from agileopt.service.journal import JournalledSession
from tests.released.surface import surface


def files(pattern):
    found = sorted(Path(__file__).parent.glob(f"*/{pattern}"))
    assert found
    return pytest.mark.parametrize("path", found, ids=lambda path: f"{path.parent.name}-{path.name}")


def is_within(old, new):
    """Whether all of an old document is in a new one, which may have more keys."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and is_within(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(old) == len(new) and all(map(is_within, old, new))
    return old == new


@files("*.result.json")
def test_an_old_result_scores_the_same_on_its_old_instance_and_starts_a_solve(path):
    old = json.loads(path.read_text())
    instance = agileopt.read(old["problem"], path.with_name(f"{old['problem']}.json"))
    verdict = agileopt.check(instance, path)
    assert verdict.feasible and verdict.objective == pytest.approx(old["objective"], 1e-12)
    new = agileopt.solve(instance, runs=1, steps=1, start=path).to_dict()
    assert new["feasible"] and old.keys() <= new.keys() and old["stats"].keys() <= new["stats"].keys()


@files("*.saved.json")
def test_an_old_saved_session_and_its_journal_open_whole_and_go_on(path, tmp_path):
    old = json.loads(path.read_text())
    (journal := tmp_path / "old.session").write_bytes(path.with_name(f"{old['problem']}.session").read_bytes())
    for session in agileopt.Session.load(path), JournalledSession.replayed(journal):
        assert is_within(old, json.loads(json.dumps(session.to_dict()))) and session.solve(runs=1, steps=1).feasible
    assert JournalledSession.replayed(journal).to_dict() == session.to_dict()


@files("surface.json")
def test_no_released_name_is_gone_and_no_call_needs_more_arguments(path):
    now = surface()
    for name, before in json.loads(path.read_text()).items():
        kept, among = (now.get(name, ()), before) if name.endswith("requires") else (before, now.get(name, ()))
        assert name in now and set(kept) <= set(among), name


@files("modules.txt")
def test_every_released_module_of_the_core_imports_and_is_loaded_only_once(path):
    for name in path.read_text().split():
        module = import_module(name)
        assert module is import_module(module.__name__) and module.__spec__.name == NEW_PATHS.get(name, name), name


def test_old_import_statements_work_in_a_new_process():
    statements = (
        "from agileopt import api, session; import agileopt.files.tables; from agileopt.engine.rounds import Engine",
        "from agileopt.problems.vrp.rules.protocol import Rule; from agileopt.problems.vrp.search.rules import protocol",
        "assert (api.solve, session.Session, Rule) == (agileopt.solve, agileopt.Session, protocol.Rule)",
        "assert Engine is agileopt.problem.Engine and agileopt.files.tables.Table",
    )
    subprocess.run([sys.executable, "-c", "\n".join(statements)], check=True)
