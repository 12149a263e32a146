"""The chart of an energy spectrum, which has no field on the mesh to show."""

import numpy as np

from mmf_plugin.filters.operators.diffusion import Spectrum
from mmf_plugin.viewer.figures.tiles import BLUE, RED, Chart

_DECADES = 6
"""Energy that is this far below the greatest is a thousandth of the flow, which discretisation error can give."""
_MOST_TICKS = 5


def spectrum_chart(spectrum: Spectrum, step: int) -> Chart:
    """Each part's energy against the scale, on logarithmic axes that serve all the steps of a series.

    The scale 0, which has no logarithm, stands at half the next one.
    """
    scales, columns = np.unique(spectrum.scales, return_index=True)
    least = min(scales[scales > 0], default=1)
    x = np.log(np.maximum(scales, least / 2))
    x = (x - x[0]) / (np.ptp(x) or 1)
    x_ticks = [(x[0], f"{scales[0]:.3g}")]
    for along, scale in zip(x, scales, strict=True):
        if along - x_ticks[-1][0] > 1 / _MOST_TICKS:
            x_ticks.append((along, f"{scale:.3g}"))

    energies = np.array([np.atleast_2d(spectrum.irrotational), np.atleast_2d(spectrum.incompressible)])[..., columns]
    decades = np.log10(np.where(energies > 0, energies, np.nan))
    known = decades[np.isfinite(decades)] if (energies > 0).any() else np.zeros(1)
    high = int(np.floor(known.max())) + 1
    low = int(np.floor(known[known >= high - _DECADES].min()))
    y = np.where(decades >= low, (decades - low) / (high - low), np.nan)[:, min(step, energies.shape[1] - 1)]
    y_ticks = [((decade - low) / (high - low), f"{10.0**decade:.3g}") for decade in range(low, high + 1)]

    legend = {"irrotational": RED, "incompressible": BLUE}
    curves = {name: np.stack([x, part], axis=1) for name, part in zip(legend, y, strict=True)}
    return Chart(curves, legend, x_ticks, y_ticks, "Scale (full width at half maximum)")
