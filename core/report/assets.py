"""The map's script and style: Leaflet's, from the package that ships it, and then ours."""

from functools import cache
from importlib import resources


@cache
def map_script() -> str:
    """Return JavaScript that defines `AgileoptMap`, as `map.js` describes it. It may stand inside a script element."""
    leaflet = _leaflet("leaflet.js").partition("//# sourceMappingURL")[0]
    return f"{leaflet}\n{text_of(__package__, 'map.js')}"


@cache
def map_style() -> str:
    """Return the CSS that the map needs. The page gives the map's element its height."""
    return f"{_leaflet('leaflet.css')}\n{text_of(__package__, 'map.css')}"


def text_of(package: str, name: str) -> str:
    return resources.files(package).joinpath(name).read_text("utf-8")


def _leaflet(name: str) -> str:
    return text_of("js_lib_leaflet", f"static/js_lib_leaflet/{name}")
