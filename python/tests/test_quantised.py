"""What onnxruntime.quantization writes, against ONNX Runtime's own answers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime  # type: ignore[import-untyped]
import pytest
from onnx import TensorProto, helper, numpy_helper
from onnxruntime import quantization

RANDOM = np.random.default_rng(0)
IMAGES = RANDOM.normal(size=(288, 1, 4, 4)).astype(np.float32)
SEEN, UNSEEN = IMAGES[:256], IMAGES[256:]
WEIGHTS = {"first": (4, 1, 3, 3), "second": (4, 4, 1, 1), "bias": (4,), "last": (3, 16)}


class Samples:
    def __init__(self) -> None:
        self.batches = iter([{"x": SEEN}])

    def get_next(self) -> Any:
        return next(self.batches, None)


def network() -> onnx.ModelProto:
    nodes = [
        helper.make_node("Conv", ["x", "first", "bias"], ["a"], pads=[1] * 4),
        helper.make_node("Conv", ["a", "second"], ["b"]),
        helper.make_node("Add", ["a", "b"], ["sum"]),
        helper.make_node("Relu", ["sum"], ["c"]),
        helper.make_node("AveragePool", ["c"], ["d"], kernel_shape=[2, 2], strides=[2, 2]),
        helper.make_node("Flatten", ["d"], ["flat"]),
        helper.make_node("Gemm", ["flat", "last"], ["y"], transB=1),
    ]
    random = np.random.default_rng(1)
    weights = [
        numpy_helper.from_array(random.normal(0, 0.4, shape).astype(np.float32), name)
        for name, shape in WEIGHTS.items()
    ]
    x = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["N", 1, 4, 4])
    y = helper.make_tensor_value_info("y", TensorProto.FLOAT, ["N", 3])
    graph = helper.make_graph(nodes, "net", [x], [y], weights)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 21)], ir_version=10)


UNSIGNED = quantization.QuantType.QUInt8
# Weights of 7 bits, since ONNX Runtime's kernels for AVX2 overflow with 8.
STATIC = {
    "qdq": {"reduce_range": True},
    "qdq-4-bit": {"weight_type": quantization.QuantType.QInt4, "per_channel": True},
    "operators": {
        "quant_format": quantization.QuantFormat.QOperator,
        "activation_type": UNSIGNED,
        "per_channel": True,
        "reduce_range": True,
    },
}


@pytest.mark.parametrize("kind", [*STATIC, "dynamic"])
def test_a_quantised_model_gives_what_onnx_runtime_does(
    kind: str, command: Callable[[str], Any], tmp_path: Path
) -> None:
    plain, model = tmp_path / "float.onnx", tmp_path / "model.onnx"
    onnx.save(network(), plain)
    if kind == "dynamic":
        quantization.quantize_dynamic(plain, model, weight_type=UNSIGNED)
    else:
        quantization.quantize_static(plain, model, Samples(), **STATIC[kind])
    np.save(tmp_path / "seen.npy", SEEN)
    np.save(tmp_path / "unseen.npy", UNSEEN)

    command("compile model.onnx --calibration seen.npy --activation-degree 63 -o model.circuit")
    command("run model.circuit unseen.npy --simulate -o y.npy")
    session = onnxruntime.InferenceSession(model)
    expected = np.concatenate([session.run(None, {"x": image[None]})[0] for image in UNSEEN])
    error = np.load(tmp_path / "y.npy") - expected
    assert np.sqrt(np.mean(error**2) / expected.var(0).mean()) < 0.05
