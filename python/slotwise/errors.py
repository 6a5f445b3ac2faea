"""The package's exceptions. Their messages are those of the `slotwise` command."""

from typing import Any


class SlotwiseError(Exception):
    """A refusal or a failure: its cause, then the way out on a line that opens with `help:`.

    Where only some of many inputs failed, `failures` maps their positions to their own errors, and
    `outputs` holds the result with NaN in their rows.
    """

    failures: "dict[int, SlotwiseError]"
    outputs: Any

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.failures = {}
        self.outputs = None


class CompileError(SlotwiseError):
    """The model cannot be read, or cannot be compiled with these options."""


class InputError(SlotwiseError, ValueError):
    """An input has another shape than the model takes, is not finite, or is out of range."""


class AnswerError(SlotwiseError):
    """An answer overflowed, or missed the promised precision."""


class FileError(SlotwiseError):
    """A file cannot be read or written, is damaged, or belongs to another circuit or key."""


class MemoryLimitError(SlotwiseError):
    """The circuit cannot run within the memory limit."""


class NetworkError(SlotwiseError):
    """A server cannot be reached, or refused."""
