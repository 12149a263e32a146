"""Pairs of neighbouring samples, from which the doubts judge a field."""

import numpy as np

from mmf_plugin.arrays import Ints, Location
from mmf_plugin.core.domain import Domain


def neighbouring_samples(domain: Domain, on: Location, most: int) -> Ints:
    """(2, pairs): the samples at the ends, or on the sides, of about `most` evenly chosen smooth inner edges."""

    def choose() -> Ints:
        twin = domain.mesh.twin
        charts = domain.geometry.charts
        inner = np.flatnonzero((twin > np.arange(len(twin))) & ~charts.crease)
        if len(inner) > most:  # at random, since a stride could follow one direction of a grid
            inner = np.sort(np.random.default_rng(0).choice(inner, most, replace=False))
        halfedges = np.stack([inner, twin[inner]])
        return halfedges // 3 if on == "faces" else charts.of_corner.ravel()[halfedges]

    return domain.kept(("neighbouring samples", on, most), choose)
