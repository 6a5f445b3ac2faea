"""Simulates ordinary and odd images, and counts the answers that are refused, marked or wrong.

An answer is wrong if a logit is off by more than half the samples' largest, or if it loses a class
that the model gives by a margin of 2. The script fails if a wrong answer has no mark.
"""

import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from harness import SCRATCH, Model, Table, find_models, parser, percent, slotwise
from numpy.typing import NDArray
from odd_images import Images, families

Logits = NDArray[np.float64]


def pixels(path: Path) -> Images:
    images: Images = np.load(path)["images"] / 255
    return images


def other_data_set(model: Model, shape: tuple[int, ...]) -> Images | None:
    others = (pixels(path) for path in model.test.parent.glob("*-test.npz") if path != model.test)
    return next((images for images in others if images.shape[1:] == shape), None)


class Subject:
    """A model in the clear and as a circuit."""

    def __init__(self, model: Model, options: list[str]) -> None:
        self.scaling = {"divide": 255, "mean": 0, "std": 1, **model.scaling}
        self.circuit, _ = model.compile(*options)
        network = onnx.load(model.onnx)
        for node in network.graph.node:
            if node.op_type == "Softmax":
                network.graph.output[0].CopyFrom(onnx.ValueInfoProto(name=node.input[0]))
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(network.SerializeToString(), settings)
        self.port = self.session.get_inputs()[0]

    def inputs(self, images: Images) -> NDArray[np.float32]:
        scaled = images * 255 / self.scaling["divide"] - np.array(self.scaling["mean"])
        scaled /= np.array(self.scaling["std"])
        is_channels_last = tuple(self.port.shape[1:]) == images.shape[1:]
        return np.array(scaled if is_channels_last else np.moveaxis(scaled, 3, 1), np.float32)

    def exact(self, images: Images) -> Logits:
        rows = (self.session.run(None, {self.port.name: x[None]})[0] for x in self.inputs(images))
        return np.concatenate(list(rows))

    def simulated(self, images: Images) -> tuple[Logits, NDArray[np.bool_]]:
        """The logits, which are NaN for a refused input, and the marks."""
        inputs = SCRATCH / "odd.npy"
        np.save(inputs, self.inputs(images))
        line = [self.circuit, inputs, "--simulate", "--logits", "--values=raw"]
        results = slotwise("run", *line)["results"]
        width = max(len(result.get("scores", [])) for result in results)
        logits = [result.get("scores", [np.nan] * width) for result in results]
        return np.array(logits), np.array([result.get("uncertain", False) for result in results])


def main() -> None:
    options = parser(__doc__, ["lenet5-relu", "mnist-relu-maxpool", "silu-dynamo"])
    options.add_argument("--each", type=int, default=100, help="images of each odd family")
    options.add_argument("--ordinary", type=int, default=2000, help="test images")
    options.add_argument("--tolerance", default="2")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--families", action="store_true", help="a row for each family")
    arguments = options.parse_args()
    columns = ["images", "refused", "marked", "changed class", "of those, marked", "wrong"]
    table, silent = Table("model and images".ljust(38), *columns, "and unmarked"), 0
    for model in find_models(arguments):
        subject = Subject(model, [f"--tolerance={arguments.tolerance}"])
        test = np.random.default_rng(arguments.seed).permutation(pixels(model.test))
        others = other_data_set(model, test.shape[1:])
        sets = {"ordinary": test[: arguments.ordinary]}
        sets |= families(test[-arguments.each :], others, arguments.seed)
        names = np.repeat(list(sets), [len(images) for images in sets.values()])
        images = np.concatenate(list(sets.values()))
        exact, (logits, marked) = subject.exact(images), subject.simulated(images)
        refused = np.asarray(np.isnan(logits).any(1))
        changed = np.asarray(~refused & (exact.argmax(1) != logits.argmax(1)))
        largest = abs(subject.exact(pixels(model.calibration))).max()
        leads = np.diff(np.sort(exact, 1)[:, -2:], axis=1)[:, 0]
        wrong = (abs(logits - exact).max(1) > largest / 2) | (changed & (leads >= 2))
        silent += (wrong & ~marked).sum()
        groups = {name: names == name for name in (sets if arguments.families else ["ordinary"])}
        for name, rows in (groups | {"all odd": names != "ordinary"}).items():
            shares = [refused[rows].mean(), marked[rows].mean(), changed[rows].mean()]
            caught = marked[rows & changed].mean() if changed[rows].any() else None
            counts = wrong[rows].sum(), (wrong & ~marked)[rows].sum()
            cells = [*map(percent, [*shares, caught]), *counts]
            table.row(f"{model.name}, {name}", rows.sum(), *cells)
    sys.exit(f"{silent} wrong answers had no mark" if silent else 0)


if __name__ == "__main__":
    main()
