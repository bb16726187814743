"""The address of a tile layer, which only the user gives."""

import re

from agileopt.errors import InputError

_ORIGIN = re.compile(r"https?://(\{s\}\.)?[a-z0-9.-]+(:\d+)?(?=/)", re.IGNORECASE)


def tile_origin(url: str) -> str:
    """Return the source that a Content-Security-Policy must allow for these tiles, or refuse the URL."""
    origin, fields = _ORIGIN.match(url), set(re.findall(r"\{(.*?)\}", url.replace("{-y}", "{y}")))
    if not origin or fields - {"s", "r"} != {"z", "x", "y"}:
        raise InputError(f'tiles: "{url}" is not the URL of a tile layer, such as https://HOST/{{z}}/{{x}}/{{y}}.png')
    return origin[0].replace("{s}", "*")
