"""Starts the service: checks where it may listen, warms the kernels, and only then takes connections."""

import contextlib
import gc
import ipaddress
import logging
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import filelock
import platformdirs
import uvicorn

from agileopt import registry
from agileopt.addresses import Geocoder
from agileopt.errors import InputError
from agileopt.machine import diagnostics
from agileopt.roads import Network
from agileopt.service.app import Service
from agileopt.service.limits import Limits

SWITCH_SECONDS = 0.001  # for which a busy worker can keep the event loop waiting
PAGE_PORT = 8437
log = logging.getLogger("agileopt")


def serve(
    host: str,
    port: int | None,
    token: str | None,
    allow_anonymous: bool,
    state: Path | None,
    names: Sequence[str],
    limits: Limits,
    hardware: dict[str, Any],
    opens_browser: bool = False,
    roads: Network | None = None,
    tiles: str | None = None,
    cors_origins: Sequence[str] = (),
    geocoder: Geocoder | None = None,
) -> None:
    problems = list(map(registry.find_problem, names))
    plans = platformdirs.user_data_path("agileopt", appauthor=False) / "plans" if opens_browser and not state else None
    with _listener(host, port, bool(token or allow_anonymous)) as listener, _claimed(state):
        host_names = None if allow_anonymous else {"localhost", host.lower()}
        service = Service(
            problems, limits, hardware, token, state, host_names, roads, tiles, cors_origins, plans, geocoder
        )
        for name in () if opens_browser else names:  # the page opens at once, and compiles what it needs
            diagnostics.warm_up(name, **hardware)
        sys.setswitchinterval(SWITCH_SECONDS)
        gc.freeze()  # or each full collection would walk every module, in the middle of some solve
        listener.listen()
        address, port = listener.getsockname()[:2]
        log.info("Listening on %s", _url(address, port))
        if opens_browser:
            own = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
            # A fragment is never sent to a server. A browser that runs in the terminal holds its thread.
            page = _url(own, port) + (f"/#token={quote(token, safe='')}" if token else "/")
            threading.Thread(target=_open_browser, args=[page], daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            Server(service).run([listener])


def _url(address: str, port: int) -> str:
    return f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"


def _open_browser(page: str) -> None:
    opened = "The page is open in your browser." if webbrowser.open(page) else "Open that address in a browser."
    log.info("%s Ctrl-C ends the server.", opened)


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


def _listener(host: str, port: int | None, may_be_public: bool) -> socket.socket:
    """The page keeps to one port where it can, so that a plan's address outlasts a restart."""
    if port is None:
        with contextlib.suppress(InputError):
            return _bound(host, PAGE_PORT, may_be_public)
    return _bound(host, port or 0, may_be_public)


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
