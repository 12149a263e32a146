"""What kind of field some values are, judged by how neighbours differ. No host or file records it."""

from typing import Literal, TypeAlias

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.attributes.connectivity import neighbour_pairs

Kind: TypeAlias = Literal["scalar", "phase", "vector", "line", "cross"]

_GENTLE = 0.15
"""Neighbours of a resolved scalar usually differ by less than this share of its range. In white noise it is 0.29."""
_WRAP = 0.8
"""Across a wrap, neighbours differ by the whole range less one ordinary difference, which is about `_GENTLE`."""
_STEEP = 3.0
"""Half the range in one ordinary edge is this many times `_GENTLE`."""
_FEWEST_WRAPS = 3
"""One wild value leaps to several neighbours too, but not to both ends of the range."""
_MIDDLE = 0.15
"""A phase has about half its values in the middle half of its range, and a step almost none."""

_OPPOSED = (155.0, 180.0)
_OBTUSE = (115.0, 155.0)
_SQUARE = (75.0, 105.0)
_OBLIQUE = (30.0, 60.0)
"""Ranges of the angle between neighbours, in degrees."""
_FEWEST_PAIRS = 20
"""Each zero of a vector field gives a few pairs at any angle."""
_OPPOSED_SHARE = 0.04
_SQUARE_SHARE = 0.01
"""The least shares of such pairs. Collisions of fronts oppose vectors along whole lines, so that takes more."""
_PEAK = 1.5
"""Noise spreads the angles evenly or thins them out, so a range this much denser than its neighbour is no noise."""
_ONE_LENGTH = 1.02
"""Directions that were written with three digits vary in their squared length by less than this factor."""


def kind_of(first: Floats, second: Floats, *, may_have_sign: bool = True) -> Kind:
    """From the (pairs, 1 or 3) values at neighbouring places. Pairs with a missing value are left out.

    Without `may_have_sign`, vectors are known to stand for lines or crosses, and the question is only which.
    """
    known = np.isfinite(first + second).all(axis=1)
    first, second = first[known], second[known]
    if first.shape[1] == 1:
        return "phase" if wraps(first[:, 0], second[:, 0]).any() else "scalar"

    # Pairs count by their size, so that rounding where a field vanishes is not taken for fibres.
    sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    cosines = np.einsum("ni,ni->n", first, second)[sizes > 0] / sizes[sizes > 0]
    sizes = sizes[sizes > 0]
    angles = np.degrees(np.arccos(cosines.clip(-1, 1)))

    def within(bounds: tuple[float, float]) -> Bools:
        return (angles > bounds[0]) & (angles <= bounds[1])

    def is_common(bounds: tuple[float, float], share: float) -> bool:
        return within(bounds).sum() >= _FEWEST_PAIRS and sizes[within(bounds)].sum() > share * sizes.sum()

    def density(low: float, high: float) -> float:
        return sizes[within((low, high))].sum() / (high - low)

    if may_have_sign:
        if not is_common(_OPPOSED, _OPPOSED_SHARE):
            return "vector"
        # Noise opposes neighbours too, but it makes as many obtuse angles, and varies the length.
        shortest, longest = np.quantile(sizes, [0.05, 0.95])
        if density(*_OPPOSED) <= _PEAK * density(*_OBTUSE) and longest > _ONE_LENGTH * shortest:
            return "vector"
    # A cross jumps by a right angle wherever another arm was taken. An oblique line lies at an angle or its supplement.
    oblique = density(*_OBLIQUE) + density(180 - _OBLIQUE[1], 180 - _OBLIQUE[0])
    return "cross" if is_common(_SQUARE, _SQUARE_SHARE) and density(*_SQUARE) > _PEAK * oblique else "line"


def kind_on(faces: Ints, on: Location, values: Floats, *, may_have_sign: bool = True) -> Kind:
    """`kind_of` an attribute of a mesh."""
    first, second = np.asarray(values, float).reshape(len(values), -1)[neighbour_pairs(faces, on).T]
    with np.errstate(invalid="ignore", over="ignore"):
        return kind_of(first, second, may_have_sign=may_have_sign)


def wraps(first: Floats, second: Floats) -> Bools:
    """The pairs of neighbouring scalars that lie on the two sides of a phase's wrap: none, unless it is a phase.

    A phase runs smoothly through its whole range, and leaps from the top of it to the bottom along some lines.
    """
    leaps = _leaps(first, second, _WRAP)
    # A wave that the samples barely resolve leaps too, but more often by only half its range than by all of it.
    if leaps.sum() < _FEWEST_WRAPS or 2 * leaps.sum() < _leaps(first, second, 0.5).sum():
        return np.zeros(len(first), bool)
    low, high = min(first.min(), second.min()), max(first.max(), second.max())
    in_middle = np.abs(first - (low + high) / 2) < (high - low) / 4
    return leaps & (in_middle.mean() >= _MIDDLE)


def faces_at_jumps(faces: Ints, on: Location, scalars: Floats, places: Floats | None = None) -> Bools:
    """The faces at which an otherwise gentle scalar leaps by over half its range, at a wrap or at a step.

    With the values' `places`, a leap must also be steep, as a rise along a CAD part's long edge is not.
    """
    pairs = neighbour_pairs(faces, on)
    first, second = pairs[np.isfinite(scalars)[pairs].all(axis=1)].T
    leaps = _leaps(scalars[first], scalars[second], 0.5)
    if places is not None and leaps.any():
        lengths = np.linalg.norm(places[first] - places[second], axis=1)
        slopes = np.abs(scalars[first] - scalars[second]) / np.fmax(lengths, 1e-150)
        leaps &= slopes > _STEEP * np.quantile(slopes, 0.8)  # most edges may be level, as round a shaft
    marked = np.zeros(len(scalars), bool)
    marked[first[leaps]] = marked[second[leaps]] = True
    if on == "faces":  # their fit draws on every face round each corner
        return np.isin(faces, faces[marked]).sum(axis=1) > 0
    return marked[faces].sum(axis=1) > 1


def _leaps(first: Floats, second: Floats, share: float) -> Bools:
    """The pairs that differ by over a share of the range, in a scalar that is gentle elsewhere."""
    if not len(first):
        return np.zeros(0, bool)
    differences = np.abs(first - second)
    span = max(first.max(), second.max()) - min(first.min(), second.min())
    leaps = differences > share * span
    return leaps & (np.median(differences) <= _GENTLE * span) if leaps.any() else leaps
