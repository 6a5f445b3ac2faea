"""Compiled models."""

import html
import json
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slotwise import _native
from slotwise._arrays import Answers, Inputs, Outputs, Path, Source, to_arrays, to_outputs
from slotwise._progress import Progress, listening
from slotwise.errors import InputError


class Circuit:
    """A compiled model, from `slotwise.compile` or `Circuit.load`.

    It holds the weights and no key, and it pickles. In a notebook it displays as its report.

    Attributes:
        memory_limit: The most bytes that `run`, `simulate` and `check` use, or None for a limit
            that is taken from the machine.
    """

    def __init__(self, native: _native.Circuit) -> None:
        self.memory_limit: int | None = None
        self._native = native

    @staticmethod
    def load(source: Source) -> "Circuit":
        """Read and verify a circuit file, from its path or its bytes."""
        return Circuit(_native.Circuit(source))

    def save(self, path: Path) -> None:
        """Write the circuit file, and beside it the client file, whose name ends in `.client`."""
        self._native.save(path)

    def to_bytes(self) -> bytes:
        """The circuit file."""
        return self._native.to_bytes()

    @cached_property
    def client_spec(self) -> bytes:
        """The client file: all that a `Client` needs, and no weights."""
        return self._native.client_spec()

    @property
    def report(self) -> dict[str, Any]:
        """What the compiler chose and predicts, with the keys of `slotwise inspect --json`."""
        return dict(json.loads(self._native.report()))

    @property
    def warnings(self) -> list[str]:
        """What to know before trusting its answers: a missed tolerance, or too few samples."""
        return self._native.warnings()

    def html(self, title: str = "Circuit") -> str:
        """The report as a self-contained page."""
        return self._native.html(title)

    def run(
        self,
        inputs: Inputs,
        *,
        logits: bool = False,
        return_uncertain: bool = False,
        progress: Progress = None,
    ) -> Outputs:
        """Encrypt, evaluate and decrypt in this process. Keys are made at the first call.

        Args:
            inputs: One sample or many. uint8 is taken as pixels, and floats as they are.
            logits: Whether to stop before a final Softmax, LogSoftmax, Sigmoid or ArgMax.
            return_uncertain: Whether to return a pair: the outputs, and for each input whether
                its answer is uncertain. Otherwise uncertain answers give an `UncertainWarning`.
            progress: True shows each phase and its time left. A function is called now and then
                with the name of a phase and the share that is done.

        Returns:
            What the model would output, with one row for each input.

        Raises:
            InputError, AnswerError: If an input fails. The error's `outputs` has the others' rows.
        """
        return to_outputs(self._run(False, inputs, logits, progress), return_uncertain)

    def simulate(
        self,
        inputs: Inputs,
        *,
        logits: bool = False,
        return_uncertain: bool = False,
        progress: Progress = None,
    ) -> Outputs:
        """As `run`, but on clear slots with modelled noise: much faster, and not encrypted."""
        return to_outputs(self._run(True, inputs, logits, progress), return_uncertain)

    def check(
        self,
        inputs: Inputs,
        labels: ArrayLike | None = None,
        *,
        simulate: bool = False,
        layers: bool = False,
        progress: Progress = None,
    ) -> dict[str, Any]:
        """Compare the circuit with the plaintext network.

        Args:
            inputs: The samples.
            labels: Their classes, for the accuracies: as numbers, one-hot, or the model's labels.
            simulate: Whether to model the noise in place of encrypting.
            layers: Whether to add the error after each layer, for the first sample.
            progress: As for `run`.

        Returns:
            The keys of `slotwise check --json`. `kept` says whether the answers have the promised
            precision, and `failures` lists the inputs that got none.
        """
        arrays = to_arrays(inputs)
        classes = None if labels is None else _classes(labels, *self._native.labels())
        with listening(progress) as listener:
            text = self._native.check(arrays, classes, (simulate, layers), self._limit(), listener)
        return dict(json.loads(text))

    def _run(self, simulate: bool, inputs: Inputs, logits: bool, progress: Progress) -> Answers:
        with listening(progress) as listener:
            return self._native.run(to_arrays(inputs), simulate, logits, self._limit(), listener)

    def _limit(self) -> int | None:
        return self.memory_limit and int(self.memory_limit)

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (self.to_bytes(),), {"memory_limit": self.memory_limit}

    def __repr__(self) -> str:
        return self._native.table()

    def _repr_html_(self) -> str:
        # The frame keeps the page's styles from the notebook's.
        style = "width:100%;height:720px;border:0;resize:vertical"
        page = html.escape(self.html())
        return f'<iframe title="Circuit" sandbox style="{style}" srcdoc="{page}"></iframe>'


def load(source: Source) -> Circuit:
    """Read and verify a circuit file, from its path or its bytes."""
    return Circuit.load(source)


def _classes(labels: ArrayLike, integers: list[int], texts: list[str]) -> list[int]:
    """The classes' own numbers where all have one from 0 up, and otherwise their positions."""
    array = np.asarray(labels)
    is_numbered = min(integers, default=0) >= 0
    if array.ndim == 2 and array.shape[1] > 1:
        array = array.argmax(axis=1)
        array = np.take(integers, array, mode="clip") if integers and is_numbered else array
    elif (texts and array.dtype.kind in "OUT") or not is_numbered:
        known: list[int | str] = [*integers, *texts]
        positions = {label: position for position, label in enumerate(known)}
        return [positions.get(label, len(known)) for label in array.ravel().tolist()]
    if array.dtype.kind not in "biuf" or not np.all((array >= 0) & (array == array // 1)):
        raise InputError("labels must be class numbers from 0 up, or one-hot rows")
    return [int(label) for label in array.ravel()]
