"""A bootstrap of 32768 slots beside Lattigo's, and whole deep models, on one core. Needs 19 GB."""

import json
import math
import subprocess

from harness import (
    ROOT,
    Table,
    bench,
    find_models,
    megabytes,
    one_core,
    parser,
    peer,
    processor,
)


def main() -> None:
    options = parser(__doc__, ["resnet20-relu"])
    options.add_argument("--runs", type=int, default=2)
    arguments = options.parse_args()
    cargo = ["cargo", "bench", "--package=slotwise-ckks", "--bench=bootstrap"]
    subprocess.run([*cargo, "--no-run"], cwd=ROOT, check=True)
    subprocess.run([ROOT / "benches/peers/setup", "orion"], check=True)
    circuits = {model.name: model.compile() for model in find_models(arguments)}
    with one_core():
        print(f"{processor()}, one thread, medians")
        table = Table("bootstrap", "seconds", "bits of precision", "keygen s", "peak MB", "speed ×")
        rival = peer("lattigo-bootstrap", "--runs", arguments.runs)
        unit = rival["bootstrap_ms"] / 1e3 if rival else math.nan
        if rival:
            bits, memory = -math.log2(rival["max_error"]), megabytes(rival["peak_memory_bytes"])
            table.row("Lattigo", unit, bits, rival["keygen_ms"] / 1e3, memory, 1.0)
        line = [*cargo, "--quiet", "--", f"runs={arguments.runs}", "threads=1"]
        own = json.loads(subprocess.run(line, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)
        figures = (own[key] for key in ["median_s", "precision_bits", "keygen_s", "peak_mb"])
        table.row("Slotwise", *figures, unit / own["median_s"])

        table = Table(
            "model",
            "compile s",
            "bootstraps",
            "keygen s",
            "evaluate s",
            "in Lattigo's bootstraps",
            "peak MB",
        )
        for name, (circuit, report) in circuits.items():
            result = bench(circuit, 1)
            seconds = result["evaluate_ms"] / 1e3
            facts = report["seconds"], report["totals"]["bootstraps"], result["keygen_ms"] / 1e3
            table.row(name, *facts, seconds, seconds / unit, megabytes(result["process_memory"]))


if __name__ == "__main__":
    main()
