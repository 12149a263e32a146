"""The step from samples to a quantity: the one place that chooses how a field is fitted."""

from dataclasses import dataclass, replace
from typing import Any

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.reconstruction import Reconstruction
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.runtime.threads import meanwhile
from mmf_plugin.errors import warn
from mmf_plugin.model.noise import denoising, fairing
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
    samples: Samples
    """The values that the polynomials pass through."""
    noise: float = 0.0
    """The standard deviation of the noise that was found in the given samples."""
    radius: float = 0.0
    """The radius of the smoothing."""
    is_noisy: bool = False
    """Whether noise that dominates derivatives was left in."""

    @property
    def report(self) -> dict[str, Any]:
        """What a result's summary says about it."""
        return report(self.quantity.domain, self)


def fit(domain: Domain, samples: Samples, options: FieldOptions, defer: bool = False) -> Fit:
    """Polynomials through the samples or, with `smoothing`, through what is left when their noise is removed.

    With `defer`, they are not worked out until they are needed.
    """
    if not options.smoothing:
        with meanwhile(lambda: denoising.spot_check(domain, samples.table, samples.on, options.period)) as checked:
            fitted = through(domain, samples, options, defer)
        found = checked()
        is_noisy = denoising.is_harmful(found)
        is_news = is_noisy and options.smoothing is None and not denoising.lacks_sign(domain, samples.table, samples.on)
        denoising.warn_of_noise(domain, found if is_news else None)
        return replace(fitted, noise=found.size, is_noisy=is_noisy)

    denoising.warn_of_noise(domain, None)
    radius = None if options.smoothing == "auto" else options.smoothing
    for note in fairing.too_short("smoothing", radius, domain.mesh):
        warn(note)
    if radius and options.normalize:  # a radius smooths the directions; "auto" finds the noise in the vectors
        samples = replace(samples, table=_directions(domain, samples))
        options = replace(options, normalize=False)
    if radius:
        smooth = denoising.at_radius(domain, samples.table, samples.on, radius, options.period)
    else:
        smooth = denoising.at_best(domain, samples.table, samples.on, options.period)
    fitted = through(domain, replace(samples, table=smooth.table), options, defer)
    return replace(fitted, noise=smooth.noise, radius=smooth.radius)


def through(domain: Domain, samples: Samples, options: FieldOptions, defer: bool = False) -> Fit:
    """Polynomials through the samples as they are, whatever `options.smoothing` says."""
    table = _directions(domain, samples) if options.normalize else samples.table
    fitted = reconstruction.reconstruct(domain.geometry, table, samples.on, period=options.period or 0.0, defer=defer)
    quantity = Quantity(
        domain,
        fitted.formula(samples.is_scalar),
        steps=table.shape[1] if samples.is_series else None,
        gaps=fitted.gaps,
        continuous=True,
        period=options.period,
    )
    return Fit(quantity, fitted, replace(samples, table=table))


def report(domain: Domain, fitted: Fit | None = None) -> dict[str, Any]:
    """What a result's summary says about its field, which has no fit if it is a function or an earlier result."""
    return {
        "field_lowered_vertices": int(fitted.reconstruction.lowered.sum()) if fitted else 0,
        "field_noise": fitted.noise if fitted else 0.0,
        "smoothing": fitted.radius if fitted else 0.0,
        **fairing.report(domain),
    }


def _directions(domain: Domain, samples: Samples) -> Floats:
    """The unit vector along each sample's tangent part, or zero where it has none."""
    normals = reconstruction.sample_normals(domain.geometry, samples.on)[:, None]
    vectors = rowwise.unit(samples.table)
    tangent = vectors - (vectors * normals).sum(axis=2, keepdims=True) * normals
    return rowwise.unit(tangent * (rowwise.lengths(tangent) > 1e-9)[:, :, None])
