"""Files that are written whole or not at all."""

import contextlib
import os
import secrets
import shutil
import tempfile
from pathlib import Path

from agileopt.errors import InputError


def require_writable(path: Path) -> None:
    """Refuse a path that `write_whole` would fail on, without touching it."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(
                f"{path}: cannot be written: it is {'a folder' if target.is_dir() else 'no ordinary file'}"
            )
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: cannot be written: it is read-only")
        if not target.parent.is_dir():
            raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_whole(path: Path, content: bytes) -> None:
    require_writable(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".agileopt-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
        sync_folder(target.parent)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system allows."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
