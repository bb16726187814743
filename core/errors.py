"""The errors that a caller can act on."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, value or option that cannot be used. The message says where, and what would work.

    The command line prints it in one line, and exits with code 2.
    """


class NoRoom(InputError):
    """The instance does not fit in the memory of the backend that searches."""


class BackendError(RuntimeError):
    """The backend cannot run here. The message says what is missing.

    A GPU, a cluster or a router that fails raises it too, and so does an extra that is not installed.
    """


class NoGpu(BackendError):
    """Nothing suggests that this machine was meant to use a GPU."""


class RouterError(BackendError):
    """The user's OSRM server has failed. The `cause` leaves out its address, which a service's clients may not learn."""

    kind = "router"

    def __init__(self, url: str, cause: str) -> None:
        super().__init__(url, cause)
        self.url, self.cause = url, cause

    def __str__(self) -> str:
        return f"the {self.kind} at {self.url} {self.cause}"


class GeocoderError(RouterError):
    """The user's Nominatim or Photon has failed."""

    kind = "geocoder"


@contextmanager
def require_extra(extra: str) -> Iterator[None]:
    """Turn a failed import into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f'install the {extra} extra, with pip install ".[{extra}]" in a clone of agileopt'
        raise BackendError(f"{error.name} cannot be found: {advice}") from error
