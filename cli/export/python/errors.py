"""What a launch raises."""

from __future__ import annotations


class TilecError(RuntimeError):
    """Its `code` is one of those in tilec's manual, and is stable. The message is not."""

    # It has no `__init__`, since `torch.compile` could not trace one, and would report that in place of the message.
    @property
    def code(self) -> str:
        return str(self.args[1])

    def __str__(self) -> str:
        return str(self.args[0])


class ArgumentError(TilecError, ValueError):
    """The arguments or the grid do not fit the kernel, which has not run."""


ARGUMENT_CODES = {
    "argument-count",
    "assumption-violated",
    "bad-argument",
    "bad-cluster",
    "bad-grid",
    "device-mismatch",
    "grid-too-large",
    "read-only",
}


def error(code: str, message: str, hint: str | None = None) -> TilecError:
    kind = ArgumentError if code in ARGUMENT_CODES else TilecError
    return kind(f"{message}\nhint: {hint}" if hint else message, code)


def describe(value: object) -> str:
    """For a message. It never shows a tensor's values."""
    if value is None or isinstance(value, (int, float, str)):
        return repr(value)
    return f"a value of type {type(value).__name__}"
