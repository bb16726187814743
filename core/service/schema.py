"""The bodies and parameters of the routes, and the OpenAPI schema made from them."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

import agileopt
from agileopt import registry
from agileopt.engine.budget import MAX_ALTERNATIVES, MAX_RUNS, MAX_STEPS
from agileopt.files.sources.documents import FORMAT, Amount, Strict
from agileopt.files.sources.reading import Reading
from agileopt.model.preview import Preview
from agileopt.model.quote import Quote
from agileopt.problem import LiveProblem, Option, Problem
from agileopt.roads.network import Profile

JSON_TYPES: dict[Any, str] = {bool: "boolean", int: "integer", float: "number"}
FILE = {"type": "string", "format": "binary"}
LONGEST_KEY = 255
Speed = Annotated[float, Meta(ge=1, le=1000)]  # km/h
READING = (
    Option("decimal", str, "MARK", "the tables' decimal mark, if they leave it open: point or comma"),
    Option("column", str, "ROLE=HEADER", "give a column a role, or ignore it; may repeat"),
    Option("table", str, "ROLE=NAME", "give a sheet or file a role, or ignore it; may repeat"),
    Option("strict", bool, "", "refuse an input that has a warning"),
)
STREAMED_EFFORT = ("time", "seed")
MEDIA_TYPES = {
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "html": "text/html",
    "csv": "text/csv",
    "geojson": "application/geo+json",
    "gpx": "application/gpx+xml",
    "kml": "application/vnd.google-earth.kml+xml",
    "png": "image/png",
    "svg": "image/svg+xml",
    "json": "application/json",
    "sol": "text/plain",
}


class Effort(Strict, kw_only=True):
    time: Amount | None = None
    runs: Annotated[int, Meta(ge=1, le=MAX_RUNS)] | None = None
    steps: Annotated[int, Meta(ge=0, le=MAX_STEPS)] | None = None
    seed: int | None = None
    method: Annotated[str, Meta(extra_json_schema={"enum": list(registry.METHODS)})] = "best"
    alternatives: Annotated[int, Meta(ge=1, le=MAX_ALTERNATIVES)] | None = None


class NewSession(Strict, kw_only=True):
    problem: str
    instance: dict[str, Any]
    change_price: Amount = 0.0
    plan: dict[str, Any] | None = None
    road_profile: Profile | None = None  # of a saved session whose matrices came from roads


class CheckRequest(Strict):
    instance: dict[str, Any]
    solution: dict[str, Any]  # or a whole result


class Checked(Strict):
    format: int
    problem: str
    objective: float | None
    feasible: bool
    violations: list[str]
    warnings: list[str]


class SessionInfo(Strict):
    id: str
    problem: str
    solves: int
    updates: int


class Stats(msgspec.Struct):
    backend: str
    method: str
    seed: int
    runs: int
    steps: int
    seconds: float
    queued_seconds: float
    interrupted: bool


class Alternative(Strict):
    objective: float
    difference: float
    solution: dict[str, Any]
    warnings: list[str]


class Result(Strict):
    format: int
    problem: str
    objective: float | None
    feasible: bool
    bound: float | None
    solution: dict[str, Any]
    stats: Stats
    violations: list[str]
    notes: list[str]
    warnings: list[str]
    alternatives: tuple[Alternative, ...] = ()


class OptionInfo(Strict):
    name: str
    type: str
    help: str


class ProblemInfo(Strict):
    name: str
    has_sessions: bool
    tables: list[str]
    options: list[OptionInfo]  # with which an instance is read, other than files


class Catalogue(Strict):
    problems: list[ProblemInfo]
    max_time: float
    tiles: str | None  # the URL of the tile layer that the server was given


class ShownTable(Strict):
    title: str
    columns: list[str]
    rows: list[list[str]]
    row_count: int


class View(Strict):
    """A result as text and shapes. The first fact is the objective, and the map is GeoJSON."""

    title: str
    maximizes: bool
    facts: list[tuple[str, str]]
    table: ShownTable
    map: dict[str, Any] | None
    forms: list[str]


class StartedEvent(Strict):
    stream: str


class SolutionEvent(Strict):
    seconds: float
    result: Result
    view: View | None


class DoneEvent(Strict):
    seconds: float
    stopped: bool


class Health(Strict):
    status: str
    problems: list[str]
    causes: list[str]


class Error(Strict):
    detail: str


class VroomAnswer(msgspec.Struct):
    code: int
    summary: dict[str, Any]
    unassigned: list[dict[str, Any]]
    routes: list[dict[str, Any]]
    warnings: list[str] = []


class VroomError(Strict):
    code: int
    error: str


REFUSALS = {
    "401": "A bearer token is needed",
    "403": "The request comes from another site's page, or calls the server by a name that is not its own",
    "404": "No such problem, session, plan or stream",
    "408": "The body came too slowly",
    "409": "The same request is still at work, or the plan has another version",
    "413": "The body, or the instance, is too large",
    "415": "A page sent the type of a plain form",
    "422": "Bad input, or a time past the limit",
    "429": "The queue, or the table of sessions, is full",
    "503": "The GPU failed, the session's journal is damaged, or the server is shutting down",
    "507": "The state folder cannot be written",
}


def catalogue(problems: Sequence[Problem], max_time: float, tiles: str | None) -> Catalogue:
    def info(problem: Problem) -> ProblemInfo:
        schemas = _of_options(problem.read_options)
        options = [OptionInfo(name, schema["type"], schema["description"]) for name, schema in schemas.items()]
        tables = [role.name for role in problem.table_roles]
        return ProblemInfo(problem.name, isinstance(problem, LiveProblem), tables, options)

    return Catalogue(list(map(info, problems)), max_time, tiles)


class MorePaths(NamedTuple):
    kinds: Sequence[Any]  # of their bodies
    paths: Callable[[dict[Any, Any]], dict[str, Any]]  # given the schema of each kind


def openapi(
    problems: Sequence[Problem], max_time: float, has_token: bool, more: MorePaths | None = None
) -> dict[str, Any]:
    live = [problem for problem in problems if isinstance(problem, LiveProblem)]
    kinds = [Effort, NewSession, SessionInfo, Result, Health, Error, *(problem.change_form for problem in live)]
    kinds += [form for problem in problems for form in (problem.instance_form, problem.solution_form)]
    kinds += [Catalogue, Reading, StartedEvent, SolutionEvent, DoneEvent, CheckRequest, Checked, Preview]
    kinds += more.kinds if more else []
    quoting = [problem for problem in live if problem.order_form]
    kinds += [Quote, *(problem.order_form for problem in quoting)] if quoting else []
    vroom = next((problem.dialects["vroom"] for problem in problems if "vroom" in problem.dialects), None)
    kinds += [vroom.request_form, VroomAnswer, VroomError] if vroom else []
    references, models = msgspec.json.schema_components(kinds, ref_template="#/components/schemas/{name}")
    of = dict(zip(kinds, references, strict=True))

    def model(kind: Any) -> dict[str, Any]:
        return models.get(of[kind].get("$ref", "").rpartition("/")[2], of[kind])

    def any_of(among: Sequence[Problem], form: str) -> dict[str, Any]:
        return {"anyOf": [of[getattr(problem, form)] for problem in among] or [{"type": "object"}]}

    for problem in problems:
        header = {"format": {"const": FORMAT}, "problem": {"const": problem.name}}
        model(problem.instance_form).setdefault("properties", {}).update(header)
    model(Result)["properties"]["solution"] = any_of(problems, "solution_form")
    model(Result)["properties"]["solution"]["anyOf"].append({"type": "object", "maxProperties": 0})
    model(NewSession)["properties"].update(instance=any_of(live, "instance_form"))
    model(NewSession)["properties"]["problem"]["enum"] = [problem.name for problem in live]
    query = {name: schema.get("anyOf", [schema])[0] for name, schema in model(Effort)["properties"].items()}
    query["time"]["maximum"] = max_time
    effort = in_query(query | _of_options([option for problem in problems for option in problem.solve_options]))
    opening = in_query({"problem": {"type": "string"}, "change_price": {"type": "number"}})
    once = {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string", "maxLength": LONGEST_KEY}}
    key, name = in_path("id"), in_path("problem", enum=[problem.name for problem in problems])
    instance = any_of(problems, "instance_form")
    solve = operation_of("solve", 200, of[Result], of[Error], [name, *effort], instance)
    several = [one for one in effort if one["name"] != "alternatives"]
    solve_many = operation_of("solve_many", 200, list_of(of[Result]), of[Error], [name, *several], list_of(instance))
    files = [option.name for problem in problems for option in problem.solve_options if option.parse is Path]
    solve_session = operation_of("solve_session", 200, of[Result], of[Error], [key, *effort])
    solve_session["requestBody"] = {
        "content": {
            "application/json": {"schema": {"type": "object", "description": "the problem's options for solving"}},
            "multipart/form-data": {"schema": {"type": "object", "properties": dict.fromkeys(files, FILE)}},
        }
    }
    create = operation_of("create_session", 201, of[SessionInfo], of[Error], [*opening, once], of[NewSession])
    model(CheckRequest)["properties"].update(instance=instance)
    check = operation_of("check", 200, of[Checked], of[Error], [name], of[CheckRequest])
    preview = operation_of("preview", 200, of[Preview], of[Error], [key], any_of(live, "change_form"))
    health = {"200": _response("Ok, or degraded", of[Health]), "503": _response("Failing", of[Health])}
    paths = {
        "/v1/solve/{problem}": {"post": _with_tables(solve, problems, "start", *files)},
        "/v1/solve-many/{problem}": {"post": _with_tables(solve_many, problems)},
        "/v1/check/{problem}": {"post": _with_tables(check, problems, "solution")},
        "/v1/sessions": {"post": _with_tables(create, live, "plan")},
        "/v1/sessions/{id}": {
            "get": operation_of(
                "get_session",
                200,
                {"allOf": [{"type": "object", "required": ["id", "instance", "plan"]}]},
                of[Error],
                [key],
            ),
            "patch": operation_of(
                "update_session", 200, of[SessionInfo], of[Error], [key, once], any_of(live, "change_form")
            ),
            "delete": operation_of("delete_session", 204, None, of[Error], [key]),
        },
        "/v1/sessions/{id}/solve": {"post": solve_session},
        "/v1/sessions/{id}/preview": {"post": preview},
        "/v1/sessions/{id}/undo": {"post": operation_of("undo", 200, of[SessionInfo], of[Error], [key, once])},
        "/healthz": {"get": {"operationId": "health", "security": [], "responses": health}},
        "/health": {"get": {"operationId": "vroom_express_health", "security": [], "responses": health}},
        "/metrics": {"get": operation_of("metrics", 200, None, of[Error], [])},
    }
    streamed = [one for one in effort if one["name"] in STREAMED_EFFORT or one["name"] not in query]
    paths |= _planning_paths(problems, of, name, streamed, instance)
    paths |= more.paths(of) if more else {}
    if quoting:
        operation = operation_of("quote", 200, of[Quote], of[Error], [key], any_of(quoting, "order_form"))
        paths["/v1/sessions/{id}/quote"] = {"post": operation}
    if vroom:
        one_plan = {name: schema for name, schema in query.items() if name != "alternatives"}
        parameters = in_query(one_plan | {"speed": msgspec.json.schema(Speed)})
        operation = operation_of("vroom", 200, of[VroomAnswer], of[VroomError], parameters, of[vroom.request_form])
        operation["responses"]["400"] = operation["responses"].pop("422")
        paths["/v1/vroom"] = {"post": operation}
        paths["/"] = {"post": operation | {"operationId": "vroom_express"}}
    document = {
        "openapi": "3.1.0",
        "info": {"title": "agileopt", "version": agileopt.__version__},
        "paths": paths,
        "components": {"schemas": models, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}] if has_token else [],
    }
    # Models of one name are told apart by their modules, of which the problem's name is enough.
    text = re.sub(r"agileopt\.problems\.(\w+)\.[\w.]+\.(\w+)", r"\1.\2", msgspec.json.encode(document).decode())
    return msgspec.json.decode(text)


def _planning_paths(
    problems: Sequence[Problem], of: dict[Any, Any], name: Any, effort: list[Any], instance: Any
) -> dict[str, Any]:
    """Return the routes that take a planner from a file to a plan on a screen, and back to a file."""
    key, form, error = in_path("id"), in_path("form", enum=list(MEDIA_TYPES)), of[Error]
    events = {"started": of[StartedEvent], "solution": of[SolutionEvent], "done": of[DoneEvent], "error": error}

    def giving(content: dict[str, Any], operation: dict[str, Any]) -> dict[str, Any]:
        operation["responses"]["200"]["content"] = content
        return operation

    stream = {"text/event-stream": {"x-events": events}}
    files: dict[str, Any] = {kind: {} for kind in MEDIA_TYPES.values()}
    inspect = _with_tables(operation_of("inspect", 200, of[Reading], error, [name], instance), problems)
    solve = _with_tables(operation_of("stream", 200, None, error, [name, *effort], instance), problems, "start")
    output = _with_tables(operation_of("output", 200, None, error, [name, form], instance), problems, "result")
    parts = output["requestBody"]["content"]["multipart/form-data"]
    parts["schema"]["required"].append("result")
    output["requestBody"]["content"] = {"multipart/form-data": parts}
    template = operation_of("template", 200, None, error, [name])
    return {
        "/v1/problems": {"get": operation_of("problems", 200, of[Catalogue], error, [])},
        "/v1/template/{problem}": {"get": giving({MEDIA_TYPES["xlsx"]: {}}, template)},
        "/v1/generate/{problem}": {"get": operation_of("generate", 200, instance, error, [name])},
        "/v1/inspect/{problem}": {"post": inspect},
        "/v1/solve/{problem}/stream": {"post": giving(stream, solve)},
        "/v1/sessions/{id}/stream": {
            "post": giving(stream, operation_of("stream_session", 200, None, error, [key, *effort]))
        },
        "/v1/streams/{stream}": {"delete": operation_of("stop_stream", 204, None, error, [in_path("stream")])},
        "/v1/output/{problem}/{form}": {"post": giving(files, output)},
        "/v1/sessions/{id}/output/{form}": {
            "post": giving(files, operation_of("session_output", 200, None, error, [key, form], of[Result]))
        },
    }


def _with_tables(operation: dict[str, Any], problems: Sequence[Problem], *parts: str) -> dict[str, Any]:
    """Add the options with which an instance is read, and the bodies other than JSON."""
    options = [*READING, *(option for problem in problems for option in problem.read_options)]
    files = {option.name: FILE for option in options if option.parse is Path}
    form = {"input": {"type": "array", "items": FILE}, **dict.fromkeys(parts, FILE), **files}
    operation["parameters"] += in_query(_of_options(options))
    operation["requestBody"]["content"] |= {
        "text/plain": {"schema": {"type": "string"}},
        "application/octet-stream": {"schema": FILE},
        "multipart/form-data": {"schema": {"type": "object", "properties": form, "required": ["input"]}},
    }
    return operation


def _of_options(options: Sequence[Option]) -> dict[str, Any]:
    schemas: dict[str, Any] = {}
    for option in options:
        if option.parse is not Path:
            kind = JSON_TYPES.get(option.parse, "string")
            if schemas.setdefault(option.name, {"type": kind, "description": option.help})["type"] != kind:
                schemas[option.name]["type"] = "string"  # problems differ on it
    return schemas


def list_of(schema: Any) -> dict[str, Any]:
    return {"type": "array", "items": schema}


def in_query(schemas: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"name": name, "in": "query", "schema": schema} for name, schema in schemas.items()]


def in_path(name: str, **more: Any) -> dict[str, Any]:
    return {"name": name, "in": "path", "required": True, "schema": {"type": "string", **more}}


def _response(description: str, schema: Any) -> dict[str, Any]:
    return {"description": description, **({"content": {"application/json": {"schema": schema}}} if schema else {})}


def operation_of(
    name: str, status: int, answer: Any, error: Any, parameters: list[Any], body: Any = None
) -> dict[str, Any]:
    responses = {
        str(status): _response("Done", answer),
        **{code: _response(why, error) for code, why in REFUSALS.items()},
    }
    operation = {"operationId": name, "parameters": parameters, "responses": responses}
    if body:
        operation["requestBody"] = {"required": True, "content": {"application/json": {"schema": body}}}
    return operation
