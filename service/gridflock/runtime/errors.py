"""Why the service cannot take a command just now. The caller should send it again."""


class BusyError(Exception):
    """Too much work is already waiting."""


class UnavailableError(Exception):
    """The store cannot be reached or written, or the service is stopping."""


class MovedError(UnavailableError):
    """The pool is not running here just now. Nothing was applied, so try its owner."""
