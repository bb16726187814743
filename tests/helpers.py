import doctest
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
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


def run_doctest(text, names, label):
    """Run the `>>>` lines of a text among the given names, compare what they print, and return the names after."""
    test = doctest.DocTestParser().get_doctest(text, names, label, None, None)
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, clear_globs=False)
    assert outcome.attempted and not outcome.failed, label
    return test.globs


@contextmanager
def running_service(*flags, token="", verb="serve"):
    """Yield a client, whose `process` is the server's."""
    command = [sys.executable, "-m", "agileopt", verb, "--port", "0", *map(str, flags)]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env={"BROWSER": "true", **os.environ, "AGILEOPT_TOKEN": token}
    ) as process:
        try:
            address = next(line.split()[-1] for line in process.stderr if line.startswith("Listening"))
            assert address.startswith("http://127.0.0.1:")
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                client.process = process
                yield client
        finally:
            process.kill()


def new_session(client, document):
    response = client.post("/v1/sessions", json={"problem": document["problem"], "instance": document})
    assert response.status_code == 201, response.text
    return f"/v1/sessions/{response.json()['id']}"


def metric(client, name):
    found = re.search(rf"^{re.escape(name)} (.*)", client.get("/metrics").text, re.MULTILINE)
    return float(found[1]) if found else 0
