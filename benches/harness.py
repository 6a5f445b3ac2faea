"""What the benchmarks share: their arguments, the models, the command and the table."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
SQUARE_MODELS = ["cryptonets", "me", "ce", "lenet5-square"]
CE_SCALING = {"mean": [0.4914, 0.4822, 0.4465], "std": [0.247, 0.243, 0.262]}

_scratch = tempfile.TemporaryDirectory(prefix="slotwise-bench-")
SCRATCH = Path(_scratch.name)


class RefusedError(Exception):
    """The command gave an error in place of a result."""


@dataclass(frozen=True)
class Model:
    name: str
    onnx: Path
    calibration: Path
    test: Path
    # `divide`, `mean` and `std`, where they are not the defaults.
    scaling: Mapping[str, Any]

    def pixel_options(self) -> list[str]:
        lists = {k: v if isinstance(v, list) else [v] for k, v in self.scaling.items()}
        return [f"--{key}={','.join(map(str, values))}" for key, values in lists.items()]

    def compile(self, *options: object, calibrated: bool = True) -> tuple[Path, Any]:
        """The circuit's file, which the next call replaces, and its report."""
        circuit = SCRATCH / f"{self.name}.circuit"
        samples = ["--calibration", self.calibration] if calibrated else []
        arguments = [self.onnx, "-o", circuit, *samples, *self.pixel_options(), *options]
        return circuit, slotwise("compile", *arguments)


def parser(description: str | None, models: Sequence[str]) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--zoo", type=Path, help="a folder of models and data sets; see README.md")
    result.add_argument("--models", nargs="*", metavar="NAME", help=f"default: {' '.join(models)}")
    result.set_defaults(default_models=models)
    return result


def find_models(arguments: argparse.Namespace) -> list[Model]:
    """The chosen models, from the zoo or else from models/ with its drawn samples."""
    found = []
    for name in arguments.default_models if arguments.models is None else arguments.models:
        onnx = (
            arguments.zoo / name / "model.onnx" if arguments.zoo else ROOT / f"models/{name}.onnx"
        )
        if not onnx.exists():
            if arguments.models:
                sys.exit(f"{onnx} does not exist")
            print(f"leaving out {name}: {onnx} does not exist", file=sys.stderr)
        elif arguments.zoo:
            facts = json.loads((onnx.parent / "input.json").read_text())
            data = arguments.zoo / "data" / facts["dataset"]
            scaling = {key: facts[key] for key in ("divide", "mean", "std") if key in facts}
            sets = Path(f"{data}-calibration.npz"), Path(f"{data}-test.npz")
            found.append(Model(name, onnx, *sets, scaling))
        else:
            drawn = ROOT / "models/samples" / ("blots.npz" if name == "ce" else "digits.npz")
            found.append(Model(name, onnx, drawn, drawn, CE_SCALING if name == "ce" else {}))
    return found


@cache
def command() -> str:
    """$SLOTWISE, or else this checkout's default release build."""
    if "SLOTWISE" in os.environ:
        return os.environ["SLOTWISE"]
    build = [
        "cargo",
        "build",
        "--release",
        "--bin=slotwise",
        "--message-format=json-render-diagnostics",
    ]
    lines = subprocess.run(build, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return next(str(path) for line in lines if (path := json.loads(line).get("executable")))


def slotwise(*arguments: object, kernel: str | None = None) -> Any:
    """The command's JSON, with its `status`, `seconds` and `process_memory` added."""
    line = [command(), *map(str, arguments), "--json"]
    environment = os.environ | ({"SLOTWISE_KERNEL": kernel} if kernel else {})
    start = time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(line, env=environment, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        assert process.stdout is not None
        text = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        result = json.loads(text) if text else {"error": None}
        if "error" in result:
            log.seek(0)
            raise RefusedError(result["error"] or log.read() or f"wait status {status}")
    return result | {
        "status": os.waitstatus_to_exitcode(status),
        "seconds": time.perf_counter() - start,
        "process_memory": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
    }


def bench(circuit: Path, runs: int | None, threads: int = 1, kernel: str | None = None) -> Any:
    counted = ["--runs", runs] if runs else []
    return slotwise("bench", circuit, "--threads", threads, *counted, kernel=kernel)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def megabytes(size: float) -> float:
    return size / 1e6


def percent(fraction: float | None) -> str:
    return "" if fraction is None else f"{fraction:.2%}"


class Table:
    """A Markdown table, whose rows are printed as they are measured."""

    def __init__(self, *columns: str) -> None:
        self.widths = [max(len(column), 7) for column in columns]
        self.widths[0] = max(self.widths[0], 18)
        print()
        self.row(*columns)
        self.row("-" * self.widths[0], *("-" * (width - 1) + ":" for width in self.widths[1:]))

    def row(self, *cells: object) -> None:
        texts = [self.show(cell) for cell in cells] + [""] * (len(self.widths) - len(cells))
        padded = [text.rjust(width) for text, width in zip(texts, self.widths, strict=True)]
        print("|", " | ".join([texts[0].ljust(self.widths[0]), *padded[1:]]), "|", flush=True)

    @staticmethod
    def show(cell: object) -> str:
        if isinstance(cell, float):
            return f"{cell:.0f}" if 100 <= abs(cell) < 1e7 else f"{cell:#.3g}".rstrip(".")
        if isinstance(cell, bool):
            return "yes" if cell else "NO"
        return "" if cell is None else str(cell)
