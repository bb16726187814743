"""`agileopt experiment`."""

import math
from argparse import Namespace
from importlib import import_module
from typing import Any

from agileopt.base.writing import write_whole
from agileopt.errors import InputError
from agileopt.experiments import trial_log
from agileopt.experiments.cases import Case, in_folder
from agileopt.experiments.findings import Settings, hardware_note
from agileopt.report.picture import image_of
from agileopt.report.spreadsheets import as_csv
from agileopt.report.summary import printable, table_lines

MODULES = {"scaling": "scaling", "papers": "papers", "peers": "peers.comparison", "run": "folder"}
QUICK_SECONDS, QUICK_SEEDS = 0.03, 2


def run(arguments: Namespace, known_problems: list[str]) -> int:
    experiment = import_module(f"agileopt.experiments.{MODULES[arguments.name]}")
    trials, folder = list(experiment.trials(_settings(arguments, experiment, known_problems))), arguments.out
    try:
        folder.mkdir(parents=True, exist_ok=True)
        rows = trial_log.rows_of(trials, folder / f"{arguments.name}.csv", arguments.cluster)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from None
    found = experiment.conclude(rows)
    write_whole(folder / f"{arguments.name}.png", image_of(found.draw, ".png"))
    for sheet in found.sheets:
        write_whole(folder / f"{arguments.name}-{sheet.title.lower()}.csv", as_csv(sheet))
    lines = [line for sheet in found.sheets for line in (sheet.title, *table_lines(sheet, len(sheet.rows)), "")]
    lines += [*found.notes, "± is half of a 95% confidence interval over the seeds.", hardware_note(rows)]
    print("\n".join(map(printable, [*lines, f"The rows, these tables and a plot are in {folder}."])))
    return 0


def _settings(arguments: Namespace, experiment: Any, known: list[str]) -> Settings:
    covered, chosen = experiment.PROBLEMS or known, list(dict.fromkeys(arguments.problem))
    for problem in set(chosen).difference(covered):
        raise InputError(f"experiment {arguments.name} does not cover {problem!r}; choose from {', '.join(covered)}")
    for name in "seeds", "time", "most_runs":
        if (value := getattr(arguments, name, None)) is not None and not 0 < value < math.inf:
            raise InputError(f"--{name.replace('_', '-')} must be above 0, not {value}")
    seeds = arguments.seeds or (min(QUICK_SEEDS, experiment.SEEDS) if arguments.quick else experiment.SEEDS)
    quick_seconds = getattr(experiment, "QUICK_SECONDS", QUICK_SECONDS)
    return Settings(
        chosen or experiment.PROBLEMS,
        _cases(arguments, chosen, chosen or covered, known),
        range(1, 1 + seeds),
        arguments.time or (quick_seconds if arguments.quick else experiment.SECONDS),
        arguments.quick,
        {name: getattr(arguments, name) for name in ("backend", "threads", "device")},
        {name: getattr(arguments, name, None) for name in ("method", "most_runs", "steps")},
    )


def _cases(arguments: Namespace, chosen: list[str], wanted: list[str], known: list[str]) -> list[Case] | None:
    if arguments.folder is None:
        if arguments.references or arguments.group:
            raise InputError("--references and --group need a folder of instances")
        return None
    found = in_folder(arguments.folder, arguments.references, chosen[0] if len(chosen) == 1 else None, known)
    cases = [case for case in found if case.problem in wanted and case.group in (arguments.group or [case.group])]
    for group in set(arguments.group).difference(case.group for case in cases):
        raise InputError(f'{arguments.folder}: has no instance of {", ".join(wanted)} in the group "{group}"')
    if not cases:
        raise InputError(f"{arguments.folder}: has no instance of {', '.join(wanted)}")
    return list({case.group: case for case in reversed(cases)}.values())[::-1] if arguments.quick else cases
