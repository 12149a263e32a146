"""The step from samples to a quantity: the one place that chooses how a field is fitted."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.points import sample_normals
from mmf_plugin.core.curved.reconstruction import Reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.errors import warn
from mmf_plugin.model.noise import denoising, fairing
from mmf_plugin.model.options import FieldOptions, is_unasked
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
    samples: Samples
    """The values that the polynomials pass through."""
    noise: float = 0.0
    """The standard deviation of the noise that was found in the given samples."""
    radius: float = 0.0
    """The radius of the smoothing."""
    wild: int = 0
    """How many values were set aside."""
    is_noisy: bool = False
    """Whether noise that dominates derivatives was left in."""


def fit(domain: Domain, samples: Samples, options: FieldOptions) -> Fit:
    """Polynomials through the samples or, with `smoothing`, through what is left when their noise is removed."""
    # What looks like noise in vectors of any sign has a warning and a remedy of its own.
    has_no_sign = partial(denoising.lacks_sign, domain, samples.table, samples.on)
    if not options.smoothing or (is_unasked(options.smoothing) and has_no_sign()):
        fitted = through(domain, samples, options)
        found = denoising.spot_check(domain, samples.table, samples.on, options.period)
        is_noisy = denoising.is_harmful(found)
        is_news = is_noisy and options.smoothing is None and not has_no_sign()
        denoising.warn_of_noise(domain, found if is_news else None)
        return replace(fitted, noise=found.size, is_noisy=is_noisy)

    denoising.warn_of_noise(domain, None)
    radius = None if options.smoothing == "auto" else options.smoothing
    for note in fairing.too_short("smoothing", radius, domain.mesh):
        warn(note)
    if radius and options.normalize:  # a radius smooths the directions; "auto" finds the noise in the vectors
        samples = replace(samples, table=directions(domain, samples.table, samples.on))
        options = replace(options, normalize=False)
    if radius:
        smooth = denoising.at_radius(domain, samples.table, samples.on, radius, options.period)
    else:
        least = denoising.NEGLIGIBLE_SLOPE * is_unasked(options.smoothing)
        smooth = denoising.at_best(domain, samples.table, samples.on, options.period, least=least)
    if is_unasked(options.smoothing):
        denoising.warn_of_change(smooth)
    fitted = through(domain, replace(samples, table=smooth.table), options)
    return replace(fitted, noise=smooth.noise, radius=smooth.radius, wild=smooth.wild)


def through(domain: Domain, samples: Samples, options: FieldOptions) -> Fit:
    """Polynomials through the samples as they are, whatever `options.smoothing` says."""
    table = directions(domain, samples.table, samples.on) if options.normalize else samples.table
    fitted = reconstruction.reconstruct(domain.geometry, table, samples.on, period=options.period or 0.0)

    @cache
    def at_charts() -> Floats:
        values = table if samples.on == "vertices" else fitted.at_charts()
        return values[:, :, 0].T if samples.is_scalar else values.swapaxes(0, 1)

    quantity = Quantity(
        domain,
        fitted.formula(samples.is_scalar),
        steps=table.shape[1] if samples.is_series else None,
        gaps=fitted.gaps,
        continuous=True,
        at_charts=at_charts,
        period=options.period,
    )
    return Fit(quantity, fitted, replace(samples, table=table))


def report(domain: Domain, fitted: Fit | None = None, results: Iterable[Quantity] = ()) -> dict[str, Any]:
    """What a result's summary says about its field, which has no fit if it is a function or an earlier result."""
    lowered = fitted.reconstruction.lowered if fitted else np.zeros(len(domain.mesh.points), bool)
    for result in results:
        if result.slopes is not None:
            lowered[domain.geometry.charts.vertex[result.slopes.lowered_share.any(axis=1)]] = True
    return {
        "field_lowered_vertices": int(lowered.sum()),
        "field_noise": fitted.noise if fitted else 0.0,
        "smoothing": fitted.radius if fitted else 0.0,
        "wild_values": fitted.wild if fitted else 0,
        **fairing.report(domain),
    }


def directions(domain: Domain, table: Floats, on: Location) -> Floats:
    """The unit vector along each sample's tangent part, or zero where it has none."""
    normals = sample_normals(domain.geometry, on)[:, None]
    vectors = rowwise.unit(table)
    tangent = vectors - (vectors * normals).sum(axis=2, keepdims=True) * normals
    return rowwise.unit(tangent * (rowwise.lengths(tangent) > 1e-9)[:, :, None])
