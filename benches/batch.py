"""The time for each input as the batch grows, on one thread."""

from harness import Table, bench, find_models, megabytes, parser, processor


def main() -> None:
    options = parser(__doc__, ["cryptonets"])
    options.add_argument("--batches", type=int, nargs="+", default=[1, 4, 32, 256, 4096])
    options.add_argument("--runs", type=int)
    arguments = options.parse_args()
    print(f"{processor()}; times and sizes for one input")
    table = Table(
        "model: batch",
        "degree",
        "evaluate ms",
        "whole query ms",
        "evaluate ×",
        "whole query ×",
        "request kB",
        "peak MB",
    )
    for model in find_models(arguments):
        first = None
        for batch in arguments.batches:
            circuit, report = model.compile("--batch", batch)
            result = bench(circuit, arguments.runs)
            evaluate = result["evaluate_ms"] / batch
            query = evaluate + (result["encrypt_ms"] + result["decrypt_ms"]) / batch
            first = first or (evaluate, query)
            table.row(
                f"{model.name}: {batch}",
                report["parameters"]["ring_degree"],
                evaluate,
                query,
                first[0] / evaluate,
                first[1] / query,
                report["bytes"]["request"] / batch / 1e3,
                megabytes(result["peak_memory_bytes"] or result["process_memory"]),
            )


if __name__ == "__main__":
    main()
