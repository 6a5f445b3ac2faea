"""From a trained model to a circuit."""

import contextlib
import io
import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from slotwise import _native
from slotwise._arrays import Inputs, Source, to_arrays
from slotwise._circuit import Circuit
from slotwise._progress import Progress, listening
from slotwise.errors import CompileError, SlotwiseWarning


def compile(
    model: Source | Any,
    *,
    calibration: Inputs | None = None,
    input_range: tuple[float, float] | None = None,
    tolerance: float | None = None,
    task: Literal["classify", "values"] | None = None,
    precision: int | None = None,
    packing: str | None = None,
    optimize: Literal["latency", "rotations", "traffic", "keys"] | None = None,
    batch: int | None = None,
    slots: int | None = None,
    security: Literal[128, 192, 256] | None = None,
    divide: float | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    resize: Literal["crop", "stretch"] | None = None,
    activation_degree: int | None = None,
    input_shape: Sequence[int] | Mapping[str, Sequence[int]] | None = None,
    format: int | None = None,
    progress: Progress = None,
) -> Circuit:
    """Compile a model into a circuit. The options and their defaults are the command's.

    Args:
        model: The path or the bytes of an ONNX file, an `onnx.ModelProto`, or a Keras model.
        calibration: Sample inputs, from which value ranges are measured. They are required where
            an activation has to be approximated.
        input_range: The least and greatest input, for use without samples. Default (0, 1).
        tolerance: How far answers may be from the model's, in per cent: the share that may
            change class, or each output's rms error over its standard deviation. Default 2.
        task: Which of those two measures counts. Default: guessed from the outputs.
        precision: Encryption moves no logit by more than 2**-precision of the largest. Default 10
            where nothing is approximated; elsewhere the tolerance decides.
        packing: How tensors are laid out in slots. Default "auto".
        optimize: What to make least. Default "latency".
        batch: Inputs per request. Default 1.
        slots: Slots per ciphertext. Default: the cheapest number that is secure.
        security: Bits of security. Default 128.
        divide: A uint8 pixel p becomes (p / divide - mean) / std. Default 255, or 1 for a
            model that takes integers.
        mean: One number, or one per channel. Default 0.
        std: One number, or one per channel. Default 1.
        resize: How an image of another size is fitted. Default: it is refused.
        activation_degree: The degree of the polynomials that stand in for activations.
        input_shape: Dimensions that the model leaves open, by name if it has several inputs.
        format: The newest file format that the circuit may need. Every release reads 1.
        progress: As for `Circuit.run`.

    Raises:
        CompileError: If the model is unsupported, or no secure parameters meet the options.
        InputError: If the calibration samples do not fit the model.

    Warns:
        SlotwiseWarning: If the tolerance is missed, or there are too few samples to tell.
    """
    given = to_options(locals())
    with listening(progress) as listener:
        circuit = Circuit(_native.compile(to_onnx(model), given, listener))
    for warning in circuit.warnings:
        warnings.warn(warning, SlotwiseWarning, stacklevel=2)
    return circuit


def to_options(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `compile`, as the native half takes them."""
    given = dict(keywords)
    for name in ("precision", "batch", "slots", "security", "activation_degree", "format"):
        count = given[name]
        if count is not None and not (isinstance(count, int | np.integer) and 0 <= count < 2**32):
            raise CompileError(f"{name} is {count!r}, not a count")
    if given["calibration"] is not None:
        given["calibration"] = to_arrays(given["calibration"])
    if given["input_range"] is not None:
        given["input_range"] = tuple(given["input_range"])
    for name in ("mean", "std"):
        given[name] = [] if given[name] is None else np.ravel(given[name]).tolist()
    shapes = given["input_shape"]
    named = shapes.items() if isinstance(shapes, Mapping) else [("", shapes)]
    given["input_shape"] = [(name, list(dims)) for name, dims in named if dims is not None]
    return given


def to_onnx(model: Any) -> Source:
    if isinstance(model, bytes | bytearray | str | os.PathLike):
        return model
    if hasattr(model, "SerializeToString") and hasattr(model, "graph"):
        return bytes(model.SerializeToString())
    packages = {base.__module__.partition(".")[0] for base in type(model).__mro__}
    if "keras" in packages and hasattr(model, "export"):
        return _export_keras(model)
    how = "torch.onnx.export" if "torch" in packages else "its framework's ONNX exporter"
    raise CompileError(
        f"a {type(model).__name__} is not an ONNX model or a Keras 3 model\n"
        f"  help: export it with {how}, and pass the file"
    )


def _export_keras(model: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        path = Path(folder, "model.onnx")
        try:
            _call_once(model)
            model.export(str(path), format="onnx")
        except ImportError as error:
            raise CompileError(
                f"exporting a Keras model needs more packages: {error}\n"
                "  help: install the extra slotwise[keras]"
            ) from error
        except Exception as error:
            raise CompileError(f"Keras cannot export the model to ONNX: {error}") from error
        return path.read_bytes()


def _call_once(model: Any) -> None:
    """Keras exports only a model that has been called, which one just built or loaded has not."""
    import keras

    def zeros(tensor: Any) -> Any:
        return np.zeros([length or 1 for length in tensor.shape], tensor.dtype)

    inputs = getattr(model, "inputs", None)
    if inputs and all(None not in tensor.shape[1:] for tensor in inputs):
        model(keras.tree.map_structure(zeros, getattr(model, "input", inputs[0])), training=False)
