"""Performs the trials that a CSV file does not have yet, and appends a row for each observation."""

import contextlib
import csv
import io
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from agileopt.base.writing import write_whole
from agileopt.errors import InputError
from agileopt.experiments.trials import Row, Trial, perform
from agileopt.report.spreadsheets import inert

TEXTS = ("trial", "study", "problem", "group", "instance", "solver", "method", "policy", "backend", "device")
INPUTS = ("seed", "time_limit", "runs", "steps", "beta", "threads", "width")
NUMBERS = (*INPUTS, "objective", "bound", "reference", "seconds", "runs_done", "steps_done", "rows")
SWITCHES = ("feasible", "maximizes")
CIRCUMSTANCES = ("solver_version", "agileopt", "python", "numpy", "numba", "processor", "cores", "system", "date")
COLUMNS = (*TEXTS, *NUMBERS, *SWITCHES, *CIRCUMSTANCES)


def rows_of(trials: Sequence[Trial], path: Path, cluster: str | None) -> list[Row]:
    """Return the trials' rows, in their order. Those of other settings stay in the file."""
    trials = list({trial.key: trial for trial in trials}.values())
    done = _resume(path)
    waiting = [trial for trial in trials if trial.key not in done]
    pause = 0.2 if sys.stderr.isatty() else 10
    with tqdm(
        total=len(trials), initial=len(trials) - len(waiting), desc=path.stem, unit="trial", mininterval=pause
    ) as bar:
        for trial, observations in _on_cluster(waiting, cluster) if cluster and waiting else _here(waiting):
            case = trial.case
            shared = {"trial": trial.key, "study": trial.study, "solver": trial.solver, "rows": len(observations)}
            shared |= {"problem": case.problem, "group": case.group, "instance": case.name, "reference": case.reference}
            done[trial.key] = [dict.fromkeys(COLUMNS) | trial.options | shared | row for row in observations]
            with path.open("ab") as file:
                file.write(_lines([[inert(row[column]) for column in COLUMNS] for row in done[trial.key]]))
            bar.update()
    return [
        row | {"group": trial.case.group, "instance": trial.case.name, "reference": trial.case.reference}
        for trial in trials
        for row in done[trial.key]
    ]


def _here(trials: Sequence[Trial]) -> Iterator[tuple[Trial, list[Row]]]:
    return ((trial, perform(trial.case, trial.measure, trial.options)) for trial in trials)


def _on_cluster(trials: Sequence[Trial], address: str) -> Iterator[tuple[Trial, list[Row]]]:
    from agileopt.solving.cluster import client_of, completed

    with client_of(address) as client:
        # As a task's result, an instance travels once to a worker, and is made again if that is lost.
        cases = {case: client.submit(replace, case.portable(), pure=False) for case in {trial.case for trial in trials}}
        futures = {client.submit(perform, cases[one.case], one.measure, one.options, pure=False): one for one in trials}
        yield from ((futures[future], rows) for future, rows in completed(futures))


def _lines(rows: Sequence[Sequence[Any]]) -> bytes:
    csv.writer(buffer := io.StringIO(), lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode()


def _resume(path: Path) -> dict[str, list[Row]]:
    """Return the finished trials. What an interruption left of the last one is cut from the file."""
    text, header = (
        path.read_bytes().decode("utf-8-sig", "replace") if path.is_file() else "",
        _lines([COLUMNS]).decode(),
    )
    if header.startswith(text):
        write_whole(path, header.encode())
        return {}
    first, *lines = csv.reader(io.StringIO(text, newline=""))
    if tuple(first) != COLUMNS:
        raise InputError(f"{path}: has other columns than an experiment writes; move it, or give another --out")
    whole = lines if text.endswith("\n") else lines[:-1]
    done: dict[str, list[Row]] = {}
    for number, cells in enumerate(whole, 2):
        with contextlib.suppress(ValueError):
            if cells:
                done.setdefault(cells[0], []).append(_typed(cells))
            continue
        raise InputError(f"{path}, row {number}: is not as an experiment wrote it; remove the row to measure it again")
    partial = {key for key, rows in done.items() if len(rows) != rows[0]["rows"]}
    if partial or whole is not lines:
        write_whole(path, _lines([COLUMNS, *(cells for cells in whole if cells and cells[0] not in partial)]))
    return {key: rows for key, rows in done.items() if key not in partial}


def _typed(cells: list[str]) -> Row:
    def value(column: str, cell: str) -> Any:
        if column in NUMBERS:
            return int(cell) if cell.lstrip("-").isdecimal() else float(cell)
        return cell.casefold() == "true" if column in SWITCHES else cell

    return {column: value(column, cell) if cell else None for column, cell in zip(COLUMNS, cells, strict=True)}
