"""The encrypted error against the promise and the prediction, at each precision."""

import numpy as np
from harness import SQUARE_MODELS, Model, Table, find_models, parser, slotwise


def pixel_range(model: Model) -> str:
    divide, mean, std = (
        np.array(model.scaling.get(*it)) for it in [("divide", 255), ("mean", 0), ("std", 1)]
    )
    return f"--input-range={np.min(-mean / std):.3f}:{np.max((255 / divide - mean) / std):.3f}"


def main() -> None:
    options = parser(__doc__, SQUARE_MODELS)
    options.add_argument("--bits", type=int, nargs="*", default=[6, 10, 14, 20])
    options.add_argument("--limit", type=int, default=100, help="test images")
    arguments = options.parse_args()
    table = Table(
        "model and options".ljust(40),
        "degree",
        "log QP",
        "largest error",
        "bits",
        "predicted / measured",
        "failed",
        "kept",
    )
    for model in find_models(arguments):
        for option in [*(f"--precision={bits}" for bits in arguments.bits), pixel_range(model)]:
            circuit, report = model.compile(option, calibrated=option.startswith("--precision"))
            result = slotwise("check", circuit, model.test, "--limit", arguments.limit)
            error = result["max_error"]
            table.row(
                f"{model.name} {option}",
                report["parameters"]["ring_degree"],
                report["parameters"]["log_qp"],
                error,
                result["precision_bits"],
                report["predicted"]["max_error"] / error if error else None,
                len(result["failures"]),
                result["status"] == 0,
            )


if __name__ == "__main__":
    main()
