"""Holds the encrypted logits of a zoo's models against those that another runtime recorded."""

import sys

import numpy as np
from harness import SCRATCH, SQUARE_MODELS, Model, Table, find_models, parser, slotwise

MODELS = [*SQUARE_MODELS, "lenet5-relu", "silu-dynamo", "mnist-relu-maxpool"]
# An approximated network may change the class of one image in so many.
ONE_IN = 20


def passes(model: Model, limit: int, table: Table) -> bool:
    folder, inputs, output = model.onnx.parent, SCRATCH / "inputs.npy", SCRATCH / "logits.npy"
    recorded = folder / ("logits.npy" if (folder / "logits.npy").exists() else "expected.npy")
    expected = np.load(recorded)[:limit]
    np.save(inputs, np.load(folder / "inputs.npy")[:limit])
    circuit, report = model.compile()
    result = slotwise("run", circuit, inputs, "--logits", "-o", output)
    found = np.load(output)
    bits = float(-np.log2(np.abs(found - expected).max() / np.abs(expected).max()))
    changed = int((found.argmax(1) != expected.argmax(1)).sum())
    if report["approximations"]:
        # The promise is about the network with its polynomials, which only `check` can compute.
        is_right = (
            changed <= -(-limit // ONE_IN)
            and slotwise("check", circuit, inputs, "--limit=2")["status"] == 0
        )
    else:
        is_right = bits >= 10
    is_right = is_right and result["status"] == 0 and not result["simulated"]
    table.row(
        model.name,
        len(found),
        len(report["approximations"]),
        bits,
        changed,
        result["seconds"],
        is_right,
    )
    return bool(is_right)


def main() -> None:
    options = parser(__doc__, MODELS)
    options.add_argument("--limit", type=int, default=20, help="images for each model")
    arguments = options.parse_args()
    if not arguments.zoo:
        options.error("--zoo is required")
    table = Table("model", "images", "polynomials", "bits", "classes changed", "seconds", "passed")
    results = [passes(model, arguments.limit, table) for model in find_models(arguments)]
    sys.exit(0 if results and all(results) else 1)


if __name__ == "__main__":
    main()
