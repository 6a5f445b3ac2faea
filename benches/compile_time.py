"""The compiler's time and memory, on the models and on growing networks. Needs onnx."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from harness import (
    SCRATCH,
    SQUARE_MODELS,
    Table,
    find_models,
    megabytes,
    parser,
    processor,
    slotwise,
)
from onnx import helper, numpy_helper


def convolution(side: int) -> list[object]:
    """Conv 3×3 from 3 to 8 channels, a square, and conv 3×3 to 8 with a stride of 2."""
    random = np.random.default_rng(0)
    weights = [
        numpy_helper.from_array(random.normal(0, 0.2, (8, channels, 3, 3)).astype(np.float32), name)
        for name, channels in [("first", 3), ("second", 8)]
    ]
    nodes = [
        helper.make_node("Conv", ["image", "first"], ["maps"], pads=[1] * 4),
        helper.make_node("Mul", ["maps", "maps"], ["squares"]),
        helper.make_node("Conv", ["squares", "second"], ["result"], pads=[1] * 4, strides=[2, 2]),
    ]
    return [save(nodes, weights, side)]


def resnet(side: int, blocks: int) -> list[object]:
    """A convolution to 16 channels, residual blocks with ReLU, and a classifier, with samples."""
    random = np.random.default_rng(0)
    nodes: list[onnx.NodeProto] = []
    weights: list[onnx.TensorProto] = []

    def node(operator: str, *inputs: str, **attributes: Any) -> str:
        nodes.append(helper.make_node(operator, inputs, [f"n{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    def constant(gain: float, *shape: int) -> str:
        values = random.normal(0, gain / np.sqrt(np.prod(shape[1:])), shape)
        values -= values.mean(tuple(range(1, len(shape))), keepdims=True)
        weights.append(numpy_helper.from_array(values.astype(np.float32), f"w{len(weights)}"))
        return str(weights[-1].name)

    def conv(source: str, channels: int, gain: float) -> str:
        return node("Conv", source, constant(gain, 16, channels, 3, 3), pads=[1] * 4)

    maps = node("Relu", conv("image", 3, 1.4))
    for _ in range(blocks):
        branch = conv(node("Relu", conv(maps, 16, 1.4)), 16, 0.3)
        maps = node("Relu", node("Add", maps, branch))
    features = node("Flatten", node("GlobalAveragePool", maps))
    node("Gemm", features, constant(4, 10, 16), transB=1)
    colours = random.normal(size=(128, 3, 1, 1))
    samples = colours + random.normal(0, 0.5, (128, 3, side, side))
    np.save(SCRATCH / "samples.npy", samples.astype(np.float32))
    return [save(nodes, weights, side), "--calibration", SCRATCH / "samples.npy"]


def save(nodes: Sequence[onnx.NodeProto], weights: Sequence[onnx.TensorProto], side: int) -> Path:
    image = helper.make_tensor_value_info("image", onnx.TensorProto.FLOAT, [1, 3, side, side])
    result = helper.make_tensor_value_info(nodes[-1].output[0], onnx.TensorProto.FLOAT, None)
    graph = helper.make_graph(nodes, "grown", [image], [result], weights)
    path = SCRATCH / "grown.onnx"
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)]), path)
    return path


def grow(title: str, networks: Iterable[tuple[str, int, list[object]]]) -> None:
    """Compiles each network, which has a name, a size and the command's arguments."""
    table = Table(title, "seconds", "peak MB", "size ×", "time ×", "memory ×")
    before: tuple[float, ...] = ()
    for name, size, arguments in networks:
        report = slotwise("compile", *arguments, "-o", SCRATCH / "grown.circuit")
        now = size, report["seconds"], megabytes(report["process_memory"])
        growth = [new / old for new, old in zip(now, before, strict=True)] if before else []
        table.row(name, *now[1:], *growth)
        before = now


def main() -> None:
    options = parser(__doc__, SQUARE_MODELS)
    options.add_argument("--sides", type=int, nargs="*", default=[22, 71, 224], help="of the input")
    options.add_argument("--blocks", type=int, nargs="*", default=[4, 49], help="of the ResNet")
    arguments = options.parse_args()
    print(processor())
    table = Table("model", "seconds", "peak MB", "circuit MB", "same on one thread")
    for model in find_models(arguments):
        circuit, report = model.compile()
        first = circuit.read_bytes()
        same = model.compile("--threads=1")[0].read_bytes() == first
        table.row(
            model.name,
            report["seconds"],
            megabytes(report["process_memory"]),
            megabytes(len(first)),
            same,
        )

    sides, depths = arguments.sides, arguments.blocks
    grow("squares", ((f"3×{n}×{n}", n * n, convolution(n)) for n in sides))
    grow("ReLU, 6 layers", ((f"3×{n}×{n}", n * n, resnet(n, 2)) for n in sides))
    grow("ReLU, 32×32", ((f"{2 * n + 2} layers", n + 1, resnet(32, n)) for n in depths))


if __name__ == "__main__":
    main()
