"""An OpenStreetMap extract, routed in this process by OSRM's contraction hierarchies.

OSRM's tools prepare it once for each profile. The result is kept in the cache under a digest of the file's content.
"""

import hashlib
import json
import logging
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from agileopt.addresses.extract import Gazetteer
from agileopt.base.memory import require_memory
from agileopt.errors import BackendError, InputError, require_extra
from agileopt.kernel.cache import cache_folder
from agileopt.roads.network import Bounds, Point, Polyline, Table
from agileopt.roads.streets import Streets

MAX_BYTES = 500_000_000
MEMORY_PER_BYTE = 15  # while an extract is prepared
LEAST_PYTHON = (3, 12)  # for which osrm-bindings has wheels
SCRIPTS = {"car": "car.lua", "bike": "bicycle.lua", "foot": "foot.lua"}
GRAPH, SIZES = "map.osrm", "sizes.json"
log = logging.getLogger("agileopt")


class Extract:
    block = 1000

    def __init__(self, path: Path, profile: str) -> None:
        try:
            with path.open("rb"):
                self._size = path.stat().st_size
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if not path.name.endswith((".pbf", ".osm")):
            raise InputError(f"{path}: --roads takes an OpenStreetMap extract, as .osm.pbf or .osm")
        if self._size > MAX_BYTES:
            advice = "cut out your region with osmium extract, or give --router"
            raise InputError(
                f"{path}: {self._size / 1e6:,.0f} MB is past the limit of {MAX_BYTES / 1e6:.0f} MB; {advice}"
            )
        _bindings()
        self.name, self._path, self._profile = path.name, path.absolute(), profile
        self.gazetteer = Gazetteer(self._path)
        self._lock = threading.RLock()
        self._engine: Any = None
        self._streets: Streets | None = None

    def __reduce__(self) -> tuple[type["Extract"], tuple[Path, str]]:
        return Extract, (self._path, self._profile)

    def for_profile(self, profile: str) -> "Extract":
        return Extract(self._path, profile)

    def prepare(self) -> None:
        with self._lock:
            if self._engine is not None:
                return
            with self._path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()[:32]
            self._folder = cache_folder() / "roads" / f"{digest}-{self._profile}-{metadata.version('osrm-bindings')}"
            if not _is_whole(self._folder):
                self._build()
            graph = str(self._folder / GRAPH)
            self._engine = _bindings().OSRM(storage_config=graph, algorithm="CH", use_shared_memory=False)

    def table(self, sources: list[Point], destinations: list[Point]) -> Table:
        self.prepare()
        count = len(sources)
        request = _bindings().TableParameters(
            coordinates=sources + destinations,
            sources=list(range(count)),
            destinations=list(range(count, count + len(destinations))),
            annotations=["distance", "duration"],
            generate_hints=False,
        )
        try:
            answer = self._engine.Table(request)
        except RuntimeError as error:
            raise InputError(f"{self.name}: has no roads for these places by {self._profile} ({error})") from None
        return Table(
            *(np.array([list(row) for row in answer[key]], np.float64) for key in ("distances", "durations")),
            *(np.array([place["distance"] for place in answer[key]]) for key in ("sources", "destinations")),
        )

    def route(self, start: Point, end: Point) -> Polyline:
        self.prepare()
        request = _bindings().RouteParameters(
            coordinates=[start, end], overview="full", geometries="geojson", generate_hints=False
        )
        try:
            answer = self._engine.Route(request)
        except RuntimeError:  # there is no way
            return []
        return [list(point) for point in answer["routes"][0]["geometry"]["coordinates"]]

    def streets(self, bounds: Bounds) -> list[Polyline]:
        with self._lock:
            self.prepare()
            self._streets = self._streets or Streets.cached(self._path, self._folder / "streets.npz")
        return self._streets.within(bounds)

    def _build(self) -> None:
        """Build beside the folder and rename, so that no other process sees half of it."""
        require_memory(MEMORY_PER_BYTE * self._size, f"{self._path}: preparing it")
        log.info("Preparing %s for %s. This happens once.", self.name, self._profile)
        script = Path(_bindings().__file__).parent / "share" / "profiles" / SCRIPTS[self._profile]
        try:
            self._folder.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._folder.parent, prefix="draft-") as scratch:
                (draft := Path(scratch, "graph")).mkdir()
                self._run("extract", "--profile", script, "--output", draft / GRAPH, self._path)
                self._run("contract", draft / GRAPH)
                (draft / SIZES).write_text(json.dumps({file.name: file.stat().st_size for file in draft.iterdir()}))
                if not _is_whole(self._folder):
                    shutil.rmtree(self._folder, ignore_errors=True)
                    draft.rename(self._folder)
        except OSError as error:
            if not _is_whole(self._folder):  # else another process was quicker
                cause = f"cannot hold the prepared roads ({error.strerror})"
                raise BackendError(f"{self._folder.parent}: {cause}; set AGILEOPT_CACHE") from None

    def _run(self, tool: str, *arguments: str | Path) -> None:
        command = [sys.executable, "-P", "-m", "osrm", tool, "--verbosity", "ERROR", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
        if done.returncode:
            last = (done.stderr or done.stdout).rpartition("what():")[2]  # of an exception that the tool did not catch
            said = " ".join(re.sub(r"\x1b\[[\d;]*m", "", last).split())[-300:] or f"exit code {done.returncode}"
            cause = f"is damaged, or has no roads for the profile {self._profile}"
            raise InputError(f"{self._path}: {cause} (osrm-{tool}: {said})")


def _bindings() -> Any:
    try:
        with require_extra("roads"):
            import osrm
    except BackendError:
        if sys.version_info >= LEAST_PYTHON:
            raise
        raise BackendError(
            '--roads needs Python 3.12 or later with the roads extra (pip install ".[roads]" in a clone of agileopt), '
            f"and this is Python {sys.version_info.major}.{sys.version_info.minor}; --router works here"
        ) from None
    return osrm


def _is_whole(folder: Path) -> bool:
    """OSRM would crash on a file that is cut short."""
    try:
        sizes = json.loads((folder / SIZES).read_text())
        return all((folder / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False
