"""Interpolating and differentiating in time, by the polynomial through a few steps."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from mmf_plugin.arrays import Floats

Item = TypeVar("Item")

REACH = 2
"""A rate takes so many steps on each side: it is of fourth order, and of second in the first and the last step."""


def windows(items: Iterable[Item]) -> Iterator[tuple[list[Item], int]]:
    """For each item, those within `REACH` of it and its own place among them. No others are held."""
    held: deque[Item] = deque(maxlen=2 * REACH + 1)
    for item in items:
        held.append(item)
        if len(held) > REACH:
            yield list(held), len(held) - 1 - REACH
    for own in range(max(len(held) - REACH, 0), len(held)):
        yield list(held)[max(own - REACH, 0) :], min(own, REACH)


def weights(times: Floats, at: Floats | float, derivative: int = 0) -> Floats:
    """(..., steps): those of the polynomial's value, or of its first derivative, at some times."""
    span = np.ptp(times)
    offsets = (times - np.asarray(at)[..., None]) / span
    return np.linalg.inv(offsets[..., None] ** np.arange(len(times)))[..., derivative, :] / span**derivative


def rates(times: Floats, values: Floats, own: int) -> Floats:
    """The rate of change of (steps, places) values in one of the steps. Each place uses the steps that are not NaN."""
    found = np.full(values.shape[1], np.nan)
    patterns, pattern = np.unique(~np.isnan(values), axis=1, return_inverse=True)
    for number, known in enumerate(patterns.T):
        if known[own] and known.sum() > 1:
            places = pattern.ravel() == number
            changes = values[known][:, places] - values[own, places]
            found[places] = weights(times[known], times[own], 1) @ changes
    return found


def unwrapped(phases: Floats, own: int, period: float) -> Floats:
    """(steps, places) phases less those of one step, taken the short way round from each step to the next."""
    advances = np.diff(phases, axis=0)
    advances -= period * np.rint(advances / period)
    before = -np.cumsum(advances[:own][::-1], axis=0)[::-1]
    return np.concatenate([before, 0 * phases[own : own + 1], np.cumsum(advances[own:], axis=0)])
