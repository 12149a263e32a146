"""Vectors that stick out of the surface, or have no sign."""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.attributes.line_fields import pairs_lack_sign
from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import warn
from mmf_plugin.hosts import turning
from mmf_plugin.model.doubts.neighbours import neighbouring_samples
from mmf_plugin.model.fitting import Samples
from mmf_plugin.model.values import Values

MOSTLY = 0.5
_MOST_PAIRS = 6_000
_MOST_FACES = 4_000
"""A question about the whole field is settled by about this many pairs of neighbours, or faces."""


def rough_normal_share(domain: Domain, samples: Samples) -> Floats:
    """(steps,): the share of the energy that is normal to the surface, from a quick look at some of the samples."""
    mesh = domain.mesh
    charts = domain.geometry.charts
    faces = slice(None, None, len(mesh.faces) // _MOST_FACES + 1)
    rows = faces if samples.on == "faces" else charts.of_corner[faces, 0]
    normals = mesh.normals[rows] if samples.on == "faces" else charts.axes[rows, 2]
    vectors = np.nan_to_num(samples.table[rows])
    normal = mesh.areas[faces] @ np.einsum("fti,fi->ft", vectors, normals) ** 2
    whole = mesh.areas[faces] @ np.einsum("fti,fti->ft", vectors, vectors)
    return normal / np.where(whole > 0, whole, 1)


def about_turning(domain: Domain, values: Values, share: Floats) -> None:
    """Warn if the vectors stick out of the surface because it was turned without them."""
    if share.max() > turning.NOTICEABLE_SHARE:
        origin = domain.mesh.origin
        turning.warn_if_left_behind(origin.vertices, origin.faces, values.on, values.table[:, share.argmax()])


def about_normal_part(share: Floats) -> None:
    """Warn if, in some step, most of a vector field's energy is normal to the surface."""
    if share.max() > MOSTLY:
        warn(
            f"The field is mostly normal to the surface: {share.max():.0%} of its energy was removed, and only "
            "the tangent part is analysed. Check that it is the right attribute and in the mesh's axes"
        )


def about_sign(domain: Domain, samples: Samples) -> None:
    """Warn if vectors lie along their neighbours but point either way, as fibres and principal directions do."""
    first, second = np.nan_to_num(samples.table[neighbouring_samples(domain, samples.on, _MOST_PAIRS), 0])
    if pairs_lack_sign(first, second):
        opposed = (np.einsum("ni,ni->n", first, second) < 0).mean()
        warn_of_line_field(
            f"Neighbouring vectors oppose each other across {opposed:.0%} of the edges, so this looks like a line "
            "field, with no consistent sign"
        )


def warn_of_line_field(reason: str) -> None:
    """Point a filter that needs a sign to those that do not."""
    warn(
        f"{reason}. Its div, curl and decomposition mean nothing: use splay_and_bend, or pass symmetry=2 (4 for a "
        "cross field) to critical_points, streamlines or smooth_field"
    )
