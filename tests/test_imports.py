"""The package has no import circle, and the contracts of `make lint` notice one."""

import graphlib
import json
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

FOLDERS = "cpu_fallback", "experiments", "gpu", "problems"
PRINT_GRAPH = """
import grimp, json
graph = grimp.build_graph("agileopt", cache_dir=None)
print(json.dumps({module: list(graph.find_modules_directly_imported_by(module)) for module in graph.modules}))
"""
LINT = "import sys; from importlinter.cli import lint_imports; sys.exit(lint_imports(sys.argv[1], no_cache=True))"


@pytest.fixture
def package(tmp_path):
    """A copy of the package as it is installed: five folders in one."""
    sources = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "core", tmp_path / "agileopt", ignore=sources)
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, tmp_path / "agileopt" / folder, ignore=sources)
    return tmp_path / "agileopt"


def run_beside(package, *code):
    return subprocess.run([sys.executable, "-c", *code], cwd=package.parent, capture_output=True, encoding="utf-8")


def test_no_module_imports_itself_by_way_of_others(package):
    """This also finds a circle between a package's `__init__` and its own modules, which are not siblings."""
    imports = json.loads(run_beside(package, PRINT_GRAPH).stdout)
    assert "agileopt.gpu.backend" in imports["agileopt.registry"]  # inside a function
    order = list(graphlib.TopologicalSorter(imports).static_order())  # raises a CycleError that lists the circle
    assert order.index("agileopt.errors") < order.index("agileopt.cli")


def test_the_contracts_refuse_a_hidden_upward_import_a_circle_and_a_module_without_a_layer(package):
    additions = {
        "errors.py": "def late():\n    import agileopt.base.memory\n",
        "unplaced.py": "",
        "problems/shelf/hen.py": "import agileopt.problems.shelf.egg\n",
        "problems/shelf/egg.py": "if TYPE_CHECKING:\n    import agileopt.problems.shelf.hen\n",
    }
    for path, text in additions.items():
        with (package / path).open("a") as file:
            file.write(text)
    linted = run_beside(package, LINT, ROOT / "pyproject.toml")
    findings = " ".join(linted.stdout.split())
    assert linted.returncode == 1
    assert "agileopt.errors is not allowed to import agileopt.base" in findings
    assert "not listed as layers: - agileopt.unplaced" in findings
    assert "No cycles are allowed in agileopt.problems.shelf" in findings
