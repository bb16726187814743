"""The HTML report: one file that loads nothing."""

import base64
import hashlib
from importlib import resources
from typing import Any

from agileopt.report.model import Link, Report
from agileopt.report.picture import as_image
from agileopt.report.summary import shown, shown_facts, with_units
from agileopt.result import Result

SHOWN_ROWS = 5000  # of each table; a browser labours over more


def as_html(result: Result, report: Report) -> bytes:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["shown"] = shown
    environment.tests["link"] = lambda cell: isinstance(cell, Link)
    parts: dict[str, Any] = {"facts": shown_facts(result, report), "limit": SHOWN_ROWS}
    parts["sheets"] = [with_units(sheet, report.units) for sheet in report.sheets]
    if view := report.view:
        script = _text(__package__, "map.js") + _text(view.package, f"{view.name}.js")
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        parts.update(markup=_text(view.package, f"{view.name}.html"), script=script, digest=digest, data=view.data())
    elif report.draw:
        parts["picture"] = base64.b64encode(as_image(report, ".svg")).decode()
    template = environment.from_string(_text(__package__, "page.html"))
    return template.render(result=result, report=report, **parts).encode()


def _text(package: str, name: str) -> str:
    return resources.files(package).joinpath(name).read_text("utf-8")
