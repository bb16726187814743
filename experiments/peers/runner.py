"""Runs a peer on as many cores as we have, and scores what it finds with our checker."""

import contextlib
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import agileopt
from agileopt.errors import BackendError
from agileopt.experiments.peers.models import program_path
from agileopt.experiments.trials import Row, document_of, usable_cores

BUILDING_SECONDS = 60  # beyond twice its limit, after which a peer is killed; what it has reported by then counts
GRACE = 1.05  # times its limit, up to which a solution counts


class Peer(NamedTuple):
    problem: str
    package: str
    module: str
    has_threads: bool = False  # then one process takes all the cores, in place of a seed on each
    is_program: bool = False  # then `package` names a program that the user has built

    def version(self) -> str:
        """A program is known by its digest."""
        if self.is_program:
            return hashlib.sha256(Path(str(program_path(self.package))).read_bytes()).hexdigest()[:12]
        return metadata.version(self.package)


PEERS = {
    "HiGHS": Peer("uflp", "highspy", "highs"),
    "OR-Tools": Peer("ocvrp", "ortools", "or_tools"),
    "PyVRP": Peer("vrp", "pyvrp", "py_vrp"),
    "HGS": Peer("vrp", "hygese", "hgs"),
    "FILO2": Peer("vrp", "filo2", "filo2", is_program=True),
    "VROOM": Peer("vrp", "pyvroom", "py_vroom", has_threads=True),
}


def trace_of(name: str, instance: Any, options: dict[str, Any]) -> list[Row]:
    """Return a row for each improvement by any of the seeds that run side by side; one without, if there is none."""
    seconds, cores = options["time_limit"], options["threads"] or usable_cores()
    shared = {"solver_version": PEERS[name].version(), "threads": cores, "maximizes": False}
    rows: list[Row] = []
    for moment, solution in sorted(_reports(name, instance, seconds, options["seed"], cores), key=lambda pair: pair[0]):
        verdict = agileopt.check(instance, solution)
        if moment <= GRACE * seconds and verdict.feasible and (not rows or verdict.objective < rows[-1]["objective"]):
            rows.append({**shared, "seconds": moment, "objective": verdict.objective, "feasible": True})
    return rows or [{**shared, "seconds": seconds, "feasible": False}]


def _reports(name: str, instance: Any, seconds: float, seed: int, cores: int) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        path, processes = Path(folder, "instance.json"), {}
        path.write_text(json.dumps(document_of(instance)))
        threads = cores if PEERS[name].has_threads else 1
        for own_seed in range(cores * (seed - 1), cores * seed, threads):
            lines = Path(folder, f"{own_seed}.jsonl")
            lines.touch()  # a peer may be killed before it writes
            words = sys.executable, "-m", __package__, PEERS[name].module, path, lines, seconds, own_seed, threads
            errors = stack.enter_context(lines.with_suffix(".log").open("w"))
            environment = {**os.environ, "OMP_NUM_THREADS": "1", "TMPDIR": folder}  # a killed peer leaves no file
            processes[lines] = stack.enter_context(
                subprocess.Popen(list(map(str, words)), stdout=errors, stderr=errors, env=environment)
            )
            stack.callback(processes[lines].kill)
        end = time.monotonic() + 2 * seconds + BUILDING_SECONDS
        for lines, process in processes.items():
            with contextlib.suppress(subprocess.TimeoutExpired):
                if process.wait(max(0, end - time.monotonic())):
                    cause = lines.with_suffix(".log").read_text().strip().rpartition("\n")[2]
                    raise BackendError(f"{name} failed: {cause or f'exit code {process.returncode}'}")
        return [json.loads(line) for lines in processes for line in lines.read_text().split("\n")[:-1]]
