"""The command line."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from agileopt.cli.arguments import parse
from agileopt.errors import BackendError, InputError

BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


class _Notices(logging.Handler):
    """Prints each notice once, to stderr."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            print(message, file=sys.stderr, flush=True)


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    is_ours = (
        threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if is_ours:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def main(argv: Sequence[str] | None = None) -> int:
    # Idle BLAS threads spin for a while after NumPy loads, on the cores that the search wants.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    log, notices = logging.getLogger("agileopt"), _Notices()
    log.setLevel(logging.INFO)
    log.addHandler(notices)
    try:
        arguments = parse(sys.argv[1:] if argv is None else list(argv))
        from agileopt.cli import commands

        with _sigterm_as_ctrl_c():
            code: int = getattr(commands, arguments.command.replace("-", "_"))(arguments)
        sys.stdout.flush()
        return code
    except (InputError, BackendError) as error:
        print(f"agileopt: {''.join(c if c.isprintable() else ' ' for c in str(error))}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("agileopt: the instance does not fit in the memory at hand", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("agileopt: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    finally:
        log.removeHandler(notices)
