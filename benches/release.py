"""Today's build beside a released one on one thread: time, keys, memory and the predictions."""

from pathlib import Path
from statistics import median
from typing import Any

from harness import (
    SCRATCH,
    SQUARE_MODELS,
    Model,
    Table,
    find_models,
    megabytes,
    one_core,
    parser,
    processor,
    slotwise,
)

MODELS = [*SQUARE_MODELS, "silu-dynamo", "lenet5-relu", "mnist-relu-maxpool", "resnet20-relu"]
# Plans that are predicted to take longer run once.
SLOW_MS = 1000


def measure(model: Model, released: Path, rounds: int) -> tuple[list[Any], float]:
    """Each build's report with its median benchmark, and the median of the rounds' ratios."""
    binaries = [released, None]
    circuits, reports = [], []
    for index, binary in enumerate(binaries):
        circuit, report = model.compile(binary=binary)
        circuits.append(circuit.rename(SCRATCH / f"{index}.circuit"))
        reports.append(report)
    is_slow = reports[0]["predicted"]["evaluate_ms"] > SLOW_MS
    options = ["--threads=1", f"--runs={1 if is_slow else 5}"]
    # The cores of a shared machine differ, and so does each from one second to the next.
    with one_core():
        turns = [
            [
                slotwise("bench", circuit, *options, binary=binary)
                for circuit, binary in zip(circuits, binaries, strict=True)
            ]
            for _ in range(1 if is_slow else rounds)
        ]
    for report, own in zip(reports, zip(*turns, strict=True), strict=True):
        report["bench"] = sorted(own, key=lambda it: it["evaluate_ms"])[len(own) // 2]
    return reports, median(old["evaluate_ms"] / new["evaluate_ms"] for old, new in turns)


def main() -> None:
    options = parser(__doc__, MODELS)
    options.add_argument("released", type=Path, help="the `slotwise` command of the release")
    options.add_argument("--rounds", type=int, default=9, help="of which the median counts")
    arguments = options.parse_args()
    print(f"{processor()}, one thread; the release's figures are in brackets")
    columns = ["evaluate ms", "times as fast", "keys MB", "peak MB", "request kB", "response kB"]
    table = Table("model", *columns, "predicted ms", "predicted MB")
    for model in find_models(arguments):
        both, ratio = measure(model, arguments.released, arguments.rounds)
        predicted = both[1]["predicted"]

        def pair(part: str, key: str, unit: float, both: list[Any] = both) -> str:
            old, new = (Table.show(it[part][key] / unit) for it in both)
            return f"{new} ({old})"

        table.row(
            model.name,
            pair("bench", "evaluate_ms", 1),
            ratio,
            pair("bytes", "eval_keys", 1e6),
            pair("bench", "process_memory", 1e6),
            pair("bytes", "request", 1e3),
            pair("bytes", "response", 1e3),
            predicted["evaluate_ms"],
            megabytes(predicted["memory_bytes"]),
        )


if __name__ == "__main__":
    main()
