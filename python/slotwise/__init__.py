"""Run trained networks on encrypted inputs.

>>> circuit = slotwise.compile("model.onnx", calibration=samples)
>>> circuit.run(images)
"""

from slotwise import _native
from slotwise._circuit import Circuit, load
from slotwise._compile import compile
from slotwise._parties import Client, Encryptor, Remote, Server
from slotwise._tradeoff import Tradeoff, tradeoff
from slotwise.errors import (
    AnswerError,
    CompileError,
    FileError,
    InputError,
    MemoryLimitError,
    NetworkError,
    SlotwiseError,
    SlotwiseWarning,
    UncertainWarning,
)

__all__ = [
    "AnswerError",
    "Circuit",
    "Client",
    "CompileError",
    "Encryptor",
    "FileError",
    "InputError",
    "MemoryLimitError",
    "NetworkError",
    "Remote",
    "Server",
    "SlotwiseError",
    "SlotwiseWarning",
    "Tradeoff",
    "UncertainWarning",
    "compile",
    "load",
    "set_threads",
    "tradeoff",
]
__version__: str = _native.VERSION


def set_threads(count: int | None) -> None:
    """Give each later call `count` threads, or with None one per core."""
    if count is not None and not 1 <= count <= 1024:
        raise ValueError(f"the number of threads is {count}, not 1 to 1024")
    _native.set_threads(count or 0)
