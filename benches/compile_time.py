"""The compiler's time and memory, on the models and on a growing convolution. Needs onnx."""

from pathlib import Path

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


def convolution(side: int) -> Path:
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
    image = helper.make_tensor_value_info("image", onnx.TensorProto.FLOAT, [1, 3, side, side])
    result = helper.make_tensor_value_info("result", onnx.TensorProto.FLOAT, None)
    graph = helper.make_graph(nodes, "convolution", [image], [result], weights)
    path = SCRATCH / "convolution.onnx"
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)]), path)
    return path


def main() -> None:
    options = parser(__doc__, SQUARE_MODELS)
    options.add_argument(
        "--sides", type=int, nargs="*", default=[22, 71, 224], help="of the convolution's input"
    )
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

    table = Table("convolution", "seconds", "peak MB", "pixels ×", "time ×", "memory ×")
    before: tuple[float, ...] = ()
    for side in arguments.sides:
        report = slotwise("compile", convolution(side), "-o", SCRATCH / "convolution.circuit")
        now = side**2, report["seconds"], megabytes(report["process_memory"])
        growth = [new / old for new, old in zip(now, before, strict=True)] if before else []
        table.row(f"3×{side}×{side}", *now[1:], *growth)
        before = now


if __name__ == "__main__":
    main()
