import json
import os
import shutil
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from threading import Thread

import pytest
from hypothesis import HealthCheck, settings

from agileopt import registry
from agileopt.cli import main
from agileopt.kernel.cache import note_warm_up
from tests.helpers import ROOT, require

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart():
    """The tests combine rules in hundreds of ways, and each would compile kernels of its own."""
    note_warm_up("vrp")


def pytest_collection_modifyitems(items):
    """The tests that compile for CUDA go first, and those of routing first among them.

    Workers steal from the end of each other's queues. So one compiles the longest kernels, once and from the start.
    """

    def rank(item):
        is_routing = "vrp" in item.name
        return 2 if "cuda_compiler" not in item.fixturenames else 0 if is_routing else 1

    items.sort(key=rank)


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and (obstacle := registry.why_no_cuda()):
        pytest.skip(f"needs a GPU: {obstacle}")


@pytest.fixture(scope="session")
def public_instances():
    folder = ROOT.parent / "shared" / "instances"
    if not folder.is_dir():
        pytest.skip("the public instances are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def cuda_compiler():
    require(find_spec("numba_cuda") and shutil.which("gcc"), "numba-cuda and gcc")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def refuses(self, *words):
        assert (self.code, self.out, self.err.count("\n")) == (2, "", 1), self
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def cli(capsys):
    def run(*words):
        code = main(list(map(str, words)))
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="input.csv"):
        content = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return to_file


@pytest.fixture
def workbook(tmp_path):
    def to_workbook(**sheets):
        import xlsxwriter

        with xlsxwriter.Workbook(tmp_path / "input.xlsx") as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number, 0, row)
        return tmp_path / "input.xlsx"

    return to_workbook


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    require(program, "Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking", "--disable-quic"]
        )


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes of one thread, on loopback. One that dies is started again."""
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **settings
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


class BlankTiles(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "image/svg+xml")
        self.end_headers()
        self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>')


@pytest.fixture(scope="module")
def tile_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), BlankTiles) as server:
        Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()
