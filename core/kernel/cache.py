"""Compiled kernels on disk, so that each compiles once per machine."""

import contextlib
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

from agileopt.kernel.linker import fingerprint

_DIGEST_BYTES = 32
_warmed_up: set[str] = set()
log = logging.getLogger("agileopt")


def cache_folder() -> Path:
    """Return the first usable of `AGILEOPT_CACHE`, the user's cache folder, and a private temporary folder."""
    chosen = Path(os.environ.get("AGILEOPT_CACHE") or platformdirs.user_cache_dir("agileopt"))
    with contextlib.suppress(OSError):
        chosen.mkdir(parents=True, exist_ok=True)
    if chosen.is_dir() and (os.access(chosen, os.W_OK) or any(chosen.glob("*.kernel"))):
        return chosen
    if not hasattr(os, "getuid"):
        return chosen
    # Containers often have no home. The cache holds machine code, so another user's folder will not do.
    spare = Path(tempfile.gettempdir(), f"agileopt-{os.getuid()}")
    with contextlib.suppress(OSError):
        spare.mkdir(mode=0o700, exist_ok=True)
        if (status := spare.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            return spare
    return chosen


def note_warm_up(problem: str) -> None:
    """From now on, a problem that has kernels for all of its rules at once should take those, and compile no others."""
    _warmed_up.add(problem)
    with contextlib.suppress(OSError):
        (cache_folder() / f"{problem}.warmed").touch()


def is_warmed_up(problem: str) -> bool:
    if problem not in _warmed_up and (cache_folder() / f"{problem}.warmed").exists():
        _warmed_up.add(problem)
    return problem in _warmed_up


def cached(kernel: Any, shapes: tuple[Any, ...], target: str, build: Callable[[], bytes]) -> bytes:
    """Return a kernel's code for a target from the cache, or build and store it. A damaged entry is built anew."""
    key = repr((fingerprint(kernel), _describe(shapes), target, toolchain(Path(__file__).parent), sys.version))
    path = cache_folder() / f"{kernel.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return stored[_DIGEST_BYTES:]
    log.info("Compiling kernels. This happens once on a machine and takes up to a minute.")
    code = build()
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(hashlib.sha256(code).digest() + code)
        os.chmod(draft.name, 0o644)
        os.replace(draft.name, path)
    except OSError as error:
        log.warning("Compiled kernels cannot be kept in %s (%s). Set AGILEOPT_CACHE.", path.parent, error.strerror)
    return code


@cache
def toolchain(folder: Path, *packages: str) -> str:
    """Return a digest of the source in a folder and the versions of the packages that it compiles with."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources + repr([metadata.version(name) for name in packages]).encode()).hexdigest()


def _describe(shape: Any) -> Any:
    if isinstance(shape, type):
        return shape.__name__, getattr(shape, "_fields", None)
    return [_describe(part) for part in shape] if isinstance(shape, tuple) else shape
