"""Plans on the disk. Each has a folder of files that never change, and an index that is replaced whole.

A change writes its files first and the index last, so it is made wholly or not at all. Servers may share the folder.
"""

import json
import logging
import re
import secrets
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import msgspec
from msgspec import structs

from agileopt.base.writing import write_whole
from agileopt.errors import InputError
from agileopt.service.limits import Refusal
from agileopt.service.plans.records import Index, Step

INDEX = "plan.json"
KEPT_RECEIPTS = 100
STALE = "this plan was changed meanwhile, perhaps in another tab, so nothing was done; look at it again"
_NAME = re.compile("[0-9a-f]{32}")
log = logging.getLogger("agileopt")


class Stored(NamedTuple):
    """A plan at one version."""

    id: str
    about: Index
    step: Step
    result: dict[str, Any] | None


class Folder:
    def __init__(self, path: Path) -> None:
        self._path, self._threads = path, threading.Lock()

    def keys(self) -> list[str]:
        return [index.parent.name for index in self._path.glob(f"*/{INDEX}") if _NAME.fullmatch(index.parent.name)]

    def index(self, key: str) -> Index:
        if not (self._of(key) / INDEX).is_file():
            raise Refusal(404, "there is no such plan; it may have been deleted")
        with _readable():
            return msgspec.json.decode((self._of(key) / INDEX).read_bytes(), type=Index)

    def load(self, key: str) -> Stored:
        with self._locked(), _readable():
            index = self.index(key)
            step = msgspec.json.decode(self.content(key, index.steps[index.position][0]), type=Step)
            return Stored(key, index, step, self.result(key, step.result))

    def content(self, key: str, name: str) -> bytes:
        with _readable():
            if not _NAME.fullmatch(name):
                raise ValueError(f"{name!r} names no stored file")
            return (self._of(key) / name).read_bytes()

    def result(self, key: str, name: str | None) -> dict[str, Any] | None:
        with _readable():
            return None if name is None else json.loads(self.content(key, name))

    def keep(self, key: str, content: bytes) -> str:
        name = secrets.token_hex(16)
        with _writable():
            self._of(key).mkdir(mode=0o700, parents=True, exist_ok=True)
            write_whole(self._of(key) / name, content)
        return name

    def keep_result(self, key: str, result: dict[str, Any]) -> str:
        return self.keep(key, json.dumps(result).encode())  # which, unlike msgspec, keeps an infinite time

    def add_step(self, key: str, seen: Index, step: Step, receipt: str = "", replaces: Step | None = None) -> None:
        """Make a step the present one, in place of any that were undone. It `replaces` a search's earlier slice."""
        earlier = seen.steps[: seen.position + (replaces is None)]
        steps = (*earlier, (self.keep(key, msgspec.json.encode(step)), step.label))
        name = ", ".join(file.name for file in step.input.files)
        unused = [seen.steps[seen.position][0], replaces.result] if replaces else []
        self.commit(key, structs.replace(seen, name=name, steps=steps, position=len(earlier)), receipt)
        with self._locked(), suppress(OSError):
            for stored in filter(None, unused):
                (self._of(key) / stored).unlink()

    def commit(self, key: str, index: Index, receipt: str = "") -> None:
        """`index` has the version that the change was made to."""
        with self._locked():
            if index.version or (self._of(key) / INDEX).exists():
                present = self.index(key)
                if receipt in present.receipts:
                    return
                if present.version != index.version:
                    raise Refusal(409, STALE)
            receipts = (*index.receipts, receipt)[-KEPT_RECEIPTS:] if receipt else index.receipts
            index = structs.replace(index, version=index.version + 1, receipts=receipts, changed_at=time.time())
            with _writable():
                write_whole(self._of(key) / INDEX, msgspec.json.encode(index))

    def remembered(self, digest: str) -> bytes | None:
        try:
            return (self._path / "mappings" / digest).read_bytes()
        except OSError:
            return None

    def remember(self, digest: str, content: bytes) -> None:
        """Keep something for later plans. To lose it costs only a few clicks."""
        with suppress(OSError, InputError):
            (self._path / "mappings").mkdir(mode=0o700, exist_ok=True)
            write_whole(self._path / "mappings" / digest, content)

    def delete(self, key: str) -> None:
        with self._locked(), _writable():
            (self._of(key) / INDEX).unlink(missing_ok=True)
            shutil.rmtree(self._of(key), ignore_errors=True)

    def _of(self, key: str) -> Path:
        if not _NAME.fullmatch(key):
            raise Refusal(404, "there is no such plan")
        return self._path / key

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = filelock.FileLock(self._path / "lock")
        with self._threads:
            with _writable():
                self._path.mkdir(mode=0o700, parents=True, exist_ok=True)
                lock.acquire()
            try:
                yield
            finally:
                lock.release()


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, IndexError, msgspec.MsgspecError) as error:
        log.warning("A plan cannot be read, and is left as it is: %s", error)
        raise Refusal(503, "this plan's files on the server are damaged; they are left as they are") from None


@contextmanager
def _writable() -> Iterator[None]:
    try:
        yield
    except (OSError, InputError) as error:
        log.error("%s", error)
        raise Refusal(507, "the server cannot write to its disk, so the plan is as it was") from None
