"""What the peers' scripts share: arguments, the fused network, timing and the line of JSON."""

import argparse
import json
import os
import resource
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")

# The largest log2(QP) with 128 bits of security for a uniform ternary secret, by the Homomorphic
# Encryption Standard (2018). It allows the peers a few more bits than Slotwise takes.
MAX_LOG_QP = {8192: 218, 16384: 438, 32768: 881}


@dataclass
class Layer:
    """An affine map, and whether a square follows it. A convolution also has a kernel."""

    weight: Array
    bias: Array
    kernel: Array | None
    in_shape: list[int]
    out_shape: list[int]
    square: bool
    stride: int = 1
    pad: int = 0


@dataclass
class Network:
    """The last layer is divided by `gain`, so that its outputs are within 2."""

    layers: list[Layer]
    inputs: Array
    logits: Array
    gain: float

    @staticmethod
    def load(fused: str) -> "Network":
        data = np.load(fused)
        layers = [
            Layer(data[f"weight{i}"], data[f"bias{i}"], data.get(f"kernel{i}"), **facts)
            for i, facts in enumerate(json.loads(str(data["meta"])))
        ]
        return Network(layers, data["inputs"], data["logits"], float(data["gain"]))

    def depth(self) -> int:
        return sum(1 + layer.square for layer in self.layers)


def start() -> argparse.Namespace:
    """Parses what `run` passes. From here on, the libraries' printing goes to standard error."""
    parser = argparse.ArgumentParser()
    parser.add_argument("peer")
    parser.add_argument("--fused")
    parser.add_argument("--runs", type=int, default=7)
    arguments = parser.parse_args()
    arguments.out = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return arguments


def timed(action: Callable[..., T], *operands: object) -> tuple[T, float]:
    """The result, and the milliseconds that it took."""
    begin = time.perf_counter()
    result = action(*operands)
    return result, 1e3 * (time.perf_counter() - begin)


def time_inference(
    runs: int,
    network: Network,
    encrypt: Callable[[Array], Any],
    evaluate: Callable[[Any], Any],
    decrypt: Callable[[Any], Any],
) -> dict[str, float]:
    """Medians over one image a run, after a warm-up unless there is only one run."""
    clocks, errors = [], []
    for run in range(runs + (runs > 1)):
        index = run % len(network.inputs)
        query, encrypting = timed(encrypt, network.inputs[index])
        answer, evaluating = timed(evaluate, query)
        slots, decrypting = timed(decrypt, answer)
        expected = network.logits[index]
        errors.append(np.abs(np.ravel(slots)[: len(expected)] * network.gain - expected).max())
        clocks.append((encrypting, evaluating, decrypting))
        del query, answer
    if not np.max(errors) <= 0.05 * np.abs(network.logits[: len(errors)]).max():
        sys.exit(f"the logits are off by {np.max(errors)}, so this timing does not count")
    medians = map(statistics.median, zip(*clocks[-runs:], strict=True))
    phases = dict(zip(["encrypt_ms", "evaluate_ms", "decrypt_ms"], medians, strict=True))
    return phases | {"max_error": float(max(errors))}


def finish(arguments: argparse.Namespace, **fields: object) -> NoReturn:
    processes = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peak = 1024 * max(resource.getrusage(who).ru_maxrss for who in processes)
    line = {"peer": arguments.peer, "runs": arguments.runs, **fields, "peak_memory_bytes": peak}
    print(json.dumps(line), file=arguments.out, flush=True)
    os._exit(0)  # Some of the libraries crash in their destructors.
