"""Each kernel path that this processor has, end to end on one thread."""

import numpy as np
from harness import SCRATCH, RefusedError, Table, bench, find_models, parser, processor, slotwise

PHASES = ["keygen_ms", "encrypt_ms", "evaluate_ms", "decrypt_ms"]


def main() -> None:
    options = parser(__doc__, ["cryptonets", "me", "ce"])
    options.add_argument("--runs", type=int)
    arguments = options.parse_args()
    image, secret, keys = SCRATCH / "image.npy", SCRATCH / "secret", SCRATCH / "keys"
    request, response = SCRATCH / "request", SCRATCH / "response"
    print(processor())
    table = Table(
        "model: kernel".ljust(23),
        *(phase.replace("_", " ") for phase in PHASES),
        "query ×",
        "time / floor",
        "same bytes",
    )
    for model in find_models(arguments):
        circuit, _ = model.compile()
        client = circuit.with_suffix(".client")
        np.save(image, np.load(model.test)["images"][:1])
        slotwise("keygen", client, "--secret-key", secret, "--eval-keys", keys, "--force")
        slotwise("encrypt", client, image, "--secret-key", secret, "-o", request)
        portable = None
        for kernel in ["portable", "neon", "avx2", "avx512", "ifma"]:
            try:
                result = bench(circuit, arguments.runs, kernel=kernel)
            except RefusedError as error:
                table.row(f"{model.name}: {kernel}", f"refused: {error}")
                continue
            slotwise(
                "evaluate", circuit, request, "--eval-keys", keys, "-o", response, kernel=kernel
            )
            query, answer = sum(result[phase] for phase in PHASES[1:]), response.read_bytes()
            portable = portable or (query, answer)
            table.row(
                f"{model.name}: {kernel}",
                *(result[phase] for phase in PHASES),
                portable[0] / query,
                result["evaluate_ms"] / result["floor"]["ms"],
                answer == portable[1],
            )


if __name__ == "__main__":
    main()
