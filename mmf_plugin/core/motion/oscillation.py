"""The phase of an oscillating movie at each place, by a filter in time that is the same everywhere.

Any such filter leaves a travelling wave's velocity as it is. This one keeps about an octave round the strongest
frequency, and no negative ones, so it gives a complex signal. A transform would join the movie's end to its start and
spoil both, so each end is first continued by linear prediction.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.signal import detrend

from mmf_plugin.arrays import Floats
from mmf_plugin.core.runtime.threads import chunks

FEWEST_STEPS = 8
"""A predictor needs three terms for one frequency and a level, and more steps than that to learn them from."""
_BAND = 0.35
"""The filter's standard deviation in the logarithm of the frequency. It leaves 14% of the first harmonic."""
_CYCLES = 4
"""How many cycles each end is continued by, and its predictor learns from. The filter reaches about 1.5 of them."""
_MOST_TERMS = 48


@dataclass(frozen=True)
class Oscillation:
    """The strongest rhythm in a movie."""

    signal: np.ndarray
    """(steps, places): complex, with an angle that grows with time, and NaN in gaps."""
    noise: Floats
    """The RMS size that noise alone would give the signal at each place."""
    frequency: float


def strongest(times: Floats, movie: Floats) -> Oscillation:
    """That of a (steps, places) movie, with NaN in its gaps."""
    even = np.linspace(times[0], times[-1], len(times))
    values = _resampled(times, movie, even)
    is_known = ~np.isnan(values[0])
    values = np.nan_to_num(values)
    rounding = 1e-12 * np.abs(values).max(axis=0)
    values -= values.mean(axis=0)

    cycle = _strongest_cycle(values)
    reach = int(np.ceil(_CYCLES * cycle))
    (before, early_noise), (after, late_noise) = (_continued(end[-reach:], reach) for end in (values[::-1], values))
    size = fft.next_fast_len(len(values) + 2 * reach)
    frequencies = fft.fftfreq(size) * cycle
    gains = 2 * np.exp(-0.5 * (np.log(np.maximum(frequencies, 1e-9)) / _BAND) ** 2)
    signal = np.empty(values.shape, complex)
    for part in chunks(values.shape[1], 1024):
        whole = np.concatenate([before[::-1, part], values[:, part], after[:, part]])
        signal[:, part] = fft.ifft(fft.fft(whole, size, axis=0) * gains[:, None], axis=0)[reach : reach + len(values)]

    advance = np.angle(np.vdot(signal[:-1], signal[1:]))  # in a step; the spectrum's peak is coarse if cycles are few
    if not np.allclose(even, times, rtol=0, atol=1e-9 * np.ptp(times)):
        signal = CubicSpline(even, signal)(times)
    signal[np.isnan(movie) | ~is_known] = np.nan
    noise = np.sqrt((early_noise + late_noise) / 2 * np.mean(gains**2))
    return Oscillation(signal, np.maximum(noise, rounding), float(advance / (2 * np.pi * (even[1] - even[0]))))


def _resampled(times: Floats, movie: Floats, even: Floats) -> Floats:
    """The movie at even times, with its short gaps filled. A place that lacks half of the steps is NaN throughout."""
    values = np.full_like(movie, np.nan)
    patterns, pattern = np.unique(~np.isnan(movie), axis=1, return_inverse=True)
    groups = np.split(np.argsort(pattern.ravel(), kind="stable"), np.cumsum(np.bincount(pattern.ravel()))[:-1])
    for known, places in zip(patterns.T, groups, strict=True):
        if known.mean() > 0.5:
            values[:, places] = CubicSpline(times[known], movie[:, places][known])(even.clip(*times[known][[0, -1]]))
    return values


def _strongest_cycle(values: Floats) -> float:
    """Its length in steps. What is slower than the whole movie is a drift."""
    size = 8 * len(values)
    window = np.hanning(len(values) + 2)[1:-1, None]
    parts = (fft.rfft(detrend(values[:, part], axis=0) * window, size, axis=0) for part in chunks(values.shape[1], 256))
    power = np.sum([(np.abs(part) ** 2).sum(axis=1) for part in parts], axis=0)
    return size / (8 + int(power[8:].argmax()))


def _continued(values: Floats, count: int) -> tuple[Floats, Floats]:
    """So many further steps, which fade away; and the variance of the noise at each place, by what is unpredictable.

    All the places share the predictor, which is fitted by least squares.
    """
    terms = min(len(values) // 2, _MOST_TERMS)
    runs = np.lib.stride_tricks.sliding_window_view(values, terms + 1, axis=0)
    products = np.sum([run.T @ run for run in runs], axis=0)
    predictor = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-12)[0]
    misses = runs @ np.r_[-predictor, 1]

    longer = np.concatenate([values[-terms:], np.empty((count, values.shape[1]))])
    most = 2 * np.abs(values).max(axis=0)  # a burst that is still growing at the end must not run away
    for step in range(count):
        longer[terms + step] = (predictor @ longer[step : step + terms]).clip(-most, most)
    fading = np.sin(np.pi * np.linspace(1, 0, count).clip(0, 0.5)) ** 2
    return longer[terms:] * fading[:, None], (misses**2).mean(axis=0) / (1 + predictor @ predictor)
