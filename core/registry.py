"""The problems and backends, by name. Each is imported when it is first asked for."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from agileopt.errors import BackendError, InputError, NoGpu

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from agileopt.kernel.backend import Backend, Host
    from agileopt.problem import Problem

BUILT_IN = ("uflp", "iov", "ocvrp", "display", "vrp", "tpp", "shelf", "flowshop")
BACKENDS = ("auto", "cuda", "cpu", "numpy")
WIDTHS = (32, 64, 128, 256)
METHODS = ("best", "paper", "greedy")
ENTRY_POINTS = "agileopt.problems"

_registered: dict[str, "Problem"] = {}


def register(problem: "Problem | type[Problem]") -> None:
    """Make a problem of your own known in this process, under its `name`. It replaces an earlier one of that name.

    Args:
        problem: A subclass of `agileopt.problem.Problem` that takes no arguments, or an object of such a class.

    Raises:
        InputError: What was given is no problem, or it has the name of a built-in one.

    Examples:
        >>> from agileopt.problem import Problem
        >>> class Dice(Problem):
        ...     name = "dice"
        ...     def generate(self, seed):
        ...         return {"faces": 6 + seed}
        >>> agileopt.register(Dice)
        >>> agileopt.generate("dice", seed=2)
        {'format': 1, 'problem': 'dice', 'faces': 8}
    """
    definition = _problem_from(problem)
    if definition.name in BUILT_IN:
        raise InputError(f"{definition.name!r} is the name of a built-in problem")
    _registered[definition.name] = definition


def _problem_from(given: Any) -> "Problem":
    """Return the object that a problem's class makes, or that was given, once it is known to be a problem."""
    label = getattr(given, "__name__", f"an object of {type(given).__name__}")
    if not all(callable(getattr(given, method, None)) for method in ("read", "solve", "check")):
        raise InputError(f"{label} is not a problem; give a subclass of agileopt.problem.Problem, or an object of one")
    try:
        problem = given() if isinstance(given, type) else given
    except TypeError as error:
        raise InputError(f"{label}() makes no problem: {error}") from error
    if not isinstance(getattr(problem, "name", None), str):
        raise InputError(f'{label} has no name; give its class one, such as name = "knapsack"')
    return problem


def _load(entry: "EntryPoint") -> "Problem":
    package = f" of {entry.dist.name}" if entry.dist else ""
    origin = f'the entry point "{entry.name} = {entry.value}"{package}'
    try:
        return _problem_from(entry.load())
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error
    except Exception as error:  # importing someone else's module can raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{origin} cannot be loaded: {cause}") from error


def problem_names() -> list[str]:
    from importlib.metadata import entry_points

    return list(dict.fromkeys([*BUILT_IN, *_registered, *(entry.name for entry in entry_points(group=ENTRY_POINTS))]))


def find_problem(name: str) -> "Problem":
    if name in BUILT_IN:
        return import_module(f"agileopt.problems.{name}.problem").PROBLEM
    if name not in _registered:
        from importlib.metadata import entry_points

        for entry in entry_points(group=ENTRY_POINTS, name=name):
            problem = _registered[name] = _load(entry)
            _registered.setdefault(problem.name, problem)  # its instances go by this name, whatever the entry's key
    if name not in _registered:
        raise InputError(f"there is no problem {name!r}; choose from {', '.join(problem_names())}")
    return _registered[name]


def open_backends(
    name: str, threads: int | None = None, device: int | None = None, width: int | None = None
) -> tuple["Backend", "Host"]:
    """Return the backend that searches, and the one on the CPU that prepares."""
    from agileopt.engine.budget import require_whole

    require_whole("threads", threads, 1)
    require_whole("device", device, 0)
    if width not in (None, *WIDTHS):
        raise InputError(f"a block's width must be one of {', '.join(map(str, WIDTHS))}, not {width!r}")
    if name not in BACKENDS:
        raise InputError(f"there is no backend {name!r}; choose from {', '.join(BACKENDS)}")
    if device is not None and name in ("cpu", "numpy"):
        raise InputError(f"device {device} is a GPU, which backend {name} does not use")
    host: Host
    if name == "numpy":
        from agileopt.cpu_fallback.numpy_backend import NumpyBackend

        host = NumpyBackend()
    else:
        from agileopt.cpu_fallback.cpu_backend import CpuBackend

        host = CpuBackend(threads)
    if name == "cuda" or device is not None:
        return _open_cuda(device or 0, width, with_host=name == "auto"), host
    if name == "auto":
        if (fault := _cuda_fault()) is None:
            try:
                return _open_cuda(0, width, with_host=True), host
            except BackendError as error:  # the card has failed since it was first opened
                fault = error
        if not isinstance(fault, NoGpu):
            host.gpu_fault = str(fault)
    return host, host


def _open_cuda(device: int, width: int | None = None, with_host: bool = False) -> "Backend":
    from agileopt.gpu.backend import open_backend

    return open_backend(device, width, with_host)


@cache
def _cuda_fault() -> BackendError | None:
    try:
        _open_cuda(0)
    except BackendError as error:
        return error
    return None


def why_no_cuda() -> str | None:
    """Return what keeps the first GPU from working, or None if it works."""
    return None if (fault := _cuda_fault()) is None else str(fault)


def cuda_packages() -> dict[str, str]:
    from agileopt.gpu.toolkit import versions

    return versions()


def cuda_devices() -> list[str]:
    from agileopt.gpu.device import describe_devices

    return describe_devices()
