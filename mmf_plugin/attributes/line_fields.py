"""The one rule that tells a line or cross field, such as fibres or principal directions, from a vector field."""

import numpy as np

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs

_OPPOSED = (155.0, 180.0)
_OBTUSE = (115.0, 155.0)
"""Ranges of the angle between neighbours, in degrees."""
_LEAST_PAIRS = 20
_LEAST_SHARE = 0.04
_PEAK = 1.5


def lacks_sign(faces: Ints, on: Location, vectors: Floats) -> bool:
    """Whether the vectors on a mesh's vertices or faces point either way along their direction."""
    return pairs_lack_sign(*np.nan_to_num(vectors, posinf=0, neginf=0)[neighbour_pairs(faces, on).T])


def pairs_lack_sign(first: Floats, second: Floats) -> bool:
    """The rule itself, on the (pairs, 3) vectors at neighbouring vertices or faces.

    A vector field opposes its neighbour only at its zeros and jumps, so a noticeable share of opposed pairs is
    needed. Noise gives that too, but spreads the angles evenly and varies the length. So either opposed pairs must
    stand out from merely obtuse ones, or all the vectors must have one length, as directions do. Pairs count by
    their size, so that rounding where a field vanishes is not taken for fibres.
    """
    sizes = np.sqrt(np.einsum("ni,ni->n", first, first)) * np.sqrt(np.einsum("ni,ni->n", second, second))
    products = np.einsum("ni,ni->n", first, second)
    opposed = products < np.cos(np.radians(_OPPOSED[0])) * sizes
    if opposed.sum() < _LEAST_PAIRS or sizes[opposed].sum() <= _LEAST_SHARE * sizes.sum():
        return False
    obtuse = (products < np.cos(np.radians(_OBTUSE[0])) * sizes) & ~opposed
    stands_out = sizes[opposed].sum() / np.ptp(_OPPOSED) > _PEAK * sizes[obtuse].sum() / np.ptp(_OBTUSE)
    shortest, longest = np.quantile(sizes[sizes > 0], [0.05, 0.95])
    return bool(stands_out or longest < 1.02 * shortest)
