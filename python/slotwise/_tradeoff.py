"""What each tolerance costs."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from slotwise import _native
from slotwise._arrays import Source
from slotwise._compile import compile, to_onnx, to_options
from slotwise._progress import Progress, listening


@dataclass(frozen=True, repr=False)
class Tradeoff:
    """Plans at several tolerances. It prints as a table, and displays in a notebook as a plot.

    Attributes:
        plans: For each tolerance a dict with `tolerance`, `evaluate_ms`, `eval_keys`,
            `memory_bytes` and `error_percent`, as in `slotwise tradeoff --json`.
        failures: The tolerances that gave no circuit, each with its `error`.
        table: The plans as text.
        svg: The plot.
    """

    plans: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    table: str
    svg: str

    def __repr__(self) -> str:
        return self.table

    def _repr_svg_(self) -> str:
        return self.svg


def tradeoff(
    model: Source | Any,
    tolerances: Iterable[float] = (),
    *,
    progress: Progress = None,
    **options: Any,
) -> Tradeoff:
    """Compile a model at several tolerances, to see what each costs in time, keys and memory.

    Args:
        model: As for `compile`.
        tolerances: In per cent. Default: 0.5, 1, 2, 4 and 8.
        progress: As for `Circuit.run`.
        options: The keywords of `compile`.

    Raises:
        CompileError: If no tolerance gives a circuit.
    """
    defaults = compile.__kwdefaults__ or {}
    if unknown := sorted(options.keys() - defaults.keys()):
        raise TypeError(f"tradeoff() got an unexpected keyword argument {unknown[0]!r}")
    given = to_options({**defaults, **options})
    with listening(progress) as listener:
        text, table, svg = _native.tradeoff(to_onnx(model), given, list(tolerances), listener)
    outcome = json.loads(text)
    notes = "".join(f"note: {note}\n" for note in outcome["notes"])
    return Tradeoff(outcome["plans"], outcome["failures"], table + notes, svg)
