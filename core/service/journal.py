"""A session on disk: one line with its saved form, then one for each update and plan since."""

import contextlib
import logging
import os
from pathlib import Path
from typing import Any

import msgspec

from agileopt.errors import InputError
from agileopt.files.writing import write_whole
from agileopt.service.limits import Refusal
from agileopt.session import Session, State

SUFFIX = ".session"
SHORT_BYTES = 1 << 18  # a journal is rewritten once its events outweigh both this and its first line
log = logging.getLogger("agileopt")


class JournalledSession(Session):
    """With a `path`, no update takes effect before it is on the disk."""

    path: Path | None = None
    _first_line = _length = 0  # in bytes

    def keep_in(self, path: Path) -> None:
        content = msgspec.json.encode(self.to_dict()) + b"\n"
        try:
            write_whole(path, content)
        except InputError as error:
            raise _not_stored(error) from None
        self.path, self._first_line, self._length = path, len(content), len(content)

    @classmethod
    def replayed(cls, path: Path, **hardware: Any) -> "JournalledSession":
        # What follows the last line break was cut off, and so was never acknowledged.
        first, *events, _ = path.read_bytes().split(b"\n")
        session = cls.load(first, **hardware)
        for line in events:
            event = msgspec.json.decode(line)
            if "update" in event:
                session.update(**event["update"])
            else:
                session._state = session._state._replace(plan=event["plan"], solves=session._state.solves + 1)
        session.path, session._first_line = path, len(first) + 1
        session._length = session._first_line + sum(len(line) + 1 for line in events)
        return session

    def describe(self) -> dict[str, Any]:
        return {"problem": self._problem.name, "solves": self._state.solves, "updates": self._state.updates}

    def _advance(self, state: State, event: dict[str, Any]) -> None:
        if self.path:
            if self._length - self._first_line > max(SHORT_BYTES, self._first_line):
                self.keep_in(self.path)
            line = msgspec.json.encode(event) + b"\n"
            try:
                with self.path.open("r+b") as file:
                    file.truncate(self._length)  # drops a line that was cut off
                    file.seek(self._length)
                    file.write(line)
                    file.flush()
                    if "update" in event:
                        os.fsync(file.fileno())
            except OSError as error:
                with contextlib.suppress(OSError):
                    os.truncate(self.path, self._length)
                raise _not_stored(error) from None
            self._length += len(line)
        super()._advance(state, event)


def _not_stored(error: Exception) -> Refusal:
    log.error("%s", error)
    return Refusal(507, "the session could not be stored, and is as it was; the server's log says why")
