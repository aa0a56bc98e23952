"""A refusal that knows its key, and a user's text made safe to quote in one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from rtdask.errors import InputError

KeyPath = tuple[str | int, ...]


class BadValue(InputError):
    """A refusal that knows which key it is about, so that a file reader can add the line."""

    def __init__(self, reason: str, path: KeyPath = ()) -> None:
        super().__init__(reason, path)
        self.reason = reason
        self.path = path

    def __str__(self) -> str:
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{printable(part)}" for part in self.path)
        return f"{key.removeprefix('.')}: {self.reason}" if key else self.reason


class UnknownKey(BadValue):
    """The key itself is at fault, whatever its value."""


@contextmanager
def at(*keys: str | int) -> Iterator[None]:
    """Place any refusal from the block under these keys."""
    try:
        yield
    except BadValue as error:
        raise type(error)(error.reason, (*keys, *error.path)) from None


def redact(text: str) -> str:
    """Hide the user, the password and the query of any URL in the text."""
    text = re.sub(r"://.*@", "://***@", text, flags=re.DOTALL)
    return re.sub(r"(://[^?]*)\?.*", r"\1?***", text, flags=re.DOTALL)


def printable(text: str, longest: int = 80) -> str:
    """A user's text, made safe for one line of a terminal."""
    head = text[:2000]
    if len(text) > len(head) and "://" in head:  # The cut may have fallen inside a password.
        head = head.partition("://")[0] + "://***"
    head = redact(head)
    head = head if len(head) <= longest else head[: longest - 3] + "..."
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in head)
