"""A result for people: laid out for a screen, or as one of the files that `--out` writes."""

import tempfile
import threading
from pathlib import Path

from fastapi import Response

from agileopt.base.instance import Instance
from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.content import decode
from agileopt.report.geojson import feature_collection, map_collection
from agileopt.report.summary import for_people, shown, shown_facts
from agileopt.results.result import Result
from agileopt.service import schema
from agileopt.solving import api

SHOWN_ROWS = 200
ORIGIN = "the result"
_drawing = threading.Lock()  # Matplotlib's settings are global


def view_of(result: Result, instance: Instance, with_streets: bool) -> schema.View | None:
    if not result.solution:
        return None
    problem = api.problem_of(instance)
    report, forms = problem.report(instance, result.solution), problem.output_forms(instance)
    sheet = for_people(report.sheets[0], report)
    rows = [[str(shown(cell)) for cell in row] for row in sheet.rows[:SHOWN_ROWS]]
    collection = map_collection if with_streets else feature_collection
    return schema.View(
        title=report.title,
        maximizes=result.maximizes,
        facts=shown_facts(result, report),
        table=schema.ShownTable(sheet.title, list(sheet.columns), rows, len(sheet.rows)),
        map=collection(report, units=dict(getattr(instance, "units", {}))) if ".geojson" in forms else None,
        forms=[form for form in schema.MEDIA_TYPES if f".{form}" in forms],
    )


def checked_result(instance: Instance, given: bytes) -> Result:
    """The solution is checked anew, so that no file states an objective that its plan does not have."""
    problem, document = api.problem_of(instance), documents.parse(decode(given, ORIGIN)[0], ORIGIN)
    if isinstance(stats := document.get("stats"), dict):  # a result that was saved as a file has been in no queue
        document["stats"] = {"queued_seconds": 0.0, **stats}
    sent = documents.convert(document, schema.Result, ORIGIN)
    verdict = api.check(instance, {"problem": sent.problem, "solution": sent.solution})
    found = verdict.objective, verdict.feasible, sent.bound, sent.solution, document["stats"]
    result = Result(problem.name, *found, tuple(verdict.violations), tuple(sent.notes), instance, tuple(sent.warnings))
    # A solve's own plan has no objective if it leaves out a customer, and then says so itself.
    if verdict.objective is None and sent.solution and not _is_partial(result, instance, sent.violations):
        raise InputError(f"{ORIGIN}: does not fit the instance: {verdict.violations[0]}")
    return result


def _is_partial(result: Result, instance: Instance, stated: list[str]) -> bool:
    if not set(result.violations) <= set(stated):
        return False
    try:
        api.problem_of(instance).report(instance, result.solution)
    except (LookupError, ValueError, TypeError):
        return False
    return True


def file_of(result: Result, instance: Instance, form: str, tiles: str | None) -> Response:
    problem = api.problem_of(instance)
    if form not in (forms := [name for name in schema.MEDIA_TYPES if f".{name}" in problem.output_forms(instance)]):
        raise InputError(f'the form "{form[:20]}" cannot be written for this instance; choose from {", ".join(forms)}')
    if not result.solution and form != "json":
        raise InputError(f"{ORIGIN}: has no solution to write")
    with tempfile.TemporaryDirectory() as folder, _drawing:
        result.write(path := Path(folder, f"{problem.name}-plan.{form}"), tiles=tiles)
        return attachment(path.read_bytes(), path.name)


def attachment(content: bytes, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, 200, headers, schema.MEDIA_TYPES[name.rpartition(".")[2]])
