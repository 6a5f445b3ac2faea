"""Turns an ONNX network with square activations into affine layers, the same for every peer.

usage: fuse.py MODEL.onnx IMAGES.npz SCALING OUT.npz

The graph is cut at each square, and before a 1x1 convolution that widens its input (the paper keeps
that factorisation). Each piece is probed with onnxruntime on basis vectors.
"""

import json
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import onnx
import onnxruntime as ort
from common import Array
from onnx import helper, numpy_helper

PROBE = 4096.0  # large, so that float32 rounding of the bias does not blur the weights
IMAGES = 64

Shape = tuple[int, ...]


def session(model: onnx.ModelProto, source: str, shape: Shape, sink: str) -> Any:
    """A session for the nodes that lead from `source` to `sink`."""
    needed = {sink}
    kept: list[onnx.NodeProto] = []
    for node in reversed(model.graph.node):
        if needed & set(node.output) - {source}:
            kept.insert(0, node)
            needed |= set(node.input)
    graph = helper.make_graph(
        kept,
        "piece",
        [helper.make_tensor_value_info(source, onnx.TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info(sink, onnx.TensorProto.FLOAT, None)],
        [t for t in model.graph.initializer if t.name in needed],
    )
    piece = helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)
    options = ort.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    return ort.InferenceSession(piece.SerializeToString(), options)


def pieces(model: onnx.ModelProto) -> Iterator[tuple[str, str, bool]]:
    """Yields (source tensor, sink tensor, whether a square follows)."""
    constants = {t.name: numpy_helper.to_array(t) for t in model.graph.initializer}
    source = next(i.name for i in model.graph.input if i.name not in constants)
    for node in model.graph.node:
        if node.op_type == "Constant" and node.attribute[0].name == "value":
            constants[node.output[0]] = numpy_helper.to_array(node.attribute[0].t)
        elif (node.op_type == "Mul" and node.input[0] == node.input[1]) or (
            node.op_type == "Pow" and np.all(constants.get(node.input[1]) == 2)
        ):
            yield source, node.input[0], True
            source = node.output[0]
        elif node.op_type == "Conv" and node.input[0] != source and node.input[1] in constants:
            wide, narrow, *window = constants[node.input[1]].shape
            if window == [1, 1] and wide > narrow:
                yield source, node.input[0], False
                source = node.input[0]
    last = model.graph.node[-1]
    yield source, last.input[0] if last.op_type == "Softmax" else model.graph.output[0].name, False


def probe(piece: Any, source: str, shape: Shape) -> tuple[Array, Array, Shape]:
    x = np.zeros(shape, np.float32)
    bias = piece.run(None, {source: x})[0]
    weight = np.empty((x.size, bias.size), np.float32)
    for column in range(x.size):
        x.flat[column] = PROBE
        weight[column] = (piece.run(None, {source: x})[0] - bias).ravel() / PROBE
        x.flat[column] = 0
    return weight.T, bias.ravel().astype(np.float64), bias.shape


def channels_first(shape: Shape) -> tuple[Array, Shape]:
    """The order that lists square maps by (channel, row, column), and that shape."""
    index = np.arange(np.prod(shape)).reshape(shape)
    if len(shape) == 3 and shape[0] == shape[1] != shape[2]:
        index = index.transpose(2, 0, 1)
    return index.ravel(), index.shape


def as_convolution(
    weight: Array, in_shape: Shape, out_shape: Shape
) -> tuple[Array, int, int] | None:
    """(kernel, stride, pad) if the matrix is a convolution with zero padding, else None."""
    if len(in_shape) != 3 or len(out_shape) != 3 or min(out_shape[1:]) < 3:
        return None
    full = weight.reshape(*out_shape, *in_shape)
    y, x = out_shape[1] // 2, out_shape[2] // 2
    rows, above = (np.flatnonzero(full[:, i, x].any(axis=(0, 1, 3))) for i in (y, y - 1))
    size, stride = int(rows[-1] - rows[0] + 1), int(rows[-1] - above[-1])
    pad = int(y * stride - rows[0])
    if pad < 0 or stride < 1:
        return None
    left = x * stride - pad
    kernel = full[:, y, x, :, rows[0] : rows[0] + size, left : left + size].astype(np.float64)
    image = np.random.default_rng(0).normal(size=in_shape)
    padded = np.pad(image, ((0, 0), (pad, pad + size), (pad, pad + size)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, (size, size), (1, 2))
    windows = windows[:, ::stride, ::stride][:, : out_shape[1], : out_shape[2]]
    if kernel.shape[2:] != (size, size) or windows.shape[1:3] != tuple(out_shape[1:]):
        return None
    got, want = (
        np.einsum("oiab,iyxab->oyx", kernel, windows).ravel(),
        weight @ image.ravel().astype(np.float32),
    )
    return (kernel, stride, pad) if np.abs(got - want).max() <= 1e-4 * np.abs(want).max() else None


def load_inputs(model: onnx.ModelProto, images: str, scaling: dict[str, Any]) -> Array:
    """The first images, scaled and in the model's axis order."""
    pixels = np.load(images)["images"][:IMAGES]
    pixels = pixels.reshape(*pixels.shape[:3], -1) / scaling.get("divide", 255)
    inputs: Array = (pixels - scaling.get("mean", 0)) / scaling.get("std", 1)
    is_channels_last = (
        model.graph.input[0].type.tensor_type.shape.dim[3].dim_value == inputs.shape[3]
    )
    return inputs if is_channels_last else inputs.transpose(0, 3, 1, 2)


def main(path: str, images: str, scaling: str, out: str) -> None:
    model = onnx.load(path)
    inputs, cuts = load_inputs(model, images, json.loads(scaling)), list(pieces(model))
    whole = session(model, cuts[0][0], (1, *inputs.shape[1:]), cuts[-1][1])
    logits = np.concatenate(
        [whole.run(None, {cuts[0][0]: x[None].astype(np.float32)})[0] for x in inputs]
    )
    arrays: dict[str, Any] = {}
    meta: list[dict[str, Any]] = []
    shape = (1, *inputs.shape[1:])
    order, in_shape = channels_first(shape[1:])
    values = inputs.reshape(len(inputs), -1)[:, order]
    inputs = values.reshape(-1, *in_shape)
    for i, (source, sink, square) in enumerate(cuts):
        weight, bias, shape = probe(session(model, source, shape, sink), source, shape)
        out_order, out_shape = channels_first(shape[1:])
        weight, bias = weight[np.ix_(out_order, order)], bias[out_order]
        arrays[f"weight{i}"], arrays[f"bias{i}"] = weight, bias
        meta.append({"in_shape": in_shape, "out_shape": out_shape, "square": square})
        if convolution := as_convolution(weight, in_shape, out_shape):
            arrays[f"kernel{i}"], meta[i]["stride"], meta[i]["pad"] = convolution
        order, in_shape = out_order, out_shape
        values = (values.astype(np.float32) @ weight.T + bias) ** (2 if square else 1)
    if np.abs(values - logits).max() > 1e-3 * np.abs(logits).max():
        sys.exit(f"{path} is not a chain of affine layers and squares")
    gain = 2.0 ** np.ceil(np.log2(np.abs(logits).max()) - 1)
    for name in (f"weight{i}", f"bias{i}", f"kernel{i}"):
        if name in arrays:
            arrays[name] /= gain
    np.savez(out, meta=json.dumps(meta), inputs=inputs, logits=logits, gain=gain, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
