"""Checks on numeric options. Each returns the value as a plain Python number, and none imports NumPy."""

import math
import sys
from numbers import Integral, Real
from typing import Any


def whole_number(option: str, value: object, least: int, most: int) -> int:
    """An integer in a closed range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{option} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def number(option: str, value: object, least: float, most: float = math.inf) -> float:
    """A finite number in a closed range."""
    if (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and least <= float(value) <= min(most, sys.float_info.max)
    ):
        return float(value)
    limits = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
    raise ValueError(f"{option} must be a finite number {limits}, not {value!r}")


def positive(option: str, value: object) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{option} must be a finite number above 0, not {value!r}")
    return float(value)


def numbers(option: str, value: Any) -> list[float]:
    """One finite number or several, which may be typed with commas. Those typed with no point are integers."""
    try:
        if isinstance(value, str):
            found = [int(word) if word.isdigit() else float(word) for word in value.replace(",", " ").split()]
        else:
            found = [float(each) for each in ([value] if isinstance(value, Real) else value)]
    except (TypeError, ValueError):
        found = []
    if not found or not all(map(math.isfinite, found)):
        raise ValueError(f"{option} must be finite numbers, not {value!r}")
    return found


def flag(option: str, value: object) -> bool:
    """True or False, and not a string that merely looks like one."""
    is_numpy_bool = type(value).__module__ == "numpy" and type(value).__name__ == "bool"
    if not (isinstance(value, Integral) or is_numpy_bool) or value not in (0, 1):
        raise ValueError(f"{option} must be True or False, not {value!r}")
    return bool(value)
