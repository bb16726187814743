"""Finds out whether the driver and the packages fit together, before any of them can fail in its own words."""

import ctypes
import re
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from agileopt.errors import BackendError, NoGpu

# From, and below: both are extended below their documented API.
EXTENDED = {"numba-cuda": ((0, 30, 4), (0, 31)), "numba": ((0, 68), (0, 69))}
OLDEST_CUPY = (13,)
DRIVER_RELEASES = {12: 525, 13: 580}  # by CUDA's major version
COMPILERS = {12: ("nvidia-cuda-nvcc-cu12", "nvidia-nvjitlink-cu12"), 13: ("nvidia-nvvm", "nvidia-nvjitlink")}
CUPY_PACKAGES = "cupy", "cupy-cuda12x", "cupy-cuda13x"


def version_of(package: str) -> tuple[int, ...]:
    """Return () for one that is not installed."""
    try:
        return tuple(map(int, re.findall(r"\d+", metadata.version(package))[:3]))
    except metadata.PackageNotFoundError:
        return ()


def versions() -> dict[str, str]:
    """Return those of the installed packages that have a part in making or running a kernel."""
    names = "numba", "numba-cuda", "cuda-bindings", *COMPILERS[12], *COMPILERS[13], *CUPY_PACKAGES
    return {name: _text(version) for name in names if (version := version_of(name))}


def loaded_compilers() -> dict[str, tuple[str, int] | None]:
    """Return the file and size of the NVVM and the nvJitLink that are really used. They need not be a package's."""
    found: dict[str, tuple[str, int] | None] = {}
    for name in "nvvm", "nvJitLink":
        try:
            from cuda.pathfinder import load_nvidia_dynamic_lib

            library = Path(load_nvidia_dynamic_lib(name).abs_path).resolve()
            found[name] = library.name, library.stat().st_size
        except (ImportError, RuntimeError, OSError):  # compiling will say what is missing
            found[name] = None
    return found


def supply_row_stack() -> None:
    """numba-cuda 0.30 names `numpy.row_stack` when it is imported, and NumPy 2.5 has removed that alias."""
    vars(np).setdefault("row_stack", np.vstack)


def working_cupy() -> Any:
    """Return CuPy, or say all that is missing. It takes a second to import, so the cheap tests come first."""
    missing = []
    if not has_driver():
        missing.append(f"there is no NVIDIA driver: {_driver_advice(12)}, on a machine with a GPU")
    if absent := [name for name in ("cupy", "numba_cuda") if find_spec(name) is None]:
        missing.append(f"{' and '.join(absent)} cannot be found: {_install_advice()}")
    if missing:
        raise NoGpu("; ".join(missing))
    major = _compilers_cuda()
    try:
        import cupy

        driver = divmod(cupy.cuda.runtime.driverGetVersion() // 10, 100)
    except (ImportError, RuntimeError, OSError) as error:
        raise BackendError(f"CuPy does not load ({' '.join(str(error).split())[:200]}): {_install_advice()}") from error
    if driver[0] < major:
        advice = _install_advice(12) if driver[0] == 12 else _driver_advice(major)
        raise BackendError(f"the driver supports CUDA {_text(driver)}, not {major}: {advice}")
    return cupy


def has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _compilers_cuda() -> int:
    """Return the major version of the CUDA that kernels are compiled with."""

    def refuse(cause: str) -> BackendError:
        return BackendError(f"{cause}: {_install_advice()}")

    for name, (oldest, too_new) in EXTENDED.items():
        if not oldest <= (version := version_of(name)) < too_new:
            raise refuse(f"{name} is {_text(version)}, and must be from {_text(oldest)} to below {_text(too_new)}")
    if len(cupys := [name for name in CUPY_PACKAGES if version_of(name)]) > 1:
        raise BackendError(f"{' and '.join(cupys)} overwrite each other: uninstall them, then {_install_advice()}")
    if cupys and (version := version_of(cupys[0])) < OLDEST_CUPY:
        raise refuse(f"{cupys[0]} is {_text(version)}, and must be {_text(OLDEST_CUPY)} or later")
    if (major := (*version_of("cuda-bindings"), 0)[0]) not in COMPILERS:
        raise refuse("cuda-bindings must be of CUDA 12 or 13")
    nvvm, linker = (version_of(name)[:2] for name in COMPILERS[major])
    if linker and linker < nvvm:
        raise refuse(f"nvJitLink {_text(linker)} refuses the PTX of NVVM {_text(nvvm)}")
    return major


def _install_advice(major: int | None = None) -> str:
    if major is None and version_of("cupy-cuda12x"):
        major = 12
    extra, other = ("cuda12", "") if major == 12 else ("cuda", ' (".[cuda12]" for a driver of CUDA 12)')
    return f'install the {extra} extra, with pip install ".[{extra}]"{other} in a clone of agileopt'


def _driver_advice(major: int) -> str:
    return f"install NVIDIA's driver, release {DRIVER_RELEASES[major]} or later"


def _text(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version)) or "missing"
