"""Compiles an ImageNet classifier, simulates it on test photographs, and runs a few encrypted."""

import argparse
from pathlib import Path

from harness import SCRATCH, Table, megabytes, percent, processor, slotwise

SCALING = ["--mean=0.485,0.456,0.406", "--std=0.229,0.224,0.225", "--resize=crop"]


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("model", type=Path, help="the ONNX file")
    options.add_argument("photographs", type=Path, help="has calibration/ and test/")
    options.add_argument("--tolerance", default="5")
    options.add_argument("--encrypted", type=int, default=3, help="photographs")
    arguments = options.parse_args()
    circuit, test = SCRATCH / "imagenet.circuit", arguments.photographs / "test"
    samples = ["--calibration", arguments.photographs / "calibration", *SCALING]
    steps = {
        "compile": [
            "compile",
            arguments.model,
            "-o",
            circuit,
            *samples,
            "--tolerance",
            arguments.tolerance,
        ],
        "simulate": ["check", circuit, test, "--simulate"],
        "encrypt": ["check", circuit, test, "--limit", arguments.encrypted],
    }
    print(processor())
    table = Table(
        "step", "seconds", "peak MB", "photographs", "same class", "accuracy", "in the clear"
    )
    for name, line in steps.items():
        result = slotwise(*line)
        shares = (
            percent(result.get(key)) for key in ["agreement", "accuracy", "plaintext_accuracy"]
        )
        memory = megabytes(result["process_memory"])
        table.row(name, result["seconds"], memory, result.get("samples"), *shares)


if __name__ == "__main__":
    main()
