"""A phase that was passed without its period, or with the wrong one.

A phase runs smoothly through its whole range, and leaps from the top of it to the bottom along some lines. A field
with a true step leaps too, but leaves the middle of its range empty.
"""

import numpy as np

from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import warn
from mmf_plugin.model.doubts.neighbours import neighbouring_samples
from mmf_plugin.model.fitting import Samples

_MOST_PAIRS = 60_000
_LEAP = 0.8
"""Neighbours that differ by this share of the range are on the two sides of a wrap."""
_LEAST_LEAPS = 3
_GENTLE = 0.15
"""The usual difference between neighbours is below this share of the range."""
_LEAST_IN_MIDDLE = 0.15
"""The share of the values in the middle half of the range."""


def about_period(domain: Domain, samples: Samples, period: float | None) -> None:
    """Warn if the first step of a scalar wraps round, and `period` does not undo that."""
    first, second = samples.table[neighbouring_samples(domain, samples.on, _MOST_PAIRS), 0, 0]
    known = ~np.isnan(first + second)
    if known.sum() < _LEAST_LEAPS:
        return
    first, second = first[known], second[known]
    low = min(first.min(), second.min())
    span = max(first.max(), second.max()) - low
    differences = np.abs(first - second)
    leaps = differences > _LEAP * span
    if leaps.sum() < _LEAST_LEAPS or np.median(differences) > _GENTLE * span:
        return
    if np.mean(np.abs(first - low - span / 2) < span / 4) < _LEAST_IN_MIDDLE:
        return

    wraps = (
        f"The scalar leaps from {low + span:.4g} to {low:.4g} between neighbours, as a phase does where it wraps round"
    )
    if period is None:
        warn(
            f"{wraps}. If it is one, pass period= (about {span:.3g}); without that the leap is taken for a steep slope"
        )
        return
    left_over = np.abs(differences[leaps] - period * np.rint(differences[leaps] / period))
    ordinary = np.quantile(differences[~leaps], 0.95)
    periods = span / period  # an unwrapped rotor of charge k leaps by k periods
    is_multiple = periods < 1.5 or (periods < 8.5 and abs(periods - round(periods)) < 0.15)
    if np.median(left_over) > 2 * ordinary or not is_multiple:
        warn(f"{wraps}, which does not fit period={period:g}. Its period seems to be about {span:.3g}")
