"""The HTML report: one file that loads nothing."""

import base64
from importlib import resources

from agileopt.report.model import Report
from agileopt.report.picture import as_image
from agileopt.report.summary import all_facts, shown
from agileopt.result import Result

SHOWN_ROWS = 5000  # of each table; a browser labours over more


def as_html(result: Result, report: Report) -> bytes:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["shown"] = shown
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    picture = base64.b64encode(as_image(report, ".svg")).decode() if report.draw else None
    return template.render(
        result=result, report=report, facts=all_facts(result, report), picture=picture, limit=SHOWN_ROWS
    ).encode()
