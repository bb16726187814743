"""The header by which a repeated request counts once."""

import hashlib
import secrets

from fastapi import Request

from agileopt.errors import InputError
from agileopt.service import schema


def idempotency_key(request: Request) -> str | None:
    key = request.headers.get("idempotency-key")
    if key is not None and not 1 <= len(key) <= schema.LONGEST_KEY:
        raise InputError(f"an Idempotency-Key must have 1 to {schema.LONGEST_KEY} characters")
    return key


def key_of_new(request: Request, body: bytes) -> str:
    """A repeated request comes to the same id, so that nothing need be stored to know it again."""
    if (key := idempotency_key(request)) is None:
        return secrets.token_hex(16)
    if boundary := request.headers.get("content-type", "").partition("boundary=")[2].strip('"'):
        body = body.replace(boundary.encode("latin-1"), b"")  # a client draws a new one each time
    return hashlib.blake2b(f"{key}\n{request.url.query}\n".encode() + body, digest_size=16).hexdigest()
