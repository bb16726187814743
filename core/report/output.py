"""Picks a file's form by its suffix."""

import os
from pathlib import Path
from typing import Any

import msgspec

from agileopt import registry
from agileopt.errors import InputError
from agileopt.files.writing import require_writable, write_whole
from agileopt.report import page, picture, spreadsheets
from agileopt.report.model import Report, Sheet
from agileopt.report.summary import all_facts
from agileopt.result import Result

PICTURES = {".png", ".svg"}


def require_output(instance: Any, path: Path, among: set[str] | None = None) -> None:
    forms = registry.find_problem(instance.problem).output_forms(instance)
    forms = forms if among is None else forms & among
    if path.suffix.lower() not in forms:
        choice = f"end the name in {', '.join(sorted(forms))}" if forms else "this problem has no picture"
        raise InputError(f'{path}: cannot write "{path.suffix}" for this instance; {choice}')
    require_writable(path)


def write_result(result: Result, instance: Any, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    require_output(instance, path)
    write_whole(path, _content(result, instance, path))


def _content(result: Result, instance: Any, path: Path) -> bytes:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return msgspec.json.encode(result.to_dict()) + b"\n"
    if not result.solution:
        raise InputError(f"{path}: there is no solution to write")
    report = registry.find_problem(result.problem).report(instance, result.solution)
    if suffix in report.files:
        return report.files[suffix]()
    if suffix == ".csv":
        return spreadsheets.as_csv(report.sheets[report.csv_sheet])
    if suffix == ".xlsx":
        return spreadsheets.as_workbook([_overview(result, report), *report.sheets])
    if suffix == ".html":
        return page.as_html(result, report)
    if suffix == ".geojson" and report.features:
        return msgspec.json.encode({"type": "FeatureCollection", "features": report.features()}) + b"\n"
    if suffix == ".sol" and report.sol_text:
        return report.sol_text(result.objective or 0.0).encode()
    return picture.as_image(report, suffix)


def _overview(result: Result, report: Report) -> Sheet:
    warnings = [("Warning", warning) for warning in result.warnings]
    notes = [("Note", note) for note in (*result.violations, *result.notes)]
    return Sheet("Summary", ["Figure", "Value"], [*warnings, *all_facts(result, report), *notes])
