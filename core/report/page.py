"""The HTML report: one file that loads nothing, unless it is given tiles."""

import base64
import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from agileopt.base.wording import counted
from agileopt.model.result_data import ResultData
from agileopt.report import timeline
from agileopt.report.assets import map_script, map_style, text_of
from agileopt.report.geojson import map_collection
from agileopt.report.model import Link, Report, Sheet, View
from agileopt.report.picture import DESKTOP_INCHES, PHONE_INCHES, image_of
from agileopt.report.summary import distinct_violations, for_people, is_figure, shown, shown_facts
from agileopt.report.tiles import tile_origin

SHOWN_ROWS = 5000  # of each table; a browser labours over more
_READ_DATA = 'const data = JSON.parse(document.getElementById("data").textContent);\n'


def as_html(result: ResultData, report: Report, units: dict[str, str], tiles: str | None = None) -> bytes:
    """`units` are the instance's, by quantity."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(shown=shown, counted=counted)
    environment.tests.update(link=lambda cell: isinstance(cell, Link), figure=is_figure)
    draw = report.chart if report.view else report.draw
    parts = {
        "facts": shown_facts(result, report),
        "violations": _violations(result, report),
        "sheets": [for_people(_without_repeats(sheet), report) for sheet in report.sheets],
        "page_style": text_of(__package__, "page.css"),
        "limit": SHOWN_ROWS,
        "timeline": report.timeline and timeline.layout(report.timeline()),
        "pictures": draw and [_picture(draw, inches) for inches in (PHONE_INCHES, DESKTOP_INCHES)],
        **(_view(report, report.view, units, tiles if report.geographic else None) if report.view else {}),
    }
    template = environment.from_string(text_of(__package__, "page.html"))
    return template.render(result=result, report=report, **parts).encode()


def _view(report: Report, view: View, units: dict[str, str], tiles: str | None) -> dict[str, Any]:
    script = map_script() + _READ_DATA + text_of(view.package, f"{view.name}.js")
    data = {"tiles": tiles, **view.data()}
    if "map" not in data:
        data["map"] = map_collection(report, units=units)
    return {
        "markup": text_of(view.package, f"{view.name}.html"),
        "script": script,
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "style": map_style(),
        "data": data,
        "tile_origin": tiles and tile_origin(tiles),
    }


def _picture(draw: Callable[[Any], None], inches: tuple[float, float]) -> str:
    return base64.b64encode(image_of(draw, ".svg", inches=inches)).decode()


def _without_repeats(sheet: Sheet) -> Sheet:
    return replace(sheet, rows=sheet.rows[: len(sheet.rows) - sheet.repeated_rows])


def _violations(result: ResultData, report: Report) -> list[str]:
    """Leave the names of the unserved to their table."""
    violations = distinct_violations(result)
    if not (sheet := next((sheet for sheet in report.sheets if sheet.lists_unserved), None)):
        return violations
    names = {row[0] for row in sheet.rows}
    others = [
        text
        for text in violations
        if text.removesuffix(" is not served").partition(" cannot be served: ")[0] not in names
    ]
    if not (count := len(violations) - len(others)):
        return others
    return [
        f'{counted(count, "place")} that must be served {"is" if count == 1 else "are"} not: see "{sheet.title}".',
        *others,
    ]
