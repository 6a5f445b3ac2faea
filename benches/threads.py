"""Several threads against one: the latency of a request, and the throughput over many inputs."""

import numpy as np
from harness import SCRATCH, Table, bench, find_models, parser, processor, slotwise


def main() -> None:
    options = parser(__doc__, ["cryptonets", "me", "ce"])
    options.add_argument("--threads", type=int, default=2)
    options.add_argument("--seconds", type=float, default=5, help="of inputs, for one thread")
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
        alone, together = (bench(circuit, None, threads)["evaluate_ms"] for threads in (1, many))
        count = many * max(2, round(1e3 * arguments.seconds / alone / many))
        images = np.load(model.test)["images"]
        np.save(inputs, np.resize(images, (count, *images.shape[1:])))
        walls = [slotwise("run", circuit, inputs, "--threads", n)["wall_ms"] for n in (1, many)]
        rates = [1e3 * count / wall for wall in walls]
        table.row(model.name, alone, together, alone / together, count, *rates, rates[1] / rates[0])


if __name__ == "__main__":
    main()
