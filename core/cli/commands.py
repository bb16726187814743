"""One function for each command. Each returns the exit code."""

import gzip
import json
import os
import platform
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from agileopt import registry
from agileopt.base.instance import Instance
from agileopt.base.writing import require_writable, write_whole
from agileopt.cli.arguments import LOOKING_AHEAD
from agileopt.engine.clock import Progress
from agileopt.errors import InputError, require_extra
from agileopt.files.sources.documents import FORMAT
from agileopt.kernel.cache import cache_folder
from agileopt.live.replay import LOOKING_AHEAD_SECONDS, LookAhead, Replay, play, read_events
from agileopt.live.session import Session
from agileopt.machine.selftest import SelfTest
from agileopt.machine.warmup import warm_up_all
from agileopt.problem import Option
from agileopt.report.summary import printable, shown
from agileopt.report.tiles import tile_origin
from agileopt.results.output import PICTURES, require_output
from agileopt.results.result import Result
from agileopt.results.template import template_workbook
from agileopt.roads import choice
from agileopt.service.limits import Limits
from agileopt.solving import api, many

PROGRESS_SECONDS = 0.2  # between two lines on a terminal
LOGGED_PROGRESS_SECONDS = 2.0  # and in a log


def solve(arguments: Namespace) -> int:
    problem = registry.find_problem(arguments.problem)
    instance = _read(arguments)
    inputs = [
        arguments.input,
        *(
            path
            for path in _given(arguments, [*problem.read_options, *problem.solve_options]).values()
            if isinstance(path, Path)
        ),
    ]
    outputs = [*arguments.out, *arguments.plot]
    if arguments.tiles is not None:
        tile_origin(arguments.tiles)
    for path in outputs:
        require_output(instance, path, PICTURES if path in arguments.plot else None)
        if path.exists() and any(path.samefile(given) or path.parent.samefile(given) for given in inputs):
            raise InputError(f"{path}: is part of the input; write to another file")
    settings = {
        name: getattr(arguments, name)
        for name in ("runs", "steps", "team_size", "seed", "method", "start", "width", "cluster", "alternatives")
    }
    with _ProgressLine() as progress:
        result = api.solve(
            instance,
            arguments.time,
            progress=progress,
            **settings,
            **_hardware(arguments),
            **_given(arguments, problem.solve_options),
        )
    # Files first, so that a closed pipe loses none; the result is printed even if one of them fails.
    try:
        for path in outputs if result.solution else ():
            result.write(path, tiles=arguments.tiles)
    finally:
        print(json.dumps(result.to_dict()) if arguments.json else result.summary())
    if not result.feasible and (arguments.json or not sys.stdout.isatty()):
        print(f"agileopt: no feasible solution: {printable(result.violations[0])}", file=sys.stderr)
    if outputs and not result.solution:
        print("agileopt: no file was written", file=sys.stderr)
    if arguments.strict and result.warnings:
        raise InputError(api.strict_refusal(result.warnings))
    return 0 if result.feasible else 1


def solve_many(arguments: Namespace) -> int:
    problem = registry.find_problem(arguments.problem)
    _require_json_output(arguments.out, arguments.input, "the results are")
    results = many.solve_many(
        many.read_each(problem.name, arguments.input, **_read_options(arguments)),
        arguments.time,
        **{
            name: getattr(arguments, name)
            for name in ("runs", "steps", "team_size", "seed", "method", "width", "cluster")
        },
        **_hardware(arguments),
        **_given(arguments, problem.solve_options),
    )
    named = list(zip(map(str, arguments.input), results, strict=True))
    text = json.dumps([{**result.to_dict(), "input": name} for name, result in named])
    try:
        if arguments.out:
            write_whole(arguments.out, text.encode() + b"\n")
    finally:
        print(text if arguments.json else "\n".join(_result_lines(named)))
    if errors := [result.stats["error"] for result in results if "error" in result.stats]:
        raise InputError(f"{len(errors)} of {len(results)} inputs could not be solved; the first: {errors[0]}")
    if arguments.strict and (warnings := [warning for result in results for warning in result.warnings]):
        raise InputError(api.strict_refusal(warnings))
    return 0 if all(result.feasible for result in results) else 1


def _result_lines(named: Sequence[tuple[str, Result]]) -> Iterator[str]:
    width = max(len("Input"), *(len(printable(name)) for name, _ in named))
    yield f"{'Input':{width}}  {'Objective':>16}  Feasible"
    for name, result in named:
        verdict = "yes" if result.feasible else f"no: {result.violations[0]}"
        objective = "" if result.objective is None else shown(result.objective)
        yield printable(f"{name:{width}}  {objective:>16}  {verdict}")
    yield from (printable(f"Warning: {name}: {warning}") for name, result in named for warning in result.warnings)


def _require_json_output(path: Path | None, inputs: Sequence[Path | None], what: str) -> None:
    if path:
        if path.suffix.lower() != ".json":
            raise InputError(f"{path}: {what} written as .json")
        if path.exists() and any(given and given.exists() and path.samefile(given) for given in inputs):
            raise InputError(f"{path}: is part of the input; write to another file")
        require_writable(path)


def check(arguments: Namespace) -> int:
    instance = _read(arguments)
    verdict, warnings = api.check(instance, arguments.solution), list(getattr(instance, "warnings", ()))
    if arguments.json:
        found = {"objective": verdict.objective, "feasible": verdict.feasible, "violations": list(verdict.violations)}
        print(json.dumps({"format": FORMAT, "problem": arguments.problem, **found, "warnings": warnings}))
    else:
        for warning in warnings:
            print(f"Warning: {printable(warning)}")
        objective = "" if verdict.objective is None else f" Objective: {verdict.objective:.12g}"
        print(("Feasible." if verdict.feasible else "Not feasible.") + objective)
        for violation in verdict.violations:
            print(f"  {printable(violation)}")
    return 0 if verdict.feasible else 1


def replay(arguments: Namespace) -> int:
    path: Path | None = arguments.out
    history, next_decision = (getattr(arguments, name, None) for name in LOOKING_AHEAD)
    if (history is None) != (next_decision is None):
        raise InputError("--history and --next-decision go together")
    _require_json_output(path, [arguments.input, arguments.events, history], "a replay is")
    instance, events = _read(arguments), read_events(arguments.events)

    def played(ahead: LookAhead | None) -> Replay:
        seconds = arguments.time
        if history and seconds is None and arguments.runs is None and arguments.steps is None:
            seconds = LOOKING_AHEAD_SECONDS
        with Session(instance, change_price=arguments.change_price, **_hardware(arguments)) as session:
            return play(session, events, seconds, arguments.first_time, arguments.runs, arguments.steps, ahead)

    day = replace(played(LookAhead(history, next_decision)), at_once=played(None)) if history else played(None)
    if path:
        write_whole(path, json.dumps(day.to_dict()).encode() + b"\n")
    print(json.dumps(day.to_dict()) if arguments.json else day.summary())
    if arguments.strict and day.result.warnings:
        raise InputError(api.strict_refusal(day.result.warnings))
    return 0 if day.result.feasible else 1


def inspect(arguments: Namespace) -> int:
    reading = api.inspect(arguments.problem, arguments.input, **(options := _read_options(arguments)))
    if arguments.json:
        print(json.dumps({"format": FORMAT, "problem": arguments.problem, **asdict(reading)}))
    elif text := reading.text():
        print("\n".join(map(printable, text.split("\n"))))
    elif not reading.error:
        print("The input has no tables, and reads without a warning.")
    if reading.error:
        raise InputError(reading.error)
    if path := arguments.save_mapping:
        if path.suffix.lower() != ".json" or path.resolve() == arguments.input.resolve():
            raise InputError(f"{path}: a mapping is written to a .json file of its own")
        write_whole(path, api.chosen_mapping(arguments.problem, arguments.input, options))
    return 0


def template(arguments: Namespace) -> int:
    path: Path = arguments.out
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a template is written as .xlsx")
    if path.exists():
        raise InputError(f"{path}: exists, and may have been filled in; choose another name")
    require_writable(path)
    write_whole(path, template_workbook(registry.find_problem(arguments.problem)))
    print(f"Fill in {path}, and then: agileopt solve {arguments.problem} {path}")
    return 0


def generate(arguments: Namespace) -> int:
    path: Path | None = arguments.out
    if path:
        if not path.name.lower().endswith((".json", ".json.gz")):
            raise InputError(f"{path}: an instance is written as .json or .json.gz")
        require_writable(path)
    sizes = _given(arguments, registry.find_problem(arguments.problem).generate_options)
    text = json.dumps(api.generate(arguments.problem, arguments.seed, **sizes), separators=(",", ":")) + "\n"
    if path:
        write_whole(path, gzip.compress(text.encode(), mtime=0) if path.suffix.lower() == ".gz" else text.encode())
    else:
        sys.stdout.write(text)
    return 0


def info(arguments: Namespace) -> int:
    facts = _facts(None)
    print(json.dumps(facts) if arguments.json else "\n".join(f"{name:9} {fact}" for name, fact in facts.items()))
    return 0


def _facts(device: int | None) -> dict[str, str]:
    obstacle = registry.why_no_cuda() if device is None else None  # which would open the first card
    return {
        "agileopt": metadata.version("agileopt"),
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("numpy", "numba")},
        "problems": ", ".join(registry.problem_names()),
        "auto": "cpu" if obstacle else "cuda",
        "cpu": f"{registry.open_backends('cpu')[0].describe()['threads']} threads, {platform.machine()}",
        "cuda": f"not available: {obstacle}" if obstacle else "; ".join(registry.cuda_devices()),
        "cache": os.fspath(cache_folder()),
    }


def warmup(arguments: Namespace) -> int:
    started = time.perf_counter()
    for name, backend in warm_up_all(arguments.problems or registry.problem_names(), _hardware(arguments)):
        print(f"{name}: ready on {backend} in {time.perf_counter() - started:.1f} s", flush=True)
    return 0


def selftest(arguments: Namespace) -> int:
    problems, lines = arguments.problems or registry.problem_names(), []
    for name in problems:
        registry.find_problem(name)
    if arguments.report:
        require_writable(arguments.report)
    test = SelfTest(**_hardware(arguments), is_quick=arguments.quick)
    if test.obstacle:
        print(f"No GPU was tested: {test.obstacle}\nComparing numpy with cpu instead.")
    for name in problems:
        lines.append(test.comparison(name))
        print(lines[-1], flush=True)
    if arguments.report:
        write_whole(arguments.report, test.report(problems, lines, _facts(arguments.device)).encode())
        print(f"The report is in {arguments.report}")
    return int(test.has_failed)


def app(arguments: Namespace) -> int:
    return serve(arguments, opens_browser=True)


def serve(arguments: Namespace, opens_browser: bool = False) -> int:
    with require_extra("serve"):
        from agileopt.service import server

    limits = Limits(**{limit.name: getattr(arguments, limit.name) for limit in fields(Limits)})
    token = (arguments.token or os.environ.get("AGILEOPT_TOKEN", "")).strip()
    place = arguments.host, arguments.port, token, arguments.allow_anonymous, arguments.state
    problems = arguments.problems or registry.problem_names()
    roads = choice.service_network(arguments.roads, arguments.router, arguments.profile)
    server.serve(
        *place,
        problems,
        limits,
        _hardware(arguments),
        opens_browser,
        roads,
        arguments.tiles,
        arguments.cors_origin,
        api.open_geocoder(arguments.geocoder),
    )
    return 0


def experiment(arguments: Namespace) -> int:
    from agileopt.experiments.command import run

    return run(arguments, registry.problem_names())


def _read(arguments: Namespace) -> Instance:
    return api.read(arguments.problem, arguments.input, **_read_options(arguments))


def _read_options(arguments: Namespace) -> dict[str, Any]:
    common = {
        name: getattr(arguments, name) for name in ("decimal", "column", "table", "strict", "mapping", "geocoder")
    }
    common |= {name: getattr(arguments, name) for name in choice.OPTIONS if name in arguments}
    return common | _given(arguments, registry.find_problem(arguments.problem).read_options)


def _given(arguments: Namespace, options: Sequence[Option]) -> dict[str, Any]:
    return {option.name: getattr(arguments, option.name) for option in options}


def _hardware(arguments: Namespace) -> dict[str, Any]:
    return {"backend": arguments.backend, "threads": arguments.threads, "device": arguments.device}


class _ProgressLine:
    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._shown_at = 0.0

    def __enter__(self) -> "_ProgressLine":
        return self

    def __call__(self, progress: Progress) -> None:
        if progress.seconds - self._shown_at >= (PROGRESS_SECONDS if self._on_terminal else LOGGED_PROGRESS_SECONDS):
            self._shown_at = progress.seconds
            best = "nothing feasible yet" if progress.objective is None else f"best {shown(progress.objective)}"
            line = f"{progress.seconds:.1f} s: {best}"
            print(
                f"\r{line:60}" if self._on_terminal else line,
                end="" if self._on_terminal else "\n",
                file=sys.stderr,
                flush=True,
            )

    def __exit__(self, *_: object) -> None:
        if self._on_terminal and self._shown_at:
            print(f"\r{'':60}\r", end="", file=sys.stderr)
