"""Keeps the import paths of earlier releases working. An old path gives the very module that now has a new one."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# By the package that held them and the one that holds them now.
_MOVES = {
    ("", "base."): "geometry instance memory scaling slices writing",
    ("", "kernel."): "backend",
    ("", "live."): "replay session",
    ("", "machine."): "diagnostics selftest warmup",
    ("", "model."): "changes memo options quote result_data",
    ("", "results."): "output result template",
    ("", "solving."): "alternatives api cluster fallback",
    ("files.", "base."): "writing",
    ("files.", "files.columns."): "coordinates times",
    ("files.", "files.inputs."): "collection matrices settings",
    ("files.", "files.sources."): "content context documents grids on_roads reading signatures source unpacking",
    ("files.", "files.table."): "amounts layout references roles sheet tables",
    ("files.", "files.text."): "cells clock headers numbers units vocabulary",
    ("problems.vrp.", "problems.vrp.search."): "kernels rules scaling",
    ("report.", "base."): "wording",
    ("report.", "results."): "output",
}
NEW_PATHS = {
    f"agileopt.{old}{name}": f"agileopt.{new}{name}" for (old, new), names in _MOVES.items() for name in names.split()
} | {"agileopt.engine.rounds": "agileopt.engine.engine", "agileopt.files.totals": "agileopt.files.table.layout"}


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, last = name.rpartition(".")
        new = f"{NEW_PATHS[package]}.{last}" if package in NEW_PATHS else NEW_PATHS.get(name)
        return ModuleSpec(name, self, loader_state=new) if new else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
