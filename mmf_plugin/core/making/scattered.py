"""From samples at scattered points of the curved surface to polynomials on it, with a standard error.

The regression works on the vertices, and sees a sample as the linear interpolant in its face. The polynomials are
fitted to its estimate like any vertex data. What the two differ by at the samples is then taken off the samples,
and the regression is repeated, so that it is the polynomials that agree with them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.calculus import symmetric
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import evaluate, polynomial
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.making.fronts import Fronts
from mmf_plugin.core.making.laplacian import Laplacian
from mmf_plugin.core.making.observations import Observations
from mmf_plugin.core.making.posterior import Posterior
from mmf_plugin.core.making.priors import CLEAR, MOST_COLUMNS, Prior, choose_prior
from mmf_plugin.core.runtime.threads import serial_blas

MOST_CORRECTIONS = 3
NEGLIGIBLE = 0.1
"""A correction to the samples below this share of their noise is not made."""
EXACT = 1e-7
"""Samples without noise are met closely enough at this share of their variation."""


@dataclass(frozen=True)
class Interpolation:
    """A field made from samples. Directions are held as the tensors of `calculus.symmetric`."""

    nodes: Floats
    """(components, steps, faces, nodes), and zero on a piece without samples."""
    errors: Floats
    """(steps, vertices): the RMS of the error in all of a step's columns together. NaN where there are no samples."""
    noise: float
    """The RMS of the noise in one real or complex value."""
    length_scale: float
    forced: Floats
    """For each sample without noise, the most that its own face had to be bent to meet it, over the samples' size."""
    deviations: Callable[[int], Floats]
    """Gives (count, steps, charts, components) random fields that are distributed as the error is."""


class Scattered:
    """Points of the repaired faces at which a field of one symmetry is sampled. Scalars have symmetry 0."""

    def __init__(self, geometry: Geometry, laplacian: Laplacian, faces: Ints, barycentric: Floats) -> None:
        self._geometry = geometry
        self._laplacian = laplacian
        self._symmetry = laplacian.symmetry
        normals = evaluate(geometry, lambda points: points.normal, faces, barycentric)[:, 0]
        rows = laplacian.at_points(faces, barycentric, normals)
        self._places = Observations(
            laplacian, faces, barycentric, normals.T, rows, np.empty((len(faces), 0)), np.ones(len(faces))
        )

    def interpolate(
        self, table: Floats, sample_noise: Floats | None, length_scale: float | None, stretch: Floats | None
    ) -> Interpolation:
        """Regress on (samples, steps, components) scalars or tensors, in which NaN marks a missing sample.

        One prior and one noise serve for all the steps. They come from the largest group with the same samples.
        The surface's lengths are multiplied by `stretch` at each vertex, if that makes the samples clearly likelier.
        """
        noise = None if sample_noise is None else float(np.sqrt(np.mean(sample_noise**2)))
        places = (
            replace(self._places, noisiness=(sample_noise / noise) ** 2)
            if sample_noise is not None and noise
            else self._places
        )
        values = self._numbers(table.T, places)
        groups = _groups(~np.isnan(values).any(axis=2))
        centre = np.zeros(values.shape[1:]) if self._symmetry else np.nanmean(values, axis=0)
        size = max(np.sqrt(np.nanmean(np.abs(values - centre) ** 2)), noise or 0) or 1.0
        scaled = (values - centre) / size
        variance = None if noise is None else (noise / size) ** 2

        def observed(known: Bools, steps: Ints) -> Observations:
            return replace(places[known], values=scaled[known][:, steps].reshape(known.sum(), -1))

        geometry = self._geometry
        components = table.shape[2]
        nodes = np.empty((components, values.shape[1], *geometry.nodes.shape[1:]))
        errors = np.empty((values.shape[1], len(geometry.mesh.points)))
        forced = np.zeros(len(values))
        with serial_blas():
            known, steps = groups[0]
            typical = observed(known, steps[:: -(-len(steps) * values.shape[2] // MOST_COLUMNS)])
            prior = choose_prior(typical, variance, length_scale)
            if stretch is not None:
                stretched = replace(typical, laplacian=self._laplacian.stretched(stretch))
                if (other := choose_prior(stretched, variance, length_scale)).cost < prior.cost - CLEAR:
                    typical, prior, places = stretched, other, replace(places, laplacian=stretched.laplacian)
            first = Posterior(typical, prior, variance, rebalance=True)

        def posterior_of(group: int) -> Posterior:
            return Posterior(observed(*groups[group]), first.prior, variance, rebalance=False) if group else first

        error_factors: dict[int, Floats] = {}  # by step, at the nodes
        with serial_blas():
            for group, (known, steps) in enumerate(groups):
                posterior = posterior_of(group)
                observations = observed(known, steps)
                fronts = Fronts(posterior, observations, may_be_front=components == 1)
                fitted, bent = self._fit(fronts, first.prior, observations, len(steps), exact=noise == 0)
                nodes[:, steps] = fitted
                forced[known] = np.maximum(forced[known], bent)
                sampled = np.isin(self._laplacian.piece, observations.piece)
                squares = np.where(sampled, posterior.variance() * values.shape[2], np.nan)
                errors[steps] = size * np.sqrt(squares[self._laplacian.node_of_vertex])
                error_factors |= {steps[column]: factor for column, factor in fronts.error_factors(squares).items()}
        for step, factor in error_factors.items():
            errors[step] *= factor[self._laplacian.node_of_vertex]
        nodes *= size
        if not self._symmetry:
            nodes += centre.T[:, :, None, None]

        def deviations(count: int) -> Floats:
            fields = np.empty((count, values.shape[1], len(geometry.charts), components))
            with serial_blas():
                for group, (_, steps) in enumerate(groups):
                    drawn = self._at_charts(posterior_of(group).deviations(count * values.shape[2]), count)
                    fields[:, steps] = size * drawn.swapaxes(0, 1)[:, None]
            for step, factor in error_factors.items():
                fields[:, step] *= self._laplacian.to_charts @ factor[:, None]
            return fields

        prior = first.prior
        found = size * (prior.balance.ratio * prior.balance.amplitude) ** 0.5
        return Interpolation(nodes, errors, float(found), prior.length_scale, forced, deviations)

    def _fit(
        self, fronts: Fronts, prior: Prior, observations: Observations, steps: int, exact: bool
    ) -> tuple[Floats, Floats]:
        """The polynomials of one group of steps, and how far they were bent at each sample to pass through it."""
        balance = prior.balance
        tolerance = EXACT if exact else NEGLIGIBLE * (balance.ratio * balance.amplitude) ** 0.5
        given = observations.values
        targets = given
        least = np.inf
        for _ in range(1 + MOST_CORRECTIONS):
            estimate = fronts.estimate(targets)
            samples = self._at_charts(estimate, steps)
            trial = reconstruction.reconstruct(self._geometry, samples, "vertices").nodes
            found = evaluate(self._geometry, polynomial(trial), observations.faces, observations.barycentric)
            found = self._numbers(found, observations).reshape(given.shape)
            # Noisy samples are corrected for the linear interpolant only, and exact ones for all that is missed.
            change = given - found + (0 if exact else observations.rows @ estimate - targets)
            size = np.sqrt(np.mean(np.abs(change) ** 2))
            if size >= least:
                break
            nodes, missed, least = trial, given - found, size
            if size < tolerance:
                break
            targets = targets + change
        if not exact:
            return nodes, np.zeros(len(given))
        tensors = self._components(missed, observations.normals.T, steps)
        return nodes + self._bends(observations, tensors), np.abs(missed).max(axis=1)

    def _bends(self, observations: Observations, missed: Floats) -> Floats:
        """The continuous polynomials of least nodal values that have the (samples, steps, components) values.

        A little damping, taken back step by step, leaves samples that contradict each other at their mean.
        """
        space = NodalSpace(self._geometry)
        sampling = space.sampling(observations.faces, observations.barycentric)
        solve = factorised(sampling @ sampling.T + 1e-7 * sparse.eye_array(len(missed))).solve
        wanted = missed.reshape(len(missed), -1)
        bends = np.zeros((space.count, wanted.shape[1]))
        for _ in range(3):
            bends += sampling.T @ solve(wanted - sampling @ bends)
        return bends.reshape(-1, *missed.shape[1:]).T[..., space.numbers]

    def _at_charts(self, estimate: np.ndarray, steps: int) -> Floats:
        """(nodes, columns) values as the (charts, steps, components) samples that `reconstruct` takes."""
        return self._components(self._laplacian.to_charts @ estimate, self._laplacian.chart_normals, steps)

    def _components(self, numbers: np.ndarray, normals: Floats, steps: int) -> Floats:
        """(n, columns) numbers, in the frames of (3, n) normals, as (n, steps, components) in world axes."""
        if not self._symmetry:
            return numbers.reshape(len(numbers), steps, -1)
        e1, e2 = symmetric.tangent_frame(normals[:, None])
        return np.ascontiguousarray(symmetric.from_frame(numbers.T.real, numbers.T.imag, e1, e2, self._symmetry).T)

    def _numbers(self, components: Floats, places: Observations) -> np.ndarray:
        """(components, steps, samples) in world axes as (samples, steps, columns) numbers in the samples' frames."""
        if not self._symmetry:
            return components.T
        e1, e2 = symmetric.tangent_frame(places.normals.T[:, None])
        real, imaginary = symmetric.in_frame(components, e1, e2, self._symmetry)
        return (real + 1j * imaginary).T[:, :, None]


def _groups(known: Bools) -> list[tuple[Bools, Ints]]:
    """The samples and the steps of each group of steps that have the same samples, the most informative first."""
    patterns, label = np.unique(known, axis=1, return_inverse=True)
    groups = [(pattern, np.flatnonzero(label.ravel() == index)) for index, pattern in enumerate(patterns.T)]
    return sorted(groups, key=lambda group: -group[0].sum() * len(group[1]) ** 0.5)
