"""Starts the service: checks where it may listen, warms the kernels, and only then takes connections."""

import contextlib
import gc
import ipaddress
import logging
import socket
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock
import uvicorn

from agileopt import diagnostics, registry
from agileopt.errors import InputError
from agileopt.service.app import Service
from agileopt.service.limits import Limits

SWITCH_SECONDS = 0.001  # for which a busy worker can keep the event loop waiting
log = logging.getLogger("agileopt")


def serve(
    host: str,
    port: int,
    token: str | None,
    allow_anonymous: bool,
    state: Path | None,
    names: Sequence[str],
    limits: Limits,
    hardware: dict[str, Any],
) -> None:
    problems = list(map(registry.find_problem, names))
    with _bound(host, port, bool(token or allow_anonymous)) as listener, _claimed(state):
        for name in names:
            diagnostics.warm_up(name, **hardware)
        service = Service(problems, limits, hardware, token, state)
        sys.setswitchinterval(SWITCH_SECONDS)
        gc.freeze()  # or each full collection would walk every module, in the middle of some solve
        listener.listen()
        address, port = listener.getsockname()[:2]
        log.info("Listening on http://%s:%d", f"[{address}]" if ":" in address else address, port)
        with contextlib.suppress(KeyboardInterrupt):
            Server(service).run([listener])


class Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        super().__init__(uvicorn.Config(service.app(), log_level="warning", access_log=False))
        self._service = service

    def handle_exit(self, *_: object, **__: object) -> None:
        """A second signal does not cancel the requests, as uvicorn would have it: they are about to be answered."""
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.close()
        await super().shutdown(sockets)


def _bound(host: str, port: int, may_be_public: bool) -> socket.socket:
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be 0 to 65535, not {port}")
    try:
        family, kind, protocol, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        if not (may_be_public or ipaddress.ip_address(address[0]).is_loopback):
            raise InputError(f"other machines could reach {host}: set AGILEOPT_TOKEN, or give --allow-anonymous")
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform != "win32")
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', error)}") from None
    return listener


@contextlib.contextmanager
def _claimed(folder: Path | None) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            if folder:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                stack.enter_context(filelock.FileLock(folder / "lock", timeout=0))
        except filelock.Timeout:
            raise InputError(f"{folder}: another server keeps its state here") from None
        except OSError as error:
            raise InputError(f"{folder}: cannot hold the state: {error.strerror}") from None
        yield
