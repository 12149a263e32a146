"""Values that were rounded to whole ticks, as a mapping system rounds times and a camera its frames.

Where the field changes by less than a tick along an edge, it becomes a staircase, whose steps look like jumps and not
like noise. But its error is known without any search: it is spread evenly over one tick.
"""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.noise.clouds import FEWEST_SAMPLES, Cloud
from mmf_plugin.core.noise.estimation import Noise

FEWEST_LEVELS = 8
"""A field with fewer values is a mask or a few true steps."""
MOST_RISERS = 0.75
"""If more of the links than this cross a riser, there are no treads, and the survey finds white noise."""
ROUNDING = 1e-3
"""The share of a tick by which a level may be off, as in single precision."""


def rounding_noise(cloud: Cloud, values: Floats, period: float | None) -> Noise | None:
    """The noise in (samples,) scalars, if they are a staircase. NaN is missing."""
    rises = np.abs(values[cloud.links] - np.repeat(values, np.diff(cloud.link_start)))
    rises = rises[~np.isnan(rises)]
    if len(values) < FEWEST_SAMPLES or not len(rises) or rises.all():
        return None
    levels = np.unique(values[~np.isnan(values)])
    if len(levels) < FEWEST_LEVELS:
        return None
    tick = np.median(np.diff(levels))
    ticks = np.diff(levels) / tick
    if np.abs(ticks - np.rint(ticks)).max() > ROUNDING or ticks.min() < 0.5:
        return None

    # A staircase climbs one tick at a time. Labels and true steps leap by any number.
    rises = np.minimum(rises, np.abs(rises - period)) if period else rises
    is_riser = rises > tick / 2
    if np.median(rises[is_riser]) > 1.5 * tick or is_riser.mean() > MOST_RISERS:
        return None
    # One link in w crosses a riser if the treads are w links wide, and the w^2 samples of a tread's square err alike.
    variance = np.where(np.isnan(values), 0, tick**2 / 12)
    return Noise(variance, np.full(len(values), is_riser.mean() ** -2.0))
