"""Every public name is typed and documented, its examples work, and the reference page shows them as they are."""

import ast
import re
import subprocess
import sys
import textwrap
from importlib import import_module
from importlib.util import find_spec
from operator import attrgetter

import pytest

import agileopt
from agileopt import registry
from tests.helpers import ROOT, require, run_doctest

SESSION_METHODS = "solve", "update", "preview", "undo", "quote", "to_dict", "save", "load", "close"
ENTRY_POINTS = [
    *("read", "inspect", "solve", "solve_many", "check", "generate", "register", "Quote", "Preview"),
    *("Session", *(f"Session.{name}" for name in SESSION_METHODS)),
    *("Result", "Result.to_dict", "Result.summary", "Result.write"),
]


@pytest.fixture(scope="module")
def reference():
    require(find_spec("griffe"), "griffelib")
    return import_module("docs.build_api")


@pytest.fixture(scope="module")
def public(reference):
    """Every public name and member, by its dotted path."""
    found = {}
    for module_name, module in reference.load().items():
        for name, one in reference.exports(module).items():
            found[f"{module_name}.{name}"] = one
            for member_name, member in reference.members(one).items() if one.is_class else ():
                found[f"{module_name}.{name}.{member_name}"] = member
    return found


@pytest.fixture(scope="module")
def callables(reference, public):
    """Each function, with what documents it: itself, or for a constructor its class."""
    pairs = {path: (reference.constructor(one) if one.is_class else one, one) for path, one in public.items()}
    return {path: pair for path, pair in pairs.items() if pair[0] and pair[0].is_function and pair[1].docstring}


def test_every_public_name_and_field_is_documented(reference, public):
    undocumented = {path for path, one in public.items() if not reference.meaning(one)}
    assert undocumented == set()


def test_every_parameter_is_documented_and_no_other(reference, callables):
    """A docstring without an Args section names its parameters in backticks."""
    faults = {}
    for path, (function, documented) in callables.items():
        parameters = {one.name for one in function.parameters} - {"self", "cls", "_"}
        mentioned = parameters.intersection(re.findall(r"`(\w+)", documented.docstring.value))
        if differing := parameters ^ set(reference.entries(documented, "parameters") or mentioned):
            faults[path] = differing
    assert faults == {}


def test_every_result_is_documented(callables):
    silent = [
        path
        for path, (function, documented) in callables.items()
        if str(function.returns) != "None"
        and not re.search(r"(?i)\b(return|yield|draw|tell)s?\b", documented.docstring.value)
    ]
    assert silent == []


def test_a_function_that_raises_says_so(callables):
    silent = [
        path
        for path, (function, documented) in callables.items()
        if any(isinstance(node, ast.Raise) for node in ast.walk(ast.parse(textwrap.dedent(function.source))))
        and not re.search(r"\b[Rr]aises?\b", documented.docstring.value)
    ]
    assert silent == []


def test_every_type_in_a_public_signature_is_public(public, callables):
    exported = {one.path for one in public.values()}
    annotations = [
        (path, annotation)
        for path, (function, _) in callables.items()
        for annotation in (function.returns, *(one.annotation for one in function.parameters))
    ]
    for path, one in public.items():
        if one.is_attribute:
            is_type_alias = one.parent.is_module and not one.name.isupper()
            annotations.append((path, one.value if is_type_alias else one.annotation))
        annotations += [(path, base) for base in (one.bases if one.is_class else ())]
    modules, private = public["agileopt.read"].modules_collection, set()
    for path, annotation in annotations:
        for part in annotation.iterate(flat=True) if hasattr(annotation, "iterate") else ():
            if (name := getattr(part, "canonical_path", "")).startswith("agileopt."):
                target = modules[name]
                is_type_variable = target.is_attribute and str(target.value).startswith("TypeVar(")
                if not is_type_variable and (target.final_target if target.is_alias else target).path not in exported:
                    private.add((path, name))
    assert private == set()


def test_the_lazy_exports_are_those_that_type_checkers_and_the_reference_see(public):
    for name in agileopt.__all__:
        home = public[f"agileopt.{name}"].parent.path
        assert getattr(agileopt, name) is getattr(import_module(home), name)


def test_the_reference_page_is_up_to_date(reference):
    is_current = reference.PAGE.read_text("utf-8") == reference.page()
    assert is_current, "docs/api.md is stale; rebuild it with: python docs/build_api.py"


@pytest.mark.parametrize("path", ENTRY_POINTS)
def test_an_entry_point_has_an_example_that_works(path, tmp_path, monkeypatch):
    """The examples are small enough for plain Python, which gives the same results and needs no compiler."""
    backends = registry.open_backends("numpy")
    monkeypatch.setattr(registry, "open_backends", lambda *_: backends)
    monkeypatch.setattr(registry, "_registered", {})
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    run_doctest(attrgetter(path)(agileopt).__doc__, {"agileopt": agileopt}, path)


def test_no_example_goes_unrun(public):
    with_examples = {one for one in public.values() if one.docstring and ">>>" in one.docstring.value}
    assert with_examples == {public[f"agileopt.{path}"] for path in ENTRY_POINTS}


def test_help_does_not_import_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "agileopt", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "agileopt.cli" in finished.stderr and "numpy" not in finished.stderr


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_imports_only_public_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(one.name.startswith("agileopt.") for one in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("agileopt"):
            assert node.module in ("agileopt", "agileopt.problem", "agileopt.kernel")
            assert {one.name for one in node.names} <= set(import_module(node.module).__all__)


def test_a_seed_of_none_is_refused():
    with pytest.raises(agileopt.InputError, match=r"seed must be a whole number, not None$"):
        agileopt.solve(agileopt.read("uflp", agileopt.generate("uflp", customers=3)), seed=None, backend="numpy")
