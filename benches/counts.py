"""Operations, parameters and sizes under each packing and goal. Nothing is timed."""

from harness import RefusedError, Table, find_models, megabytes, parser

PLANS = [
    "",
    "--optimize rotations",
    "--optimize traffic",
    "--packing paper",
    "--packing lola --slots 8192",
]
COUNTS = ["rotations", "mul_plain", "mul_cipher", "add_plain", "add_cipher"]


def main() -> None:
    options = parser(__doc__, ["cryptonets", "me", "ce"])
    options.add_argument("--layers", action="store_true", help="give each layer's counts too")
    arguments = options.parse_args()
    table = Table(
        "model and options".ljust(40),
        *COUNTS,
        "degree",
        "log QP",
        "keys MB",
        "request kB",
        "response kB",
    )
    for model in find_models(arguments):
        for plan in PLANS:
            try:
                _, report = model.compile(*plan.split())
            except RefusedError as error:
                table.row(f"{model.name} {plan}", f"refused: {error}")
                continue
            ring, sizes = report["parameters"], report["bytes"]
            table.row(
                f"{model.name} {plan}",
                *(report["totals"][count] for count in COUNTS),
                ring["ring_degree"],
                f"{ring['log_qp']:.1f}",
                megabytes(sizes["eval_keys"]),
                sizes["request"] / 1e3,
                sizes["response"] / 1e3,
            )
            for layer in report["layers"] if arguments.layers else []:
                table.row(f"- {layer['kind']}", *(layer[count] for count in COUNTS))


if __name__ == "__main__":
    main()
