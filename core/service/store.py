"""The sessions that are alive, and those whose journals are not. Only the event loop's thread touches the tables."""

import asyncio
import contextlib
import logging
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from agileopt.base.writing import sync_folder
from agileopt.errors import BackendError, InputError
from agileopt.roads import Network
from agileopt.service.idempotency import share_a_key
from agileopt.service.journal import SUFFIX, JournalledSession, stamp_of
from agileopt.service.limits import Limits, Refusal

DAMAGED_SUFFIX = ".damaged"
log = logging.getLogger("agileopt")


@dataclass
class Entry:
    session: JournalledSession
    used_at: float = field(default_factory=time.monotonic)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Unreadable(NamedTuple):
    path: Path
    cause: str
    stamp: tuple[int, ...] | None  # while the file has it, another try is of no use


class Store:
    def __init__(
        self, limits: Limits, folder: Path | None, hardware: dict[str, Any], roads: Network | None = None
    ) -> None:
        self._roads = roads
        self._limits, self._folder, self._hardware = limits, folder, hardware
        self._entries: dict[str, Entry] = {}
        self._unreadable: dict[str, Unreadable] = {}
        self._being_made: set[str] = set()
        self._undeleted: set[Path] = set()  # journals of expired sessions
        self._retrying = asyncio.Lock()
        for path in sorted(folder.glob(f"*{SUFFIX}")) if folder else ():
            self._enter(path.stem, self._resumed(path))

    def __len__(self) -> int:
        return len(self._entries)

    async def add(self, key: str, make: Callable[[Path | None], Awaitable[JournalledSession]]) -> JournalledSession:
        """Return the session with this key, which is made unless it is there already."""
        self.expire()
        if key in self._entries or key in self._unreadable:
            async with self.using(key) as session:
                return session
        if key in self._being_made:
            raise Refusal(409, "a request with this Idempotency-Key is still at work; try again")
        if any(share_a_key(key, other) for other in (*self._entries, *self._unreadable, *self._being_made)):
            raise InputError("this Idempotency-Key was used for another session; give each session its own")
        if len(self) + len(self._being_made) >= self._limits.max_sessions:
            raise Refusal(429, f"the limit of {self._limits.max_sessions} sessions is reached; delete one")
        path = self._folder and self._folder / f"{key}{SUFFIX}"
        self._being_made.add(key)
        self._undeleted -= {path}
        try:
            session = await make(path)
        finally:
            self._being_made.remove(key)
        self._entries[key] = Entry(session)
        return session

    @contextlib.asynccontextmanager
    async def using(self, key: str) -> AsyncIterator[JournalledSession]:
        """Wait here for a session's turn, so that no worker has to."""
        if key in self._unreadable:
            await self._retry_unreadable()
        entry = self._entry(key)
        async with entry.turn:
            self._entry(key)  # it may have been deleted meanwhile
            try:
                yield entry.session
            finally:
                entry.used_at = time.monotonic()

    async def delete(self, key: str) -> None:
        try:
            async with self._retrying:
                if unreadable := self._unreadable.get(key):
                    unreadable.path.replace(unreadable.path.with_suffix(DAMAGED_SUFFIX))
                    del self._unreadable[key]
                    return
            async with self.using(key) as session:
                if session.path:
                    _delete(session.path)
                del self._entries[key]
        except OSError as error:
            log.error("%s", error)
            raise Refusal(507, f"the state folder cannot be written ({error.strerror}); the session stays") from None

    def expire(self) -> None:
        for key in [key for key, entry in self._entries.items() if self._is_stale(entry)]:
            if path := self._entries.pop(key).session.path:
                self._undeleted.add(path)
        for path in list(self._undeleted):
            with contextlib.suppress(OSError):
                _delete(path)
                self._undeleted.remove(path)

    async def write_fault(self) -> str | None:
        """Try the folder, and each journal whose last write failed, and say what is still wrong."""
        if not self._folder:
            return None
        try:
            with tempfile.TemporaryFile(dir=self._folder, buffering=0) as probe:
                probe.write(b"\n")
        except OSError as error:
            return f"the state folder cannot be written ({error.strerror})"
        for key, entry in list(self._entries.items()):
            if entry.session.fault and entry.session.path and not entry.turn.locked() and key in self._entries:
                try:
                    async with entry.turn:
                        await asyncio.to_thread(entry.session.keep_in, entry.session.path)
                except Refusal:
                    return f"a session's journal cannot be written ({entry.session.fault})"
        return None

    async def read_fault(self) -> str | None:
        await self._retry_unreadable()
        count = len(self._unreadable)
        return f"{count} session journal(s) damaged or unreadable; the server's log names them" if count else None

    async def _retry_unreadable(self) -> None:
        async with self._retrying:
            for key, before in list(self._unreadable.items()):
                if before.stamp is None or before.stamp != stamp_of(before.path):
                    self._enter(key, await asyncio.to_thread(self._resumed, before.path))

    def _resumed(self, path: Path) -> JournalledSession | Unreadable | None:
        stamp = stamp_of(path)
        try:
            return JournalledSession.replayed(path, roads=self._roads, **self._hardware)
        except FileNotFoundError:
            return None
        except InputError as error:
            return Unreadable(path, str(error), stamp)
        except (OSError, BackendError, MemoryError) as error:
            return Unreadable(path, getattr(error, "strerror", None) or str(error) or "no memory is free", None)

    def _enter(self, key: str, outcome: JournalledSession | Unreadable | None) -> None:
        before = self._unreadable.pop(key, None)
        if isinstance(outcome, Unreadable):
            self._unreadable[key] = outcome
            if outcome != before:
                log.warning("%s cannot be resumed, and is left as it is: %s", outcome.path, outcome.cause)
        elif outcome:
            self._entries[key] = Entry(outcome)

    def _is_stale(self, entry: Entry) -> bool:
        return not entry.turn.locked() and time.monotonic() - entry.used_at > self._limits.max_idle

    def _entry(self, key: str) -> Entry:
        if unreadable := self._unreadable.get(key):
            advice = "the file is kept, and is read again once it is mended"
            raise Refusal(503, f"the session's journal cannot be resumed: {unreadable.cause}; {advice}")
        if key in self._entries and self._is_stale(self._entries[key]):
            self.expire()
        if key not in self._entries:
            raise Refusal(
                404, f"there is no such session; one is deleted after {self._limits.max_idle:g} s without use"
            )
        return self._entries[key]


def _delete(path: Path) -> None:
    path.unlink(missing_ok=True)
    sync_folder(path.parent)
