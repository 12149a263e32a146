"""What bad or repaired input raises, and the wording that the messages share."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Integral
from pathlib import Path
from types import FrameType

_OUR_FILES = (str(Path(__file__).parent) + os.sep, functools.__file__, contextlib.__file__)
"""The package, and the standard modules whose decorators stand between its functions."""
_receiver: ContextVar[Callable[["Notice"], object] | None] = ContextVar("receiver of warnings", default=None)


class MeshError(ValueError):
    """A mesh, or the file that holds it, cannot be used."""


class FieldError(ValueError):
    """A field, or the table that holds it, cannot be used."""


class NoDataError(FieldError):
    """A field has no value anywhere. In a series, such a step is a gap."""


class MeshWarning(UserWarning):
    """The input was repaired, or is probably not what the caller meant.

    Attributes:
        code: a word for the kind of doubt about a field, such as "gaps" or "noise", which outlasts any rewording.
    """

    code = ""


class Notice(str):
    """The text of a warning, with its code."""

    code = ""


def warn(message: str, code: str = "") -> None:
    """Issue a `MeshWarning` that points at the caller's line rather than at this package.

    Every warning goes through here. Inside `redirecting_warnings` it is handed over instead.
    """
    notice = Notice(message)
    notice.code = code or getattr(message, "code", "")
    if (receive := _receiver.get()) is not None:
        receive(notice)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OUR_FILES):
        frame, level = frame.f_back, level + 1
    warning = MeshWarning(str(notice))
    warning.code = notice.code
    warnings.warn(warning, stacklevel=level)


@contextmanager
def redirecting_warnings(receive: Callable[["Notice"], object]) -> Iterator[None]:
    """Hand this thread's warnings to a function. `warnings.catch_warnings` would affect every thread."""
    token = _receiver.set(receive)
    try:
        yield
    finally:
        _receiver.reset(token)


@contextmanager
def collecting_warnings() -> Iterator[list[Notice]]:
    """List this thread's warnings instead of issuing them."""
    messages: list[Notice] = []
    with redirecting_warnings(messages.append):
        yield messages


def quietly() -> AbstractContextManager[object]:
    """Drop warnings. Defects and gaps are for the filters to report, not for drawing or resampling."""
    return collecting_warnings()


def listed(items: Collection[object], most: int = 8) -> str:
    """The first few items, as in "3, 5, 8 and 12 more"."""
    shown = ", ".join(str(item) for item in islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    """A count with its noun, as in "1 face" or "1,200 vertices"."""
    plural = noun.removesuffix("ex") + "ices" if noun.endswith("vertex") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def check_choice(option: str, value: object, choices: Iterable[str | int]) -> None:
    """Refuse a value that is not one of an option's choices."""
    allowed = list(choices)
    if isinstance(value, bool) or not isinstance(value, str | Integral) or value not in allowed:
        raise ValueError(f"{option}={value!r} is not known; choose from {', '.join(map(repr, allowed))}")
