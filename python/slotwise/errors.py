"""The package's exceptions and warnings. Their messages are the command's, with keywords."""

from typing import Any, TypeAlias


class SlotwiseError(Exception):
    """A refusal or a failure: its cause, then the way out on a line that opens with `help:`.

    Where only some of many inputs failed, `failures` maps their positions to their own errors, and
    `outputs` holds the result with NaN in their rows. `numbers` has the message's figures by name.
    """

    failures: "dict[int, SlotwiseError]"
    outputs: Any
    numbers: dict[str, float]

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.failures = {}
        self.outputs = None
        self.numbers = {}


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


class SlotwiseWarning(UserWarning):
    """A tolerance was missed, or there were too few samples to tell."""


class UncertainWarning(SlotwiseWarning):
    """Some answers are uncertain. `return_uncertain=True` says which, in place of this warning."""


_Failure: TypeAlias = tuple[str, str, list[tuple[str, float]]]
"""From the native half: the name of an exception's class, its message and its numbers."""


def _exception(failure: _Failure, subject: str = "") -> SlotwiseError:
    kind, message, numbers = failure
    error: SlotwiseError = globals()[kind](subject + message)
    error.numbers = dict(numbers)
    return error
