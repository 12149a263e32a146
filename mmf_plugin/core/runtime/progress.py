"""Telling the user how far long work has come."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from tqdm import tqdm

Observer: TypeAlias = Callable[[str | None, float, int | None], object]
"""Given a label, how much is done, and how much there is if that is known. It may be called from any
thread, and may raise `KeyboardInterrupt` to cancel the work."""

_observer: ContextVar[Observer | None] = ContextVar("observer of progress", default=None)


@contextmanager
def reporting_progress(observer: Observer) -> Iterator[None]:
    """Report this thread's work to a function too, as a window needs."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


def progress(label: str | None, total: int | None) -> tqdm:
    """A bar that appears only in a terminal, and only once the work has taken a second."""
    return _Bar(label, total)


class _Bar(tqdm):
    def __init__(self, label: str | None, total: int | None) -> None:
        self._observer = _observer.get()
        self._label = label
        self._done = 0.0
        shown = label is not None and getattr(sys.stderr, "isatty", bool)()
        super().__init__(desc=label, total=total, delay=1.0, leave=False, disable=not shown)
        self.update(0)

    def update(self, n: float = 1) -> Any:
        self._done += n  # a bar that is not shown does not count for itself
        if self._observer is not None:
            self._observer(self._label, self._done, self.total)
        return super().update(n)
