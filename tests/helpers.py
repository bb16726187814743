import os
from pathlib import Path

import pytest

from agileopt import registry

ROOT = Path(__file__).parent.parent
WAREHOUSES = ROOT / "examples" / "warehouses.csv"
MARKUP = "<img src=x onerror=\"document.title='taken'\">$\\x{$"
every_problem = pytest.mark.parametrize("problem", registry.BUILT_IN)
# Shelf space is solved exactly, on the host.
every_search = pytest.mark.parametrize("problem", [name for name in registry.BUILT_IN if name != "shelf"])


def require(present, what):
    """Skip on a machine that lacks a tool, but never in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
