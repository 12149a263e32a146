"""Colour ranges from surveys: arrays of (frames, places of equal area, components...)."""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.tiles import Scale

OUTLIERS = 0.02
"""The share of the area that may lie beyond a range, so that a few wild values do not wash it out."""


def top(*surveys: Floats) -> float:
    """The size that covers all but the outliers, leaving out any area in which there is only rounding."""
    tops = [0.0]
    for frame in (frame for survey in surveys for frame in survey):
        sizes = np.abs(frame) if frame.ndim == 1 else np.linalg.norm(frame, axis=1)
        sizes = sizes[sizes > 1e-12 * np.nanmax(sizes, initial=0)]
        if len(sizes):
            usual, most = np.quantile(sizes, [1 - OUTLIERS, 1])
            tops.append(float(most if frame.ndim == 1 and most < 1.6 * usual else usual))  # a smooth peak is no outlier
    return max(tops)


def magnitudes(label: str, size: float) -> Scale:
    """From zero to about `size`."""
    return Scale(label, "size", 0, _rounded_up(size))


def symmetric(label: str, size: float) -> Scale:
    """White at zero, and as far as about `size` on either side."""
    return Scale(label, "signed", -_rounded_up(size), _rounded_up(size))


def plain(label: str, survey: Floats) -> Scale:
    """For a scalar of which nothing is known."""
    known = survey[np.isfinite(survey)]
    if not len(known):
        return Scale(label, "plain", 0, 1)
    if (known == np.rint(known)).all() and np.ptp(known) < 32:
        return Scale(label, "plain", known.min(), known.max(), whole=True)
    least, low, high, most = np.quantile(known, [0, OUTLIERS / 2, 1 - OUTLIERS / 2, 1])
    if most - least < 1.5 * (high - low) or high - low <= 1e-9 * abs(high):
        low, high = least, most
    if high - low <= 1e-9 * abs(high):
        return Scale(label, "plain", high, high)
    step = 10 ** np.floor(np.log10((high - low) / 5))
    return Scale(label, "plain", step * np.floor(low / step + 0.01), step * np.ceil(high / step - 0.01))


def _rounded_up(size: float) -> float:
    """The next number with two significant digits, or 1 for a quantity that is zero throughout."""
    if size <= 0:
        return 1.0
    step = 10 ** np.floor(np.log10(size) - 1)
    return float(step * np.ceil(size / step - 1e-6))
