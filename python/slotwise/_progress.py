"""Progress on its way from the native half to the caller."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, float], object] | bool | None
"""True shows each phase and its time left on standard error. A function is called now and then
with the name of a phase, and the share of it that is done."""
Listener: TypeAlias = Callable[[str, float, float | None], object]
"""Takes a phase, the share of it that is done, and the seconds that are left if that is known."""


class _Line:
    """One line that rewrites itself."""

    _PAUSE = 0.2

    def __init__(self) -> None:
        self._phase, self._shown, self._width = "", -math.inf, 0

    def __call__(self, phase: str, done: float, seconds: float | None) -> None:
        if phase == self._phase and time.monotonic() - self._shown < self._PAUSE:
            return
        self._phase, self._shown = phase, time.monotonic()
        self._write(f"{phase}: {done:.0%}{_time_left(seconds)}")

    def clear(self) -> None:
        if self._width:
            self._write("", end="\r")

    def _write(self, text: str, end: str = "") -> None:
        print(f"\r{text:{self._width}}", end=end, file=sys.stderr, flush=True)
        self._width = len(text)


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f", {math.ceil(seconds)} s left" if seconds < 100 else f", {seconds / 60:.0f} min left"


@contextlib.contextmanager
def listening(progress: Progress) -> Iterator[Listener | None]:
    """What the native half calls for `progress`, while the work lasts."""
    if callable(progress):
        yield lambda phase, done, _: progress(phase, done)
    elif progress:
        line = _Line()
        try:
            yield line
        finally:
            line.clear()
    else:
        yield None
