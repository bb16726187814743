"""The routes for plans, in the OpenAPI schema."""

from typing import Any

from agileopt.service import schema
from agileopt.service.plans.forms import PlanChange, PlanEntry, PlanState, Price
from agileopt.service.schema import FILE, in_path, in_query, list_of, operation_of


def _paths(of: dict[Any, Any]) -> dict[str, Any]:
    key, state, error = in_path("id"), of[PlanState], of[schema.Error]
    version = in_query({"version": {"type": "integer"}})[0] | {"required": True}

    def operation(name: str, answer: Any, parameters: list[Any], body: Any = None, status: int = 200) -> dict[str, Any]:
        found = operation_of(name, status, answer, error, parameters, body)
        found["responses"]["428"] = found["responses"]["422"] | {
            "description": "The result and its changes would be discarded"
        }
        return found

    def with_files(found: dict[str, Any], **more: Any) -> dict[str, Any]:
        form = {"type": "object", "properties": {"input": list_of(FILE), **more}}
        return found | {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": form}}}}

    create = operation("create_plan", state, in_query({"problem": {"type": "string"}}), status=201)
    show = operation("get_plan", state, [key, *in_query({"unless": {"type": "integer"}})])
    show["responses"]["204"] = {"description": "The plan still has the version of `unless`"}
    add = operation("add_files", state, [key, version, *in_query({"may_discard": {"type": "boolean"}})])
    stream = operation("stream_plan", None, [key, version, *in_query({"time": {"type": "number", "minimum": 0}})])
    progress = {"type": "object", "properties": {"seconds": {"type": "number"}, "state": state}}
    events = {"started": of[schema.StartedEvent], "plan": progress, "done": of[schema.DoneEvent], "error": error}
    stream["responses"]["200"]["content"] = {"text/event-stream": {"x-events": events}}
    output = operation("plan_output", None, [key, in_path("form", enum=list(schema.MEDIA_TYPES)), version])
    output["responses"]["200"]["content"] = {kind: {} for kind in schema.MEDIA_TYPES.values()}
    return {
        "/v1/plans": {"get": operation("plans", list_of(of[PlanEntry]), []), "post": with_files(create)},
        "/v1/plans/{id}": {"get": show, "delete": operation("delete_plan", None, [key], status=204)},
        "/v1/plans/{id}/files": {"post": with_files(add, history=FILE)},
        "/v1/plans/{id}/changes": {"post": operation("change_plan", state, [key], of[PlanChange])},
        "/v1/plans/{id}/price": {"post": operation("price_change", of[Price], [key], of[PlanChange])},
        "/v1/plans/{id}/stream": {"post": stream},
        "/v1/plans/{id}/output/{form}": {"get": output},
    }


PLAN_PATHS = schema.MorePaths((PlanChange, PlanEntry, PlanState, Price), _paths)
