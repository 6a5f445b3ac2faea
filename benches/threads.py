"""Several threads against one: the latency of a request, and the throughput over many inputs."""

from functools import partial
from pathlib import Path

import numpy as np
from harness import (
    SCRATCH,
    Table,
    evaluate_ms,
    find_models,
    least_of_rounds,
    parser,
    processor,
    slotwise,
)


def wall_ms(circuit: Path, inputs: Path, threads: int) -> float:
    return float(slotwise("run", circuit, inputs, "--threads", threads)["wall_ms"])


def main() -> None:
    options = parser(__doc__, ["cryptonets", "me", "ce"])
    options.add_argument("--threads", type=int, default=2)
    options.add_argument("--seconds", type=float, default=5, help="of inputs, for one thread")
    options.add_argument("--rounds", type=int, default=5, help="of which the fastest counts")
    arguments = options.parse_args()
    many, inputs = arguments.threads, SCRATCH / "inputs.npy"
    print(processor())
    table = Table(
        "model",
        "evaluate ms, 1",
        f"evaluate ms, {many}",
        "latency ×",
        "inputs",
        "inputs/s, 1",
        f"inputs/s, {many}",
        "throughput ×",
    )
    for model in find_models(arguments):
        circuit, _ = model.compile()
        latencies = [partial(evaluate_ms, circuit, None, threads) for threads in (1, many)]
        alone, together = least_of_rounds(arguments.rounds, latencies)
        count = many * max(2, round(1e3 * arguments.seconds / alone / many))
        images = np.load(model.test)["images"]
        np.save(inputs, np.resize(images, (count, *images.shape[1:])))
        walls = [partial(wall_ms, circuit, inputs, threads) for threads in (1, many)]
        rates = [1e3 * count / wall for wall in least_of_rounds(arguments.rounds, walls)]
        table.row(model.name, alone, together, alone / together, count, *rates, rates[1] / rates[0])


if __name__ == "__main__":
    main()
