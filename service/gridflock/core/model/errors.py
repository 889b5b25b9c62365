"""The ways in which a pool refuses a command. A refused command changes nothing."""

_DOTS = (".", "..")


class RefusedError(ValueError):
    """A command was refused. The message names the field and the mend."""


class InvalidError(RefusedError):
    """A value is impossible, alone or beside what the pool knows."""


class ConflictError(RefusedError):
    """The command is well formed but clashes with what has already happened."""


class NotFoundError(RefusedError):
    """The pool, EV or site does not exist."""


def require_between(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    """Refuse a value outside low..high. NaN is outside every range."""
    if not low <= value <= high:
        hint = f" {unit}; check its unit" if unit else ""
        raise InvalidError(f"{name} is {value:g} but must be from {low:g} to {high:g}{hint}")


def is_id(text: str) -> bool:
    # An HTTP client would turn a DELETE of the EV `..` into a DELETE of its pool.
    return 0 < len(text) <= 128 and text.isprintable() and "/" not in text and text not in _DOTS


def require_id(name: str, value: str) -> None:
    if not is_id(value):
        raise InvalidError(
            f"{name} must be 1 to 128 printable characters without '/', and not '.' or '..'"
        )
