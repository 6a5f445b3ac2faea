"""Accuracy over the test sets, encrypted or simulated. An input that fails counts as wrong."""

from harness import Table, find_models, parser, percent, slotwise


def main() -> None:
    options = parser(__doc__, ["cryptonets", "me", "ce"])
    options.add_argument("--simulate", action="store_true")
    options.add_argument("--limit", type=int, help="test images (default: all)")
    options.add_argument("--batch", type=int, default=1)
    arguments = options.parse_args()
    flags = ["--simulate"] if arguments.simulate else []
    flags += [f"--limit={arguments.limit}"] if arguments.limit else []
    how = "simulated" if arguments.simulate else "encrypted"
    table = Table(
        "model",
        "images",
        "plaintext",
        how,
        "agreement",
        "failed",
        "largest error",
        "predicted",
        "bits",
        "bootstraps",
        "seconds",
        "peak MB",
    )
    for model in find_models(arguments):
        circuit, report = model.compile("--batch", arguments.batch)
        result = slotwise("check", circuit, model.test, *flags)
        table.row(
            model.name,
            result["samples"],
            *(percent(result.get(key)) for key in ["plaintext_accuracy", "accuracy", "agreement"]),
            len(result["failures"]),
            result["max_error"],
            report["predicted"]["max_error"],
            result["precision_bits"],
            report["totals"]["bootstraps"],
            result["seconds"],
            result["process_memory"] / 1e6,
        )


if __name__ == "__main__":
    main()
