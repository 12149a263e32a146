"""Uncertainty as random draws of a field's error, which any operation can carry by doing itself to each."""

import zlib

import numpy as np
from scipy.linalg import polar

from mmf_plugin.arrays import Floats
from mmf_plugin.core.domain import Domain
from mmf_plugin.model.noise import denoising
from mmf_plugin.model.quantity import Deviations
from mmf_plugin.model.samples import Samples

DRAWS = 8
"""Each gives a variance at every vertex, and the mean over a few edges round it then has dozens of samples."""


def made_independent(draws: Floats, table: Floats) -> Floats:
    """(draws, steps, ...) draws from a fixed seed, as those of this very (rows, steps, components) table.

    Each step's draws are mixed by a rotation that its own values choose, which keeps their mean square. So two fields
    or two steps have unrelated errors, and their difference is uncertain, while f - f has no error.
    """
    mixed = np.empty_like(draws)
    for step in range(table.shape[1]):
        random = np.random.default_rng(zlib.crc32(table[:, step].tobytes()))
        rotation, _ = polar(random.normal(size=(len(draws), len(draws))))
        mixed[:, step] = np.tensordot(rotation, draws[:, step], 1)
    return mixed


def left_by_smoothing(domain: Domain, samples: Samples) -> Floats:
    """The `Deviations` of samples after smoothing="auto"."""
    leftovers = denoising.at_best(domain, samples, DRAWS).leftovers
    if samples.on == "faces":
        leftovers = np.array([domain.geometry.guard.round_charts(draw) for draw in leftovers])
    draws = np.array([domain.numbering.at_vertices(samples.holding(draw).values) for draw in leftovers])
    return made_independent(draws, samples.table)


def summed(first: Deviations | None, second: Deviations | None) -> Deviations | None:
    """Those of two errors in one field."""
    if first is None or second is None:
        return first or second
    return lambda: first() + second()
