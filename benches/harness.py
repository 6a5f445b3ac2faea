"""What the benchmarks share: their arguments, the models, the command and the table."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
SQUARE_MODELS = ["cryptonets", "me", "ce", "lenet5-square"]
CE_SCALING = {"mean": [0.4914, 0.4822, 0.4465], "std": [0.247, 0.243, 0.262]}

# A child's peak memory starts at its parent's, so a small process stands between.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(os.waitstatus_to_exitcode(status), time.perf_counter() - start, usage.ru_maxrss)
"""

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

    def compile(
        self, *options: object, calibrated: bool = True, binary: Path | None = None
    ) -> tuple[Path, Any]:
        """The circuit's file, which the next call replaces, and its report."""
        circuit = SCRATCH / f"{self.name}.circuit"
        samples = ["--calibration", self.calibration] if calibrated else []
        arguments = [self.onnx, "-o", circuit, *samples, *self.pixel_options(), *options]
        return circuit, slotwise("compile", *arguments, binary=binary)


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
        elif arguments.zoo and (samples := onnx.with_name("calibration.npy")).exists():
            found.append(
                Model(name.replace("/", "-"), onnx, samples, onnx.with_name("inputs.npy"), {})
            )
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


def slotwise(*arguments: object, kernel: str | None = None, binary: Path | None = None) -> Any:
    """The command's JSON, with its `status`, `seconds` and `process_memory` added."""
    program = str(binary or command())
    line = [sys.executable, "-S", "-c", LAUNCHER, program, *map(str, arguments), "--json"]
    environment = os.environ | ({"SLOTWISE_KERNEL": kernel} if kernel else {})
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
    *printed, usage = done.stdout.splitlines()
    status, seconds, memory = usage.split()
    result = json.loads("\n".join(printed)) if printed else {"error": done.stderr or status}
    if "error" in result:
        raise RefusedError(result["error"])
    unit = 1 if sys.platform == "darwin" else 1024
    return result | {
        "status": int(status),
        "seconds": float(seconds),
        "process_memory": unit * int(memory),
    }


def bench(circuit: Path, runs: int | None, threads: int = 1, kernel: str | None = None) -> Any:
    counted = ["--runs", runs] if runs else []
    return slotwise("bench", circuit, "--threads", threads, *counted, kernel=kernel)


def least_of_rounds(rounds: int, measures: Sequence[Callable[[], float]]) -> list[float]:
    """The least of each measure. They take turns, so that a slow spell spoils none for good."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [min(column) for column in zip(*results, strict=True)]


def evaluate_ms(circuit: Path, runs: int | None, threads: int = 1) -> float:
    return float(bench(circuit, runs, threads)["evaluate_ms"])


def peer(*arguments: object) -> Any:
    """A peer's JSON, or None where it failed."""
    line = [str(ROOT / "benches/peers/run"), *map(str, arguments)]
    done = subprocess.run(line, stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        print(f"{' '.join(line)} failed with status {done.returncode}", file=sys.stderr)
    return json.loads(done.stdout) if done.returncode == 0 else None


@contextmanager
def one_core() -> Iterator[None]:
    command()  # Builds while all cores are free.
    if sys.platform != "linux":
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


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
