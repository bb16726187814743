"""The sessions that are alive. Only the event loop's thread touches the table of them."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agileopt.files.writing import sync_folder
from agileopt.service.journal import SUFFIX, JournalledSession
from agileopt.service.limits import Limits, Refusal

log = logging.getLogger("agileopt")


@dataclass
class Entry:
    session: JournalledSession
    used_at: float = field(default_factory=time.monotonic)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Store:
    def __init__(self, limits: Limits, folder: Path | None, hardware: dict[str, Any]) -> None:
        self._limits, self._folder = limits, folder
        self._entries: dict[str, Entry] = {}
        self._being_made = 0
        for path in sorted(folder.glob(f"*{SUFFIX}")) if folder else ():
            try:
                self._entries[path.stem] = Entry(JournalledSession.replayed(path, **hardware))
            except (ValueError, TypeError, LookupError, OSError) as error:
                log.warning("%s cannot be resumed, and is left as it is: %s", path, error)

    def __len__(self) -> int:
        return len(self._entries)

    async def add(self, make: Callable[[Path | None], Awaitable[JournalledSession]]) -> tuple[str, JournalledSession]:
        self.expire()
        if len(self) + self._being_made >= self._limits.max_sessions:
            raise Refusal(429, f"the limit of {self._limits.max_sessions} sessions is reached; delete one")
        key = secrets.token_hex(16)
        self._being_made += 1
        try:
            session = await make(self._folder and self._folder / f"{key}{SUFFIX}")
        finally:
            self._being_made -= 1
        self._entries[key] = Entry(session)
        return key, session

    @asynccontextmanager
    async def using(self, key: str) -> AsyncIterator[JournalledSession]:
        """Wait here for a session's turn, so that no worker has to."""
        entry = self._entry(key)
        async with entry.turn:
            self._entry(key)  # it may have been deleted meanwhile
            try:
                yield entry.session
            finally:
                entry.used_at = time.monotonic()

    def remove(self, key: str) -> None:
        if path := self._entries[key].session.path:
            path.unlink(missing_ok=True)
            sync_folder(path.parent)
        del self._entries[key]

    def expire(self) -> None:
        for key in [key for key, entry in self._entries.items() if self._is_stale(entry)]:
            self.remove(key)

    def _is_stale(self, entry: Entry) -> bool:
        return not entry.turn.locked() and time.monotonic() - entry.used_at > self._limits.max_idle

    def _entry(self, key: str) -> Entry:
        if key in self._entries and self._is_stale(self._entries[key]):
            self.remove(key)
        if key not in self._entries:
            raise Refusal(
                404, f"there is no such session; one is deleted after {self._limits.max_idle:g} s without use"
            )
        return self._entries[key]
