"""One measurement. It may run here or on a cluster's worker."""

import datetime
import hashlib
import json
import os
import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

import agileopt
from agileopt.experiments.cases import Case

Row = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    case: Case
    study: str
    solver: str
    options: dict[str, Any]  # of `agileopt.solve`, or of a peer
    measure: Callable[[Any, dict[str, Any]], list[Row]] | None = None  # by default, one solve

    @property
    def key(self) -> str:
        parts = self.case.problem, self.case.name, self.case.identity, self.study, self.solver, self.options
        return (
            "t" + hashlib.sha256(json.dumps([agileopt.__version__, *parts], sort_keys=True).encode()).hexdigest()[:16]
        )


def perform(
    case: Case, measure: Callable[[Any, dict[str, Any]], list[Row]] | None, options: dict[str, Any]
) -> list[Row]:
    return [{**_machine(), **row, "date": _now()} for row in (measure or _solve)(_instance(case), options)]


@lru_cache(maxsize=1)
def _instance(case: Case) -> Any:
    return case.read()


def _solve(instance: Any, options: dict[str, Any]) -> list[Row]:
    variant = {"method": f"paper {options['variant']}"} if "variant" in options else {}
    return [{**row_of(warm_solve(instance, options)), **variant}]


def warm_solve(instance: Any, options: dict[str, Any]) -> agileopt.Result:
    brief: dict[str, Any] = {"time_limit": None, "runs": 1, "steps": 1}
    agileopt.solve(instance, **options | brief)  # loads the kernels
    return agileopt.solve(instance, **options)


def document_of(instance: Any) -> dict[str, Any]:
    return agileopt.Session(instance, backend="cpu").to_dict()["instance"]


def row_of(result: agileopt.Result) -> Row:
    stats = {key: result.stats.get(key) for key in ("seconds", "backend", "threads", "device", "width")}
    work = {"runs_done": result.stats["runs"], "steps_done": result.stats["steps"]}
    outcome = {"objective": result.objective, "feasible": result.feasible, "maximizes": result.maximizes}
    return {**outcome, "bound": result.bound, **stats, **work}


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


@cache
def _machine() -> Row:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())
    versions = {name: metadata.version(name) for name in ("agileopt", "numpy", "numba")}
    hardware = {"processor": processor or platform.machine(), "cores": usable_cores(), "system": platform.system()}
    return {**versions, "python": platform.python_version(), **hardware}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
