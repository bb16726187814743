"""`solve_many`: a result for each of many instances, from searches that share their launches."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from agileopt import registry
from agileopt.base.instance import Instance
from agileopt.engine.budget import Budget
from agileopt.engine.engine import Engine
from agileopt.engine.interrupt import Interrupt
from agileopt.engine.turns import LEAST_PER_THREAD, take_turns
from agileopt.errors import BackendError, InputError
from agileopt.results.result import Result
from agileopt.solving import api


def solve_many(
    instances: Iterable[Instance],
    time_limit: float | None = None,
    *,
    runs: int | None = None,
    steps: int | None = None,
    team_size: int | None = None,
    seed: int = 0,
    method: str = "best",
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    width: int | None = None,
    cluster: object = None,
    **options: Any,
) -> list[Result]:
    """Solve many instances at once. Their searches share the device's launches, so small ones can fill a GPU.

    Args:
        instances: What `read` returned, for any problems.
        time_limit: The seconds for all of them together, of which each gets an equal share. It is 1 if no budget is
            given.
        runs: As for `solve`, for each instance. Under a work budget, each result is the one that `solve` gives.
        steps: As for `solve`, for each instance.
        team_size: As for `solve`.
        seed: As for `solve`. All instances have the same.
        method: As for `solve`.
        backend: As for `solve`.
        threads: As for `solve`.
        device: As for `solve`.
        width: As for `solve`.
        cluster: As for `solve`, but each worker takes some of the instances whole.
        **options: The problem's own options for solving, which hold for every instance.

    Returns:
        A result for each instance, in order. Where `solve` would raise an error, the result is not feasible, has no
        solution, and has the error's message as its violation and as `stats["error"]`.

    Raises:
        InputError: An argument other than an instance cannot be used.
        BackendError: The backend or the cluster that was asked for cannot run.

    Examples:
        >>> days = [agileopt.read("vrp", agileopt.generate("vrp", seed, stops=12)) for seed in range(3)]
        >>> results = agileopt.solve_many([*days, "no instance"], runs=1, steps=50)
        >>> [result.feasible for result in results]
        [True, True, True, False]
        >>> results[1].solution == agileopt.solve(days[1], runs=1, steps=50).solution
        True
    """
    if isinstance(instances, str | bytes | Mapping) or not isinstance(instances, Iterable):
        raise InputError(f"expected a list of instances from agileopt.read, not {type(instances).__name__}")
    listed, budget = list(instances), Budget.of(time_limit, runs, steps, team_size)
    api.require_search(seed, method)
    for problem in {name for one in listed if isinstance(name := getattr(one, "problem", None), str)}:
        api.solve_options(registry.find_problem(problem), {key: options[key] for key in options.keys() - {"interrupt"}})
    hardware, options = (backend, threads, device, width), {**options, "seed": seed, "method": method}
    if cluster is None:
        return _solve_all(listed, budget, hardware, **options)
    from agileopt.solving.cluster import in_shares

    results = in_shares(cluster, partial(_solve_on_worker, hardware, options), listed, budget, failed)
    return [replace(result, _instance=instance) for result, instance in zip(results, listed, strict=True)]


class Unreadable(NamedTuple):
    """Stands for an input that `read` refused, so that its result keeps its place among the others."""

    problem: str
    cause: str


def read_each(problem: str, sources: Iterable[Any], **options: Any) -> Iterator[Any]:
    for source in sources:
        try:
            yield api.read(problem, source, **options)
        except InputError as error:
            yield Unreadable(problem, str(error))


def _solve_on_worker(
    hardware: tuple[Any, ...], options: dict[str, Any], instances: list[Any], budget: Budget, threads: int
) -> list[Result]:
    """The instances do not travel back."""
    backend, own_threads, *others = hardware
    results = _solve_all(instances, budget, (backend, own_threads or threads, *others), **options)
    return [replace(result, _instance=None) for result in results]  # type: ignore[arg-type]


def _solve_all(
    instances: list[Any],
    budget: Budget,
    hardware: tuple[Any, ...],
    seed: int,
    method: str,
    interrupt: Interrupt | None = None,
    **options: Any,
) -> list[Result]:
    def solve_one(instance: Any, engine: Engine) -> Result:
        if isinstance(instance, Unreadable):
            raise InputError(instance.cause)
        return api.solve_with(engine, instance, method, None, api.solve_options(api.problem_of(instance), options))[0]

    with interrupt or Interrupt() as interrupt:
        main = Engine(*registry.open_backends(*hardware), budget, int(seed), interrupt)
        interrupt.armed = True  # so that Ctrl-C loses no result that is finished
        solves = [partial(solve_one, instance) for instance in instances]
        if main.backend is main.host and len(solves) < LEAST_PER_THREAD * main.host.threads:
            outcomes = [_alone(main, solve, len(solves) - index, interrupt) for index, solve in enumerate(solves)]
        else:
            outcomes = take_turns(main, solves)
    for outcome in outcomes:
        if isinstance(outcome, BackendError) or not isinstance(outcome, Result | Exception):
            raise outcome
    pairs = zip(instances, outcomes, strict=True)
    return [outcome if isinstance(outcome, Result) else failed(instance, outcome) for instance, outcome in pairs]


def _alone(main: Engine, solve: Any, left: int, interrupt: Interrupt) -> Result | Exception:
    """A few instances do best on a CPU one after another, each on all of its threads."""
    seconds = None if main.budget.seconds is None else max(0.0, main.seconds_left) / left
    try:
        return solve(Engine(main.backend, main.host, replace(main.budget, seconds=seconds), main.seed, interrupt))
    except Exception as error:  # it becomes that instance's result
        return error


def failed(instance: Any, error: Exception) -> Result:
    """Return the result for an instance that could not be read or solved."""
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    problem = name if isinstance(name := getattr(instance, "problem", None), str) else ""
    stats = {"backend": "", "method": "", "seed": 0, "runs": 0, "steps": 0, "seconds": 0.0, "interrupted": False}
    return Result(problem, None, False, None, {}, {**stats, "error": message}, (message,), (), instance)
