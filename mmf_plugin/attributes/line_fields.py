"""The one rule that tells a line field from a vector field."""

import numpy as np

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs

_OPPOSED_SHARE = 0.02


def lacks_sign(faces: Ints, on: Location, vectors: Floats) -> bool:
    """Whether vectors lie along their neighbours but point either way, as fibres do.

    Pairs count by their size, so that rounding where a field vanishes is not taken for fibres.
    """
    a, b = np.nan_to_num(vectors, posinf=0, neginf=0)[neighbour_pairs(faces, on).T]
    products, sizes = (a * b).sum(axis=1), np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    opposed, parallel = products < -0.9 * sizes, np.abs(products) > 0.8 * sizes
    return bool(sizes[opposed].sum() > _OPPOSED_SHARE * sizes.sum() and sizes[parallel].sum() > sizes.sum() / 2)
