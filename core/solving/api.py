"""`read`, `inspect`, `solve`, `check` and `generate`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from agileopt import registry
from agileopt.addresses import Geocoder, HasAddresses
from agileopt.base.collector import collector_paused
from agileopt.base.instance import Instance, Plan, Solution
from agileopt.base.slices import QUICK_RULE, OutOfTime, checked_by
from agileopt.engine.budget import MAX_ALTERNATIVES, Budget, require_whole
from agileopt.engine.clock import Progress
from agileopt.engine.engine import Engine
from agileopt.engine.interrupt import Interrupt
from agileopt.errors import BackendError, InputError, NoRoom
from agileopt.files.inputs.mapping import RoleMapping, apply_mapping, mapping_of
from agileopt.files.sources.documents import FORMAT
from agileopt.files.sources.reading import Reading, ReadInstance, parse_choices
from agileopt.files.sources.source import Source, SourceLike, Upload
from agileopt.kernel.backend import Backend, Host
from agileopt.model.memo import Memo
from agileopt.model.result_data import Alternative
from agileopt.problem import Answer, Infeasible, LiveProblem, Option, Problem, Verdict
from agileopt.results.result import Result
from agileopt.roads import Network, choice
from agileopt.solving import fallback
from agileopt.solving.alternatives import choose

SolutionLike = Result | Alternative | Mapping[str, Any] | str | os.PathLike[str] | Upload
"""A result, one of its alternatives, the JSON form of either, a bare solution, or a file that holds any of those."""


def read(problem: str, source: SourceLike, **options: Any) -> Instance:
    """Read an instance from a file, a folder of tables, a data frame, or a dict in the problem's JSON form.

    Args:
        problem: The problem's name, such as "vrp".
        source: The input. A dict may have arrays in place of lists, or be data frames by their roles.
        **options: The problem's command-line options, with underscores. `column` and `table` map roles to headers
            and to sheets, as `{"demand": "Boxes"}`. `decimal` is "point" or "comma". With `strict`, a warning is an
            error. vrp, ocvrp, uflp and tpp take `roads`, the path of an OpenStreetMap extract, or `router`, the
            address of an OSRM server, and a `profile`: "car", "bike" or "foot". Addresses are found in that extract, or
            by `geocoder`, the address of a Nominatim or Photon server. `mapping` is a file from `inspect --save-mapping`.

    Returns:
        The instance. Any warnings about the input come with each result that is made from it.

    Raises:
        InputError: The problem or an option is unknown, or the input cannot be read. The message names the place and
            the cause.
        BackendError: The roads need an extra that is not installed, or the router does not answer.

    Examples:
        >>> agileopt.read("uflp", "examples/warehouses.csv", facilities=5).problem
        'uflp'
        >>> agileopt.read("vrp", "tomorrow.xlsx")
        Traceback (most recent call last):
        agileopt.errors.InputError: tomorrow.xlsx: ...
    """
    definition, opened, options = _opened(problem, source, options)
    is_strict = options.pop("strict", False)
    instance, reading = definition.read(opened, **options), opened.reading()
    if is_strict and reading.warnings:
        raise InputError(strict_refusal(reading.warnings))
    return _with_remarks(instance, reading, opened)


def _with_remarks(instance: Any, reading: Reading, source: Source) -> Any:
    if isinstance(instance, ReadInstance):
        found = tuple(source.context.addresses)
        return replace(instance, notes=reading.notes, warnings=reading.warnings, units=reading.units, _addresses=found)
    return instance


def inspect(problem: str, source: SourceLike, **options: Any) -> Reading:
    """Say how each table and column of an input is read, and solve nothing.

    Args:
        problem: The problem's name, such as "vrp".
        source: The input, as for `read`.
        **options: Those of `read`.

    Returns:
        The roles, units and warnings. Tables that `read` would refuse are shown as far as they were understood, with
        the cause in `error`.

    Raises:
        InputError: The problem or an option is unknown, or the input cannot be opened at all.

    Examples:
        >>> reading = agileopt.inspect("uflp", "examples/warehouses.csv")
        >>> [(column.header, column.role) for column in reading.tables[0].columns[:3]]
        [('City', 'name'), ('Latitude', 'lat'), ('Longitude', 'lon')]
    """
    is_strict = options.pop("strict", False)
    reading = attempt_read(problem, source, options)[1]
    is_refused = is_strict and reading.warnings and not reading.error
    return replace(reading, error=strict_refusal(reading.warnings)) if is_refused else reading


def attempt_read(problem: str, source: SourceLike, options: dict[str, Any]) -> tuple[Any, Reading, list[Any]]:
    """Return the instance, or None if it is refused; how the input was read; and the tables that were."""
    definition, opened, options = _opened(problem, source, options)
    try:
        instance = definition.read(opened, **options)
    except InputError as error:
        return None, opened.reading(str(error)), opened.context.read_tables
    reading = opened.reading()
    return _with_remarks(instance, reading, opened), reading, opened.context.read_tables


def strict_refusal(warnings: Sequence[str]) -> str:
    return f"--strict allows no warning: {' '.join(warnings)}"


def _opened(problem: str, source: SourceLike, options: dict[str, Any]) -> tuple[Problem, Source, dict[str, Any]]:
    definition = registry.find_problem(problem)
    own = {option.name for option in definition.read_options}
    common = (
        "decimal",
        "column",
        "table",
        "strict",
        "mapping",
        "geocoder",
        *(choice.OPTIONS if definition.takes_roads else ()),
    )
    options = _known_options(definition, options, definition.read_options, *common)
    network = choice.open_network(*(options.pop(name, None) for name in choice.OPTIONS if name in common))
    mapping = Source.open(options.pop("mapping"), problem).form(RoleMapping) if "mapping" in options else RoleMapping()
    opened = Source.open(source, problem, options.pop("decimal", mapping.decimal))
    opened.context.network, opened.context.geocoder = network, open_geocoder(options.pop("geocoder", None), network)
    for name, choices in ("column", opened.context.columns), ("table", opened.context.tables):
        choices += parse_choices(None if name in own else options.pop(name, None), name)
    apply_mapping(mapping, opened)
    return definition, opened, options


def chosen_mapping(problem: str, source: SourceLike, options: dict[str, Any]) -> bytes:
    """Return the content of a file that `mapping` takes, with the roles that the options choose."""
    definition, opened, options = _opened(problem, source, options)
    options.pop("strict", None)
    definition.read(opened, **options)  # options such as --demand become choices as the tables are read
    context, is_tables = opened.context, not opened.is_document
    return mapping_of(
        opened.grids(hidden=True) if is_tables else [], context.tables, context.columns, opened.decimal
    ).to_json(problem)


def open_geocoder(given: Any, network: Network | None = None) -> Geocoder | None:
    """Without a server's address, an extract has addresses of its own."""
    if given is None:
        return network.osrm.gazetteer if network and isinstance(network.osrm, HasAddresses) else None
    from agileopt.addresses.server import Server

    return given if isinstance(given, Server) else Server(str(given))


def solve(
    instance: Instance,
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
    start: SolutionLike | None = None,
    progress: Callable[[Progress], object] | None = None,
    alternatives: int | None = None,
    **options: Any,
) -> Result:
    """Search for the best solution, and check it.

    The budget is a time limit, an amount of work (`runs` and `steps`), or both, and then whichever ends first. Work
    alone gives the same solution on every backend. Ctrl-C ends a solve early, with the best solution so far.

    Args:
        instance: What `read` returned.
        time_limit: The seconds from the call to the checked result, without those spent compiling and loading
            kernels. It is 1 if no budget is given.
        runs: How many searches to make, each on its own random numbers. It is 8 if only `steps` is given.
        steps: How often each run tries to improve its solution; 0 only constructs one. If only `runs` is given, it
            grows with the instance.
        team_size: How many runs work on one solution: a power of two, or 1 for independent runs. By default it goes
            by the instance and the budget.
        seed: Any whole number. Another seed gives other random numbers.
        method: "best" for ours, "paper" for the paper's biased-randomized method, or "greedy" for its deterministic
            base.
        backend: "cuda", "cpu", "numpy" (plain Python, for debugging), or "auto", which takes a GPU if one works.
        threads: How many CPU threads to use. The default is one for each core.
        device: Which GPU to use, counted from 0.
        width: The lanes of a GPU's block: 32 (the default), 64, 128 or 256.
        cluster: A Dask client, a Dask cluster or a scheduler's address, over whose workers the runs are spread. The
            four options on hardware then apply to each worker.
        start: An earlier solution for method "best" to begin from. What no longer fits the instance is repaired.
        progress: A function that is called after each round of the search. It ends the solve by returning True.
        alternatives: How many plans that really differ to put in the result's `alternatives`, up to 100.
        **options: The problem's own command-line options for solving, with underscores, such as `variant`.

    Returns:
        The best solution, with its objective from the checker. If none is feasible, the result says so and why.

    Raises:
        InputError: An argument cannot be used, or the instance does not fit in the memory at hand.
        BackendError: The backend or the cluster that was asked for cannot run.

    Examples:
        >>> instance = agileopt.read("uflp", "examples/warehouses.csv")
        >>> first = agileopt.solve(instance, time_limit=0.05)
        >>> better = agileopt.solve(instance, runs=2, steps=50, start=first)
        >>> better.feasible and better.objective <= first.objective
        True
    """
    budget = Budget.of(time_limit, runs, steps, team_size)
    options.update(seed=seed, method=method, start=start, progress=progress, alternatives=alternatives)
    if cluster is None:
        return solve_on(*registry.open_backends(backend, threads, device, width), instance, budget, **options)
    from agileopt.solving.cluster import Hardware, connected

    with connected(cluster, Hardware(backend, threads, device, width)) as make_engine:
        return solve_on(*registry.open_backends("cpu"), instance, budget, make_engine=make_engine, **options)


def solve_on(backend: Backend, host: Host, instance: Instance, budget: Budget, **options: Any) -> Result:
    return solve_for_plan(backend, host, instance, budget, **options)[0]


def solve_for_plan(
    backend: Backend,
    host: Host,
    instance: Instance,
    budget: Budget,
    *,
    seed: int = 0,
    method: str = "best",
    start: SolutionLike | Plan | None = None,
    progress: Callable[[Progress], object] | None = None,
    alternatives: int | None = None,
    memo: Memo | None = None,
    make_engine: Callable[..., Engine] = Engine,
    interrupt: Interrupt | None = None,
    **options: Any,
) -> tuple[Result, Solution | Plan | None]:
    """Also return the solution as the problem's own plan, if it has one."""
    problem = problem_of(instance)
    options = solve_options(problem, options)
    require_search(seed, method)
    require_whole("alternatives", alternatives, 1, MAX_ALTERNATIVES)
    if start is not None and method != "best":
        raise InputError(f"method {method} builds every solution anew; only method best can begin from a start")
    earlier: Any = start if start is None or isinstance(start, Plan) else solution_of(problem, start)
    with interrupt or Interrupt() as interrupt:
        engine = make_engine(backend, host, budget, int(seed), interrupt, progress, memo)
        engine.pooling.wanted = int(alternatives or 0)
        return solve_with(engine, instance, method, earlier, options)


def solve_options(problem: Problem, given: dict[str, Any]) -> dict[str, Any]:
    return _known_options(problem, given, problem.solve_options)


def require_search(seed: int | None, method: str) -> None:
    if seed is None:  # which `require_whole` takes for an option that was left out
        raise InputError("seed must be a whole number, not None")
    require_whole("seed", seed)
    if method not in registry.METHODS:
        raise InputError(f"there is no method {method!r}; choose from {', '.join(registry.METHODS)}")


def solve_with(
    engine: Engine, instance: Instance, method: str, start: Any, options: dict[str, Any]
) -> tuple[Result, Plan | None]:
    problem = problem_of(instance)
    try:
        answer, verdict = _checked_answer(problem, instance, engine, method, start, options)
    except (BackendError, NoRoom, MemoryError) as error:
        if not engine.backend.with_host:
            raise
        engine.leave_gpu(str(error) or "the GPU has no memory free")
        answer, verdict = _checked_answer(problem, instance, engine, method, start, options)
    plans, shortfall = choose(problem, instance, engine, answer, verdict)
    engine.memo.end_solve()
    stats = {"method": method, "seed": engine.seed, **engine.statistics()}
    notes = (*getattr(instance, "notes", ()), *answer.notes, *engine.notes(), *shortfall)
    result = Result(
        problem.name,
        verdict.objective,
        verdict.feasible,
        verdict.objective if answer.is_optimal and verdict.feasible else answer.bound,
        vars(answer)["solution"],  # still unmade, if it is deferred
        stats,
        tuple(verdict.violations),
        notes,
        instance,
        (*getattr(instance, "warnings", ()), *answer.warnings, *engine.warnings()),
        plans,
    )
    return result, answer.plan


def _checked_answer(
    problem: Problem, instance: Instance, engine: Engine, method: str, start: Solution | None, options: dict[str, Any]
) -> tuple[Answer, Verdict]:
    first = fallback.Fallback(problem, instance, start)
    engine.clock.gives_up = first.is_due
    try:
        with checked_by(engine.checkpoint):
            answer = problem.solve(instance, engine, method, start, **options)
    except Infeasible as reason:
        return Answer({}), Verdict(None, [str(reason)])
    except OutOfTime:
        assert first.outcome
        return Answer(first.outcome[0], warnings=(QUICK_RULE,)), first.outcome[1]
    with collector_paused():
        if isinstance(problem, LiveProblem):
            is_deferred = callable(vars(answer)["solution"])
            verdict = problem.recheck(
                instance, answer.plan if answer.plan and is_deferred else answer.solution, engine.memo
            )
        else:
            verdict = problem.check(instance, answer.solution)
    return answer, verdict if verdict.feasible else Verdict(verdict.objective, [*answer.obstacles, *verdict.violations])


def check(instance: Instance, solution: SolutionLike) -> Verdict:
    """Score a solution from the input's own numbers, with code that the search does not use.

    Args:
        instance: What `read` returned.
        solution: A result or a bare solution, from anywhere. Some problems also read `.sol` files.

    Returns:
        The objective, and every rule that the solution breaks.

    Raises:
        InputError: The solution cannot be read, or is for another problem. One that breaks a rule is no error.

    Examples:
        >>> nodes = [{"x": 0, "y": 0}, {"x": 3, "y": 0, "demand": 6}, {"x": 3, "y": 4, "demand": 7}]
        >>> instance = agileopt.read("vrp", {"capacity": 10, "nodes": nodes})
        >>> agileopt.check(instance, {"routes": [[1], [2]]}).objective
        16.0
        >>> agileopt.check(instance, {"routes": [[1, 2]]}).feasible
        False
    """
    problem = problem_of(instance)
    return problem.check(instance, solution_of(problem, solution))


def generate(problem: str, seed: int = 0, **sizes: Any) -> dict[str, Any]:
    """Make up a random instance.

    Args:
        problem: The problem's name, such as "vrp".
        seed: A whole number from 0 to 2^32 - 1. The same seed and sizes give the same instance.
        **sizes: The options that `agileopt generate PROBLEM --help` lists, with underscores.

    Returns:
        The instance in the problem's JSON form, which `read` takes.

    Raises:
        InputError: The problem or a size is unknown, or a value is out of its range.

    Examples:
        >>> document = agileopt.generate("uflp", seed=1, facilities=4, customers=9)
        >>> len(document["facilities"]), len(document["customers"])
        (4, 9)
    """
    definition = registry.find_problem(problem)
    require_whole("seed", seed, 0, 2**32 - 1)
    sizes = _known_options(definition, sizes, definition.generate_options)
    return {"format": FORMAT, "problem": problem, **definition.generate(seed, **sizes)}


def problem_of(instance: Instance) -> Problem:
    if not isinstance(getattr(instance, "problem", None), str):
        raise InputError(f"expected an instance from agileopt.read, not {type(instance).__name__}")
    return registry.find_problem(instance.problem)


def _known_options(problem: Problem, given: dict[str, Any], options: Sequence[Option], *common: str) -> dict[str, Any]:
    known = [*(option.name for option in options), *common]
    for name in given.keys() - known:
        raise InputError(f"{problem.name} has no option {name!r} here; it has {', '.join(known) or 'none'}")
    return {name: value for name, value in given.items() if value is not None}


class ReadSolution(dict[str, Any]):
    """A solution that remembers its file, for error messages."""

    origin = "the solution"


def solution_of(problem: Problem, given: SolutionLike) -> Solution:
    source = Source.open(given.to_dict() if isinstance(given, Result | Alternative) else given, problem.name)
    document = source.document if source.is_document else problem.read_solution(source)
    if not isinstance(inner := document.get("solution", document), Mapping):
        raise source.error('"solution" must be an object')
    solution = ReadSolution(inner)
    if source.is_file:
        solution.origin = source.origin
    return solution
