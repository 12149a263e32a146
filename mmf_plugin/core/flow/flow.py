"""A steady vector field, as the search for zeros and the tracing of streamlines see it."""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, Points, over_faces

NEGLIGIBLE = 1e-10
"""A field counts as zero below this share of its large values."""


@dataclass(frozen=True)
class Flow:
    """A field with one frame, and the part of the surface on which it is known."""

    geometry: Geometry
    formula: Formula
    known: Bools
    """The faces that have data."""
    twin: Ints
    """The mesh's twins, with -1 along the rims of gaps too."""
    floor: float
    """The magnitude below which the field is zero."""


def make_flow(geometry: Geometry, formula: Formula, missing: Bools | None) -> Flow:
    """Size up a field whose data is missing in the given faces."""
    mesh = geometry.mesh
    known = np.ones(len(mesh.faces), bool) if missing is None else ~missing
    twin = np.where(np.repeat(known, 3) & known[mesh.twin // 3], mesh.twin, -1)

    def magnitudes(points: Points) -> Floats:
        return np.abs(formula(points)).max(axis=(0, 1, 3))

    sizes = np.concatenate(over_faces(geometry, reference.quadrature(2)[0], magnitudes))
    sizes = sizes[known & (sizes > 0)]
    large = float(np.quantile(sizes, 0.99)) if len(sizes) else 1.0  # not the largest, which may be at a pole
    return Flow(geometry, formula, known, twin, NEGLIGIBLE * large)
