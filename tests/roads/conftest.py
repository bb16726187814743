"""A generated town, and a real osrm-routed for it on loopback."""

import os
import socket
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.helpers import require
from tests.roads.town import write_town


@pytest.fixture(scope="session")
def extract(tmp_path_factory):
    if sys.version_info < (3, 12):
        pytest.skip("needs Python 3.12; make test-roads runs it")
    require(find_spec("osrm") and find_spec("osmium"), "the roads extra")
    return write_town(tmp_path_factory.mktemp("map") / "town.osm.pbf")


@pytest.fixture(scope="session")
def road_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(autouse=True)
def own_cache(road_cache, monkeypatch):
    monkeypatch.setattr("agileopt.roads.extract.cache_folder", lambda: road_cache)


@pytest.fixture(scope="session")
def router(extract, tmp_path_factory):
    """Its tables hold 4 × 4 places, so that every test goes by blocks."""
    home, graph = Path(find_spec("osrm").origin).parent, tmp_path_factory.mktemp("router") / "town.osrm"

    def command(tool, *arguments):
        return [home / "bin" / f"osrm-{tool}", "--verbosity", "ERROR", *map(os.fspath, arguments)]

    subprocess.run(command("extract", "-p", home / "share/profiles/car.lua", "-o", graph, extract), check=True)
    subprocess.run(command("contract", graph), check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    flags = "--ip", "127.0.0.1", "--port", str(port), "--max-table-size", "4"
    with subprocess.Popen(command("routed", graph, *flags)) as server:
        try:
            for _ in range(600):
                assert server.poll() is None
                with socket.socket() as client:
                    if client.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@pytest.fixture(params=["roads", "router"])
def roads(request):
    """The options for either source of roads."""
    return {request.param: request.getfixturevalue("extract" if request.param == "roads" else "router")}
