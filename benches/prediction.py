"""The planner's predicted time against the measured one, over many plans."""

import itertools
import statistics
from functools import partial

from harness import (
    SCRATCH,
    SQUARE_MODELS,
    RefusedError,
    Table,
    evaluate_ms,
    find_models,
    least_of_rounds,
    parser,
    processor,
)

PLANS = [
    "",
    "--optimize rotations",
    "--optimize traffic",
    "--precision 20",
    "--batch 8",
    "--packing paper",
    "--packing halevi-shoup",
    "--packing lola-stacked",
    "--packing lola-dense",
]
# Plans this close in measured time are a tie, whose order says nothing.
TIE = 1.1


def main() -> None:
    options = parser(__doc__, SQUARE_MODELS)
    options.add_argument("--runs", type=int, default=5)
    options.add_argument("--rounds", type=int, default=3, help="of which the fastest counts")
    options.add_argument(
        "--longest", type=float, default=1, help="skip plans predicted to take more seconds"
    )
    arguments = options.parse_args()
    predictions: dict[str, float] = {}
    measures = []
    for model, plan in itertools.product(find_models(arguments), PLANS):
        try:
            circuit, report = model.compile(*plan.split())
        except RefusedError as error:
            print(f"{model.name} {plan}: refused: {error}")
            continue
        if (predicted := report["predicted"]["evaluate_ms"]) <= 1e3 * arguments.longest:
            kept = circuit.rename(SCRATCH / f"plan-{len(predictions)}.circuit")
            predictions[f"{model.name} {plan}"] = predicted
            measures.append(partial(evaluate_ms, kept, arguments.runs))
    measurements = least_of_rounds(arguments.rounds, measures)
    both = zip(predictions.values(), measurements, strict=True)
    times = dict(zip(predictions, both, strict=True))

    factor = statistics.geometric_mean(
        measured / predicted for predicted, measured in times.values()
    )
    errors = {
        name: factor * predicted / measured - 1 for name, (predicted, measured) in times.items()
    }
    table = Table(
        "model and options".ljust(38), "predicted ms", "measured ms", "off after the factor"
    )
    for name, pair in times.items():
        table.row(name, *pair, f"{errors[name]:+.0%}")
    pairs = [(a, b) for a, b in itertools.permutations(times.values(), 2) if b[1] > TIE * a[1]]
    worst, ranked = max(errors.values(), key=abs), sum(a[0] < b[0] for a, b in pairs)
    print(f"\n{processor()}: the factor is {factor:.2f}; the worst is {worst:+.0%} off.")
    print(f"{ranked} of {len(pairs)} pairs that do not tie are ranked as measured.")


if __name__ == "__main__":
    main()
