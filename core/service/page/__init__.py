"""The files of the page. They hold no data: all of that comes through the public routes."""

from functools import cache
from importlib import resources

from fastapi import Response

from agileopt.report import assets
from agileopt.service.limits import Refusal

MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}


def page_file(name: str, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    if name not in _files():
        raise Refusal(404, "the page has no such file")
    return Response(_files()[name], status, headers, MEDIA_TYPES[name.rpartition(".")[2]])


@cache
def _files() -> dict[str, str]:
    own = [file for file in resources.files(__name__).iterdir() if file.name.rpartition(".")[2] in MEDIA_TYPES]
    return {
        "map.js": assets.map_script(),
        "map.css": assets.map_style(),
        **{file.name: file.read_text("utf-8") for file in own},
    }
