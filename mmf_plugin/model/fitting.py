"""The step from samples to a quantity: the one place that chooses how a field is fitted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.points import polynomial
from mmf_plugin.core.curved.reconstruction import Reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import warn
from mmf_plugin.model.options import FieldOptions
from mmf_plugin.model.quantity import Quantity


@dataclass(frozen=True)
class Samples:
    """A field's values in the repaired mesh's numbering."""

    table: Floats
    """(charts or repaired faces, steps, components), with NaN for what is missing."""
    on: Location
    is_series: bool
    is_scalar: bool


@dataclass(frozen=True)
class Fit:
    """A fitted field, and what the fit found out on the way."""

    quantity: Quantity
    reconstruction: Reconstruction
    report: dict[str, Any] = field(default_factory=dict)
    """What a result's summary says about it."""


def fit(domain: Domain, samples: Samples, options: FieldOptions) -> Fit:
    """Polynomials through the samples or, with `smoothing`, near them."""
    if options.smoothing == "auto":
        raise NotImplementedError("smoothing")
    radius = options.smoothing or 0.0
    if radius and radius < (edge := np.median(domain.mesh.lengths)):
        warn(
            f"smoothing={radius:g} is shorter than an edge ({edge:.3g}), so it removes next to no noise. It is a "
            "radius in the mesh's units; start from five to ten edge lengths"
        )
    table = _directions(domain, samples) if options.normalize else samples.table
    fitted = reconstruction.reconstruct(domain.geometry, table, samples.on, radius, options.period or 0.0)
    quantity = Quantity(
        domain,
        polynomial(fitted.nodes[0] if samples.is_scalar else fitted.nodes),
        steps=table.shape[1] if samples.is_series else None,
        gaps=fitted.gaps,
        continuous=True,
        period=options.period,
    )
    return Fit(quantity, fitted, {"field_lowered_vertices": int(fitted.lowered.sum())})


def _directions(domain: Domain, samples: Samples) -> Floats:
    """The unit vector along each sample's tangent part, or zero where it has none."""
    normals = reconstruction.sample_normals(domain.geometry, samples.on)[:, None]
    vectors = rowwise.unit(samples.table)
    tangent = vectors - (vectors * normals).sum(axis=2, keepdims=True) * normals
    return rowwise.unit(tangent * (rowwise.lengths(tangent) > 1e-9)[:, :, None])
