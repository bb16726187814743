"""Keeps the pages of other sites from driving a server that asks for no token.

A browser lets any page send a form to loopback, and names that page in `Origin`. A site can also point its own name at
loopback (DNS rebinding), which shows in `Host`. Clients other than browsers send no `Origin`, and may send any type.
"""

import ipaddress
import re
from collections.abc import Collection, Mapping

from agileopt.errors import InputError
from agileopt.service.limits import Refusal

FORM_TYPES = ("text/plain", "application/x-www-form-urlencoded")  # which a page may send anywhere without asking


def require_own_host(headers: Mapping[str, str], names: Collection[str]) -> None:
    host = headers.get("host", "localhost").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].removesuffix(".")
    if name not in names and not name.endswith(".localhost") and not _is_address(name):
        advice = "call it localhost, or start it with a token or with --allow-anonymous"
        raise Refusal(403, f'the header Host: "{name[:80]}" is not a name of this server; {advice}')


def require_own_page(headers: Mapping[str, str]) -> None:
    origin, site = headers.get("origin"), headers.get("sec-fetch-site")
    if site is None:
        is_own = origin is None or origin.lower().partition("://")[2] == headers.get("host", "").lower() != ""
    else:  # the browser's own verdict, which holds behind a proxy too
        is_own = site in ("same-origin", "none")
    if not is_own:
        raise Refusal(403, "the request comes from the page of another site; only this server's own page may send one")
    if origin is not None and headers.get("content-type", "").strip().lower().startswith(FORM_TYPES):
        raise Refusal(415, "a page must send application/json, application/octet-stream or multipart/form-data")


def valid_origin(text: str) -> str:
    """Return a site that may call the server, as a browser names it."""
    origin = text.lower().rstrip("/")
    if origin != "*" and not re.fullmatch(r"https?://[\w.:\[\]-]+", origin):
        raise InputError(f'--cors-origin takes an origin like https://example.com:8443, or *, not "{text}"')
    return origin


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
