"""The header by which a repeated request counts once."""

import hashlib
import secrets

from fastapi import Request

from agileopt.errors import InputError
from agileopt.service import schema

HALF_BYTES = 8  # an id's first half comes from the key alone, and its second from the whole request


def idempotency_key(request: Request) -> str | None:
    key = request.headers.get("idempotency-key")
    if key is not None and not 1 <= len(key) <= schema.LONGEST_KEY:
        raise InputError(f"an Idempotency-Key must have 1 to {schema.LONGEST_KEY} characters")
    return key


def key_of_new(request: Request, body: bytes) -> str:
    """A repeated request comes to the same id, so that nothing need be stored to know it again."""
    if (key := idempotency_key(request)) is None:
        return secrets.token_hex(2 * HALF_BYTES)
    if boundary := request.headers.get("content-type", "").partition("boundary=")[2].strip('"'):
        body = body.replace(boundary.encode("latin-1"), b"")  # a client draws a new one each time
    return _half(key.encode()) + _half(f"{key}\n{request.url.query}\n".encode() + body)


def share_a_key(one: str, other: str) -> bool:
    """Say whether two ids came from requests with one Idempotency-Key."""
    return one[: 2 * HALF_BYTES] == other[: 2 * HALF_BYTES]


def _half(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=HALF_BYTES).hexdigest()
