"""The commands' options. A problem adds its own, and is imported only if it is named."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import agileopt
from agileopt import registry
from agileopt.errors import InputError
from agileopt.service.limits import Limits

if TYPE_CHECKING:
    from agileopt.problem import Option

PROBLEM_COMMANDS = ("solve", "solve-many", "check", "inspect", "template", "generate", "replay")
LOOKING_AHEAD = ("history", "next_decision")  # the options of a solve that a replay takes too


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later option shares its letters.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(argv: list[str]) -> argparse.Namespace:
    names = registry.problem_names() if argv[:1] in ([verb] for verb in PROBLEM_COMMANDS) else []
    problem = next((registry.find_problem(word) for word in argv[1:] if word in names), None)
    own = {option.name for option in problem.read_options} if problem else set()
    parser = Parser(prog="agileopt", description="Optimization for decisions that are remade in milliseconds.")
    parser.add_argument("--version", action="version", version=agileopt.__version__ if "--version" in argv else "")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, takes_problem: bool = False) -> Any:
        epilog = f"Each problem has options of its own: agileopt {name} PROBLEM --help" if takes_problem else None
        added = commands.add_parser(name, help=summary, description=summary, epilog=None if problem else epilog)
        if takes_problem:
            added.add_argument("problem", metavar="PROBLEM", choices=names, help=", ".join(names))
        return added

    solve = command("solve", "search for the best solution", takes_problem=True)
    many = command("solve-many", "solve several instances at once, and print a table", takes_problem=True)
    check = command("check", "score a solution and list every rule that it breaks", takes_problem=True)
    inspect = command("inspect", "show how each table and column is read, and solve nothing", takes_problem=True)
    template = command("template", "write a workbook to fill in, which solves as it is", takes_problem=True)
    template.add_argument("--out", type=Path, metavar="FILE", required=True, help=".xlsx")
    replay = command("replay", "play a file of timed events through a session", takes_problem=True)
    for reader in solve, many, check, inspect, replay:
        reader.add_argument(
            "input",
            metavar="INPUT",
            type=Path,
            nargs="+" if reader is many else None,
            help="JSON, a benchmark file, a table, a workbook or a folder",
        )
        reader.add_argument(
            "--decimal", choices=["point", "comma"], help="the tables' decimal mark, if they leave it open"
        )
        for flag, metavar, meaning in ("column", "ROLE=HEADER", "a column"), ("table", "ROLE=NAME", "a sheet or file"):
            if flag not in own:
                reader.add_argument(
                    f"--{flag}",
                    action="append",
                    metavar=metavar,
                    help=f"give {meaning} a role, or ignore it; may repeat",
                )
        reader.add_argument("--mapping", type=Path, metavar="FILE", help="the roles that inspect --save-mapping kept")
        _add_geocoder(reader)
        reader.add_argument("--strict", action="store_true", help="a warning gives exit code 2")
        reader.add_argument("--json", action="store_true", help="print JSON, and nothing else, on stdout")
    inspect.add_argument("--save-mapping", type=Path, metavar="FILE", help="keep the roles that you chose, as JSON")
    _add_search_options(solve)
    _add_result_options(solve)
    _add_search_options(many, "for all of them together")
    many.add_argument("--out", type=Path, metavar="FILE", help=".json, with a list of the results")
    _add_replay_options(replay)
    check.add_argument("solution", metavar="SOLUTION", type=Path, help="a result or a solution")
    generate = command("generate", "write a random instance", takes_problem=True)
    generate.add_argument("--seed", type=int, default=0, metavar="S")
    generate.add_argument("--out", type=Path, metavar="FILE", help=".json or .json.gz (default: stdout)")
    command("info", "show the versions, the backends and the kernel cache").add_argument("--json", action="store_true")
    warmup = command("warmup", "compile the kernels now, so that no solve waits for them")
    selftest = command("selftest", "compare the GPU with the CPU, bit for bit and in speed")
    for runner in warmup, selftest:
        runner.add_argument("problems", nargs="*", metavar="PROBLEM", help="default: all")
        _add_backend_options(runner)
    selftest.add_argument("--quick", action="store_true", help="leave out the kernels that take minutes to compile")
    selftest.add_argument("--report", type=Path, metavar="FILE", help="also time each problem, and write it all here")
    _add_service_options(command("serve", "solve over HTTP"), port=8000)
    _add_service_options(command("app", "plan on a page in the browser"), port=None)
    _add_experiments(command("experiment", "measure scaling, the papers' methods, other solvers, or your instances"))
    for reader in (solve, many, check, inspect, replay) if problem and problem.takes_roads else ():
        _add_road_options(reader)
    if problem:
        for solver in solve, many:
            _add_problem_options(solver, problem.name, [*problem.read_options, *problem.solve_options])
        looking_ahead = [option for option in problem.solve_options if option.name in LOOKING_AHEAD]
        _add_problem_options(replay, problem.name, [*problem.read_options, *looking_ahead])
        for reader in check, inspect:
            _add_problem_options(reader, problem.name, problem.read_options)
        _add_problem_options(generate, problem.name, problem.generate_options)
    return parser.parse_args(argv)


def _add_search_options(solve: Parser, scope: str = "of the solve") -> None:
    solve.add_argument("--time", type=float, metavar="SECONDS", help=f"the wall-clock limit {scope} (default 1)")
    solve.add_argument("--runs", type=int, metavar="N", help="a work budget instead: the same result on every backend")
    solve.add_argument("--steps", type=int, metavar="K", help="improvement steps for each run; 0 only constructs")
    solve.add_argument("--team-size", type=int, metavar="N", help="runs that work on one solution; 1 keeps them apart")
    solve.add_argument("--seed", type=int, default=0, metavar="S")
    solve.add_argument(
        "--method", choices=registry.METHODS, default="best", help="ours, the paper's, or its greedy base"
    )
    _add_backend_options(solve)
    solve.add_argument("--width", type=int, choices=registry.WIDTHS, help="the lanes of a GPU's block (default 32)")
    solve.add_argument("--cluster", metavar="ADDRESS", help="spread the runs over the workers of this Dask scheduler")


def _add_result_options(solve: Parser) -> None:
    solve.add_argument("--alternatives", type=int, metavar="K", help="give the K best plans that really differ")
    solve.add_argument("--start", type=Path, metavar="FILE", help="begin from an earlier result, repaired if need be")
    solve.add_argument(
        "--out",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help=".json, .csv, .xlsx, .html, .sol, .geojson, .gpx or .kml; may repeat",
    )
    solve.add_argument("--plot", type=Path, action="append", default=[], metavar="FILE", help=".png or .svg")
    solve.add_argument("--tiles", metavar="URL", help="a tile layer under the .html map, with {z}, {x} and {y}")


def _add_geocoder(parser: Parser) -> None:
    parser.add_argument("--geocoder", metavar="URL", help="find addresses with your own Nominatim or Photon")


def _add_road_options(parser: Parser) -> None:
    parser.add_argument("--roads", type=Path, metavar="FILE", help="travel on the roads of this .osm.pbf extract")
    parser.add_argument("--router", metavar="URL", help="or on those of your own OSRM server")
    parser.add_argument("--profile", choices=["car", "bike", "foot"], help="with either of them (default car)")


def _add_replay_options(replay: Parser) -> None:
    replay.add_argument("events", metavar="EVENTS", type=Path, help="a session's updates, as JSON lines or a JSON list")
    replay.add_argument(
        "--time", type=float, metavar="SECONDS", help="of the solve after each event (default 0.01; 0.1 with a history)"
    )
    replay.add_argument("--first-time", type=float, metavar="SECONDS", help="of the first plan's solve (default 1)")
    replay.add_argument("--runs", type=int, metavar="N", help="a work budget for each solve instead")
    replay.add_argument("--steps", type=int, metavar="K", help="improvement steps for each run")
    replay.add_argument("--change-price", type=float, default=0.0, metavar="PRICE", help="of each changed decision")
    replay.add_argument("--out", type=Path, metavar="FILE", help=".json, with each event's figures and the last result")
    _add_backend_options(replay)


def _add_service_options(serve: Parser, port: int | None) -> None:
    serve.add_argument("problems", nargs="*", metavar="PROBLEM", help="default: all")
    serve.add_argument("--host", default="127.0.0.1", help="default 127.0.0.1")
    serve.add_argument(
        "--port", type=int, default=port, help=f"default {port or '8437, if it is free'}; 0 takes any free one"
    )
    serve.add_argument("--token", help="the bearer token to ask for; AGILEOPT_TOKEN keeps it out of the process list")
    serve.add_argument("--allow-anonymous", action="store_true", help="listen beyond loopback without a token")
    serve.add_argument(
        "--cors-origin",
        action="append",
        default=[],
        metavar="URL",
        help="let the pages of this site call the service; may be repeated",
    )
    serve.add_argument(
        "--state", type=Path, metavar="DIR", help="keep the sessions and the plans here, through a restart"
    )
    for limit in fields(Limits):
        meaning = f"the most {limit.metadata['help']} (default {limit.default})"
        flag = "--" + limit.name.replace("_", "-")
        serve.add_argument(flag, type=type(limit.default), default=limit.default, metavar="N", help=meaning)
    _add_road_options(serve)
    _add_geocoder(serve)
    serve.add_argument("--tiles", metavar="URL", help="a tile layer under the page's map, with {z}, {x} and {y}")
    _add_backend_options(serve)


def _add_experiments(parser: Parser) -> None:
    names = parser.add_subparsers(dest="name", required=True, metavar="NAME")
    for name, summary, seconds in (
        (
            "scaling",
            "quality and time against runs, and throughput against threads or width",
            "of each measure of throughput (0.5)",
        ),
        ("papers", "the three methods beside the published figures", "of each solve (1)"),
        ("peers", "gap against time beside HiGHS, OR-Tools, PyVRP and HGS", "of each peer (10)"),
        ("run", "a folder of instances against reference values", "of each solve (1)"),
    ):
        one = names.add_parser(name, help=summary, description=summary)
        one.add_argument(
            "folder", nargs="?", type=Path, metavar="FOLDER", help="of instances (default: generated ones)"
        )
        one.add_argument("--references", type=Path, metavar="FILE", help="a table (default: FOLDER/reference.csv)")
        one.add_argument("--problem", action="append", default=[], help="only this one; may repeat")
        one.add_argument("--group", action="append", default=[], help="only this group of the table; may repeat")
        one.add_argument("--time", type=float, metavar="SECONDS", help=f"the limit {seconds}")
        one.add_argument("--seeds", type=int, metavar="N", help="default 3, and 1 for peers")
        one.add_argument("--quick", action="store_true", help="a few seconds of small instances")
        one.add_argument(
            "--out", type=Path, default=Path("results"), metavar="DIR", help="default results; it resumes from there"
        )
        one.add_argument(
            "--cluster", metavar="ADDRESS", help="spread the trials over the workers of this Dask scheduler"
        )
        _add_backend_options(one)
        if name in ("scaling", "run"):
            one.add_argument("--method", choices=registry.METHODS, default="best")
        if name == "scaling":
            one.add_argument("--most-runs", type=int, metavar="N", help="default 65,536")
            one.add_argument("--steps", type=int, metavar="K", help="of each run (default: about a millisecond's)")


def _add_backend_options(parser: Parser) -> None:
    parser.add_argument("--backend", choices=registry.BACKENDS, default="auto", help="auto takes a GPU if one works")
    parser.add_argument("--threads", type=int, metavar="N", help="CPU threads (default: every core)")
    parser.add_argument("--device", type=int, metavar="N", help="which GPU")


def _add_problem_options(parser: Parser, problem: str, options: Sequence["Option"]) -> None:
    group = parser.add_argument_group(f"options of {problem}")
    for option in options:
        flag = "--" + option.name.replace("_", "-")
        if option.parse is bool:
            group.add_argument(flag, action="store_true", default=None, help=option.help)
        else:
            group.add_argument(flag, type=option.parse, metavar=option.metavar, help=option.help)
