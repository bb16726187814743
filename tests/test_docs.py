"""The docs' commands and examples work as they stand."""

import json
import re
import runpy
import shlex

import pytest

import agileopt
from agileopt import registry
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_commands_and_examples_work(page, cli, tmp_path, monkeypatch, write):
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            runpy.run_path(str(write(block, "example.py")))
        for line in re.findall(r"^agileopt (?:solve|check|generate) .*", block, re.MULTILINE):
            assert cli(*shlex.split(line, comments=True)[1:]).code == 0, line
        if language == "json" and page.stem in registry.BUILT_IN:
            for document in re.split(r"\n(?=\{)", block):
                assert agileopt.solve(agileopt.read(page.stem, json.loads(document)), runs=1).feasible
