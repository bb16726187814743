"""The errors that a caller can act on."""


class InputError(ValueError):
    """A file, value or option that cannot be used. The message says where, and what would work."""


class BackendError(RuntimeError):
    """The backend cannot run here. The message says what is missing."""
