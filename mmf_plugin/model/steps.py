"""The time axis of a series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmf_plugin.arrays import Floats


@dataclass(frozen=True)
class Steps:
    """Which steps a series has, and when they are."""

    labels: tuple[str, ...]
    """The number by which each step's attributes are named: "5" for `w_5`, whose curl is `w_5_curl`."""
    times: tuple[float, ...]
    of_whole: frozenset[str]
    """The labels of the whole series from which these steps were taken."""

    @classmethod
    def counted(cls, count: int) -> Steps:
        """The steps 0, 1, 2 and so on."""
        labels = tuple(map(str, range(count)))
        return cls(labels, tuple(map(float, labels)), frozenset(labels))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, chosen: slice) -> Steps:
        return replace(self, labels=self.labels[chosen], times=self.times[chosen])

    def times_by_label(self) -> Floats:
        """The times in the order of the labels' numbers, in which a file has the steps."""
        return np.array(self.times)[np.argsort(np.array(self.labels, float))]

    def at(self, times: ArrayLike | None) -> Steps:
        """The same steps at the times that the caller gave, if any."""
        if times is None:
            return self
        numbers = times_as_numbers(times)
        is_real = numbers.dtype.kind in "iuf" and numbers.shape == (len(self),) and np.isfinite(numbers).all()
        if not is_real or (numbers[1:] <= numbers[:-1]).any():
            raise ValueError(f"times must be {len(self)} increasing numbers, one for each step of the series")
        return replace(self, times=tuple(numbers.astype(float).tolist()))


def times_as_numbers(times: ArrayLike) -> NDArray[Any]:
    """Durations in seconds, and dates of any calendar in seconds since the first. Anything else stays as it is."""
    values = np.asarray(times)
    if values.ndim != 1 or not len(values):
        return values
    if values.dtype.kind == "M" or hasattr(values[0], "timetuple"):
        values = values - values[0]
    if isinstance(values[0], timedelta):
        values = values.astype("timedelta64[us]")
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def with_own_times(given: Any) -> tuple[Any, Floats | None]:
    """An xarray with its dimension of dates or durations first, and those in seconds if they increase."""
    for axis in getattr(given, "indexes", ()):
        if (own := given[axis].values).dtype.kind in "MmO" and (times := times_as_numbers(own)).dtype.kind == "f":
            return given.transpose(axis, ...), times if (np.diff(times) > 0).all() else None
    return given, None


def timed(steps: Steps | None, times: ArrayLike | None) -> Steps | None:
    """`Steps.at`, for a field that may have none."""
    if steps is None and times is not None:
        raise ValueError("times applies to a series, and this field has no steps; leave it out")
    return steps and steps.at(times)
