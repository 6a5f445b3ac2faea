"""Times Slotwise and its peers on the same models and one core, in one run."""

import json
import subprocess
from typing import Any

from harness import (
    ROOT,
    SQUARE_MODELS,
    Model,
    Table,
    bench,
    find_models,
    megabytes,
    one_core,
    parser,
    peer,
    processor,
    slotwise,
)

PEERS = ["seal", "seal-bsgs", "orion2", "orion2-fast"]
# Deeper networks take the peers seconds to a minute for each image.
SMALL_MODELS = ["cryptonets", "me"]


def ours(model: Model, images: int, *options: str) -> Any:
    """The same figures as a peer gives, with the error over the same images."""
    circuit, report = model.compile(*options)
    checked = slotwise("check", circuit, model.test, "--limit", images)
    return bench(circuit, None) | {
        "eval_key_bytes": report["bytes"]["eval_keys"],
        "max_error": checked["max_error"],
    }


def measure(model: Model, peers: list[str], runs: int, table: Table) -> dict[str, Any]:
    results = {}
    small = model.name in SMALL_MODELS
    runs = runs or (7 if small else 2)
    for name in ["Slotwise", *(["Slotwise, paper"] if small and "seal" in peers else []), *peers]:
        if name == "orion2-fast" and not small:
            continue  # In a larger ring it is orion2 itself.
        if name in peers:
            result = peer(name, model.onnx, model.test, json.dumps(model.scaling), "--runs", runs)
        else:
            result = ours(model, runs + 1, *([] if name == "Slotwise" else ["--packing=paper"]))
        if result is None:
            table.row(f"{model.name}: {name}", "failed")
            continue
        table.row(
            f"{model.name}: {name}",
            result["evaluate_ms"],
            result["encrypt_ms"] + result["evaluate_ms"] + result["decrypt_ms"],
            megabytes(result["eval_key_bytes"]),
            megabytes(result["peak_memory_bytes"] or result["process_memory"]),
            result["max_error"],
        )
        results[name] = result
    return results


def ratios(results: dict[str, Any]) -> list[object]:
    own, rivals = results["Slotwise"], [name for name in results if name in PEERS]

    def speed_up(*phases: str) -> float | None:
        times = [sum(results[name][phase] for phase in phases) for name in rivals]
        return min(times) / sum(own[phase] for phase in phases) if times else None

    paper = None
    if "Slotwise, paper" in results and "seal" in results:
        paper = results["seal"]["evaluate_ms"] / results["Slotwise, paper"]["evaluate_ms"]
    return [
        min(rivals, key=lambda name: results[name]["evaluate_ms"], default=None),
        speed_up("evaluate_ms"),
        speed_up("encrypt_ms", "evaluate_ms"),
        paper,
        own["evaluate_ms"] / own["floor"]["ms"],
        own["kernel"],
    ]


def main() -> None:
    options = parser(__doc__, SQUARE_MODELS)
    options.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    options.add_argument(
        "--runs", type=int, default=0, help="for each peer (default: 7, or 2 for a deep model)"
    )
    arguments = options.parse_args()
    models = find_models(arguments)
    needed = {"orion" if name.startswith("orion") else "seal" for name in arguments.peers}
    if needed:
        subprocess.run([ROOT / "benches/peers/setup", *sorted(needed)], check=True)
    with one_core():
        print(f"{processor()}, one thread, medians")
        table = Table(
            "model: system".ljust(27),
            "evaluate ms",
            "whole query ms",
            "keys MB",
            "peak MB",
            "largest error",
        )
        results = {
            model.name: measure(model, arguments.peers, arguments.runs, table) for model in models
        }
        table = Table(
            "model",
            "fastest peer",
            "evaluate ×",
            "encrypt + evaluate ×",
            "paper's method ×",
            "time / floor",
            "kernel",
        )
        for name, result in results.items():
            table.row(name, *ratios(result))


if __name__ == "__main__":
    main()
