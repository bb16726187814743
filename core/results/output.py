"""Writes a result to a file, in the form that the file's suffix picks."""

import html
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import msgspec

from agileopt import registry
from agileopt.base.collector import collector_paused
from agileopt.base.instance import Instance
from agileopt.base.writing import require_writable, write_whole
from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance
from agileopt.model.result_data import ResultData
from agileopt.report import page, picture, spreadsheets
from agileopt.report.alternatives import with_alternatives
from agileopt.report.geojson import feature_collection
from agileopt.report.model import Report, Sheet
from agileopt.report.summary import all_facts, distinct_violations, printable
from agileopt.report.tiles import tile_origin

PLANAR = "These are x and y in a plane, and not the WGS 84 longitudes and latitudes that GeoJSON (RFC 7946) has."
PICTURES = {".png", ".svg"}
# By suffix: what a file's own description follows, and its elements.
_DESCRIPTIONS = {
    ".gpx": (rb"<gpx\b[^>]*(?<!/)>", "<metadata><desc>{}</desc></metadata>"),
    ".kml": (rb"<Document>(<name>[^<]*</name>)?", "<description>{}</description>"),
}
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


def require_output(instance: Instance, path: Path, among: set[str] | None = None) -> None:
    forms = registry.find_problem(instance.problem).output_forms(instance)
    forms = forms if among is None else forms & among
    if path.suffix.lower() not in forms:
        choice = f"end the name in {', '.join(sorted(forms))}" if forms else "this problem has no picture"
        raise InputError(f'{path}: cannot write "{path.suffix}" for this instance; {choice}')
    require_writable(path)


def write_result(
    result: ResultData, instance: Instance, path: str | os.PathLike[str], tiles: str | None = None
) -> None:
    if tiles is not None:
        tile_origin(tiles)
    path = Path(path)
    require_output(instance, path)
    write_whole(path, _content(result, instance, path, tiles))


@collector_paused()
def _content(result: ResultData, instance: Instance, path: Path, tiles: str | None = None) -> bytes:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return msgspec.json.encode(result.to_dict()) + b"\n"
    if not result.solution:
        raise InputError(f"{path}: there is no solution to write")
    report_of = partial(registry.find_problem(result.problem).report, instance)
    report = report_of(result.solution)
    units = dict(getattr(instance, "units", {}))
    if suffix in report.files:
        lines = [f"Warning: {printable(warning)}" for warning in result.warnings]
        return _described(report.files[suffix](), suffix, [*lines, *([report.roads.credit] if report.roads else [])])
    if suffix == ".csv":
        return spreadsheets.as_csv(report.sheets[report.csv_sheet])
    if suffix in (".xlsx", ".html"):
        report = with_alternatives(result, report, report_of)
    if suffix == ".xlsx":
        return spreadsheets.as_workbook(
            [_overview(result, report), *report.sheets, *_addresses(instance)], report.units
        )
    if suffix == ".html":
        return page.as_html(result, report, units, tiles)
    if suffix == ".geojson" and report.features:
        note = None if report.geographic else PLANAR
        return (
            msgspec.json.encode(feature_collection(report, warnings=list(result.warnings), units=units, note=note))
            + b"\n"
        )
    if suffix == ".sol" and report.sol_text:
        return report.sol_text(result.objective or 0.0).encode()
    return picture.as_image(report, suffix, result.warnings)


def _overview(result: ResultData, report: Report) -> Sheet:
    warnings = [("Warning", warning) for warning in result.warnings]
    notes = [("Note", note) for note in (*distinct_violations(result), *result.notes)]
    return Sheet("Summary", spreadsheets.FACT_COLUMNS, [*warnings, *all_facts(result, report), *notes])


def _addresses(instance: Instance) -> list[Sheet]:
    found = instance._addresses if isinstance(instance, ReadInstance) else ()
    columns = ["Table", "Row", "Address", "Latitude", "Longitude", "Found as", "Doubt"]
    return [Sheet("Addresses", columns, found)] if found else []


def _described(content: bytes, suffix: str, lines: Sequence[str]) -> bytes:
    if not lines or suffix not in _DESCRIPTIONS:
        return content
    opening, elements = _DESCRIPTIONS[suffix]
    text = _NOT_XML.sub(" ", "\n".join(lines))
    if suffix == ".kml":  # viewers show a description as HTML
        text = html.escape(text, quote=False).replace("\n", "<br>")
    description = elements.format(html.escape(text, quote=False)).encode()
    return re.sub(opening, lambda found: found[0] + description, content, count=1)
