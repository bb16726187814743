"""A session on disk: one line with its saved form, then one for each update and plan since."""

import contextlib
import hashlib
import logging
import os
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from agileopt.base.writing import write_whole
from agileopt.errors import InputError
from agileopt.live.session import Session
from agileopt.live.undo import Past, State
from agileopt.service.limits import Refusal

SUFFIX = ".session"
SHORT_BYTES = 1 << 18  # a journal is rewritten once its events outweigh both this and what it began with
KEPT_RECEIPTS = 1000
UNDO = "undo"  # in place of an update's digest
# A journal without these keys is an earlier release's. Its updates were made, and must be replayed, with these values.
EARLIER_DEFAULTS = {problem: {"timetable": "shortest"} for problem in ("vrp", "ocvrp")}
log = logging.getLogger("agileopt")


class Receipt(NamedTuple):
    """What an update with an idempotency key was, and the answer that it got."""

    digest: str
    solves: int
    updates: int


class JournalledSession(Session):
    """With a `path`, no update or undo takes effect before it is on the disk."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.path: Path | None = None
        self.fault = ""  # why the last write failed
        self._receipts: dict[str, Receipt] = {}
        self._key: str | None = None  # of the update that is being made
        self._written = self._length = 0  # bytes, when it was last written whole and now
        self._stamp: tuple[int, ...] | None = None  # of the file as it was left

    def keep_in(self, path: Path) -> None:
        self._write(path, self._state, self._past)

    def _write(self, path: Path, state: State, past: Past) -> None:
        """The file begins before the updates that can be taken back, so that they outlast a restart."""
        states = [*(update.before for update in past), state]
        lines = [{**self._saved(states[0]), "receipts": self._receipts}]
        for update, after in zip(past, states[1:], strict=True):
            lines += [{"update": update.changes}, {"plan": after.plan_form(), "solves": after.solves}]
        content = b"".join(msgspec.json.encode(line) + b"\n" for line in lines)
        try:
            write_whole(path, content)
        except InputError as error:
            raise self._not_stored(error, str(error).rpartition("cannot be written: ")[2]) from None
        self.path, self._written, self._length = path, len(content), len(content)
        self._stamp, self.fault = stamp_of(path), ""

    @classmethod
    def replayed(cls, path: Path, **hardware: Any) -> "JournalledSession":
        """Raise an `InputError` that names the line, if the journal is damaged."""
        stamp, number = stamp_of(path), 1
        # What follows the last line break was cut off, and so was never acknowledged.
        *lines, cut_off = path.read_bytes().split(b"\n")
        try:
            saved = msgspec.json.decode(lines[0] if lines else b"", type=dict)
            receipts = msgspec.convert(saved.pop("receipts", {}), dict[str, Receipt])
            saved["instance"] = EARLIER_DEFAULTS.get(saved["problem"], {}) | saved["instance"]
            session = cls.load(saved, **hardware)
            session._receipts = receipts
            for line in lines[1:]:
                number += 1
                session._replay(msgspec.json.decode(line, type=dict))
        except (ValueError, TypeError, LookupError, msgspec.MsgspecError) as error:
            raise InputError(f"line {number} is damaged ({error})") from None
        session.path, session._written = path, len(lines[0]) + 1
        session._length, session._stamp = sum(len(line) + 1 for line in lines), None if cut_off else stamp
        return session

    @property
    def change_price(self) -> float:
        return self._change_price

    def describe(self) -> dict[str, Any]:
        return {"problem": self._problem.name, "solves": self._state.solves, "updates": self._state.updates}

    def update_once(self, changes: dict[str, Any], key: str | None) -> dict[str, Any]:
        """Make an update unless its key has been seen, and return the session's description as of that update."""
        digest = hashlib.blake2b(msgspec.json.encode(changes, order="sorted"), digest_size=12).hexdigest()
        if key not in self._receipts:
            self._key = key
            try:
                self.update(**changes)
            finally:
                self._key = None
            self._receipts = self._with_receipt(key, digest, self._state)
        return self._answer(key, digest)

    def undo_once(self, key: str | None) -> dict[str, Any]:
        """As `update_once`. The receipt is written along with the journal."""
        if key not in (receipts := self._receipts):
            self._receipts = self._with_receipt(key, UNDO, self._past[-1].before if self._past else self._state)
            try:
                self.undo()
            except Exception:
                self._receipts = receipts
                raise
        return self._answer(key, UNDO)

    def _with_receipt(self, key: str | None, digest: str, state: State) -> dict[str, Receipt]:
        if key is None:
            return self._receipts
        return dict([*self._receipts.items(), (key, Receipt(digest, state.solves, state.updates))][-KEPT_RECEIPTS:])

    def _answer(self, key: str | None, digest: str) -> dict[str, Any]:
        if key is None:
            return self.describe()
        receipt = self._receipts[key]
        if receipt.digest != digest:
            raise InputError("this Idempotency-Key was used for another update; give each update its own")
        return {"problem": self._problem.name, "solves": receipt.solves, "updates": receipt.updates}

    def _replay(self, event: dict[str, Any]) -> None:
        if "update" in event:
            self.update_once(event["update"], event.get("key"))
        else:
            plan = event["plan"] and self._problem.plan(self.instance, event["plan"])
            solves = msgspec.convert(event.get("solves", self._state.solves + 1), int)
            self._state = self._state._replace(plan=plan, solves=solves)

    def _advance(self, state: State, changes: dict[str, Any] | None = None) -> None:
        if self.path:
            if self._stamp is None or self._stamp != stamp_of(self.path):  # cut off, changed or gone
                self.keep_in(self.path)
            elif self._length - self._written > max(SHORT_BYTES, self._written):
                with contextlib.suppress(Refusal):  # a long journal does no harm
                    self.keep_in(self.path)
            key = {} if self._key is None else {"key": self._key}
            self._append(self.path, {"plan": state.plan_form()} if changes is None else {"update": changes, **key})
        super()._advance(state, changes)

    def _go_back(self, state: State, past: Past) -> None:
        if self.path:
            self._write(self.path, state, past)
        super()._go_back(state, past)

    def _append(self, path: Path, event: dict[str, Any]) -> None:
        line = msgspec.json.encode(event) + b"\n"
        try:
            with path.open("ab") as file:
                file.write(line)
                file.flush()
                if "update" in event:
                    os.fsync(file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                os.truncate(path, self._length)
            raise self._not_stored(error, error.strerror) from None
        self._length, self._stamp, self.fault = self._length + len(line), stamp_of(path), ""

    def _not_stored(self, error: Exception, cause: str | None) -> Refusal:
        log.error("%s", error)
        self.fault = "it is gone" if cause is None or cause.startswith("there is no folder") else cause
        return Refusal(507, f"the state folder cannot be written ({self.fault}); the session is as it was")


def stamp_of(path: Path) -> tuple[int, ...] | None:
    """Return what changes whenever a file does; None if it cannot be found."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
