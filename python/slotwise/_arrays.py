"""Arrays on their way to the native half, and answers on their way back."""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from slotwise import errors

Path: TypeAlias = str | PathLike[str]
Source: TypeAlias = bytes | bytearray | Path
"""A file's contents, or its path."""
Inputs: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | tuple[ArrayLike, ...]
"""One sample or many. A model with several inputs takes a dict by name, or a tuple of arrays."""
Outputs: TypeAlias = Any
"""A float64 array with a row for each input, or for several outputs a dict of them by name. Labels
are int64 or text. With `return_uncertain`, a pair of that and a boolean for each input."""
Answers: TypeAlias = tuple[
    list[tuple[str, bytes, list[int], list[str] | None]],
    list[tuple[int, errors._Failure]],
    list[bool],
]
"""From the native half: each output's name, float64 values, shape and, if it holds labels, those
that are text; the inputs that failed; and whether each input's answer is uncertain."""


class Array(NamedTuple):
    name: str | None
    data: bytes
    dims: tuple[int, ...]
    item_size: int
    largest_whole: float | None
    columns: list[str]


def to_arrays(inputs: Inputs) -> list[Array]:
    if isinstance(inputs, Mapping):
        return [_to_array(name, value) for name, value in inputs.items()]
    if isinstance(inputs, tuple) and all(hasattr(value, "__array__") for value in inputs):
        return [_to_array(None, value) for value in inputs]
    return [_to_array(None, inputs)]


def _to_array(name: str | None, value: Any) -> Array:
    if hasattr(value, "detach"):  # A PyTorch tensor does not convert while it tracks gradients.
        value = value.detach().cpu()
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else value
        array = np.asarray(array)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise errors.InputError(f"the input is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise errors.InputError(f"the input has the type {array.dtype}, not that of real numbers")
    is_whole = array.dtype.kind in "iu" and array.size > 0 and array.min() >= 0
    largest = float(array.max()) if is_whole else None
    if array.dtype not in (np.uint8, np.float32):
        array = array.astype(np.float64, copy=False)
    columns = list(getattr(value, "columns", ()))  # A data frame's, unless they are only numbered.
    names = columns if all(isinstance(column, str) for column in columns) else []
    return Array(name, array.tobytes(), array.shape, array.itemsize, largest, names)


def to_outputs(answers: Answers, return_uncertain: bool) -> Outputs:
    """The arrays, unless an input failed: then an error that holds them."""
    arrays, failed, marks = answers
    named = {name: _to_output(data, dims, texts) for name, data, dims, texts in arrays}
    outputs: Outputs = named if len(named) > 1 else next(iter(named.values()))
    if return_uncertain:
        outputs = outputs, np.array(marks, bool)
    elif any(marks):
        _warn_of_uncertain(marks)
    if not failed:
        return outputs
    first, failure = failed[0]
    others = f" (the first of {len(failed)} that failed)" if len(failed) > 1 else ""
    error = errors._exception(failure, f"input {first}{others}: ")
    error.failures = {index: errors._exception(failure) for index, failure in failed}
    error.outputs = outputs
    raise error


def _to_output(data: bytes, dims: list[int], texts: list[str] | None) -> Any:
    values = np.frombuffer(data).reshape(dims)
    if texts:
        return np.array([*texts, ""])[np.nan_to_num(values, nan=len(texts)).astype(int)]
    are_labels = texts is not None and not np.isnan(values).any()
    return values.astype(np.int64 if are_labels else np.float64)


def _warn_of_uncertain(marks: list[bool]) -> None:
    most_listed = 10
    rows = [str(row) for row, mark in enumerate(marks) if mark]
    listed = ", ".join(rows[:most_listed]) + (", ..." if len(rows) > most_listed else "")
    message = (
        f"{len(rows)} of {len(marks)} answers are uncertain (inputs {listed}): the approximation "
        "could have changed the class, or the input is unlike the calibration samples\n"
        "  help: pass return_uncertain=True to get the marks beside the arrays"
    )
    warnings.warn(message, errors.UncertainWarning, stacklevel=4)
