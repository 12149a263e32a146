"""A trend for scalars whose slope is of nearly even steepness, as distances and activation times are.

Such a field has cones at its sources and ridges where fronts meet, which a Gaussian prior rounds off. Its gradient
turns abruptly there, but keeps its length. So two moves take turns, starting from the regression's estimate u:

1. Keep the direction of grad u, give it the mean steepness c of its neighbourhood, and integrate that into a trend t:
   (K + kappa^2 M) (t - u) = -div((c / |grad u| - 1) grad u). This is a local form of the last step of the heat
   method (Crane, Weischedel and Wardetzky, 2013).
2. Regress on what the trend leaves of the samples, and add the result to the trend for the next u.

Nothing says beforehand that a field is of this kind. The same rounds are therefore run with samples held out, and
they go on only while those are predicted better. Any other field keeps the plain regression.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.making.matern import Matern
from mmf_plugin.core.making.observations import Observations
from mmf_plugin.core.making.posterior import Posterior
from mmf_plugin.core.runtime.threads import each

SMOOTHEST = 3
"""A field whose prior has a higher power than this has no cones or ridges."""
FEWEST_SAMPLES = 32
FOLDS = 8
ENOUGH_HELD_OUT = 600
"""Further folds are not tried once this many samples have been held out."""
REACH = 2.0
"""The steepness is averaged over this many spacings of the samples."""
RELAXATION = 1.5
"""The first move is overdone by this factor, which saves rounds. It is stable below 2."""
REMAINDER = 1 / 16
"""The prior variance of what the trend leaves, as a share of the whole field's."""
MOST_ROUNDS = 8
LEAST_VARIANCE = 0.4
"""The held-out samples are never trusted to lower the error's variance to less than this share."""


@dataclass(frozen=True)
class _Trend:
    """The trend of one column, and the mean square errors at the held-out samples without and with it."""

    nodes: Floats
    error_before: float
    error_after: float


class Fronts:
    """A posterior's estimate, improved in each column of the observed values for which a trend is borne out."""

    def __init__(self, posterior: Posterior, observations: Observations, may_be_front: bool) -> None:
        self._plain = posterior
        self._rows = observations.rows
        self._trends: dict[int, _Trend] = {}
        if may_be_front and posterior.prior.power <= SMOOTHEST and posterior.pools.shape[0] >= FEWEST_SAMPLES:
            self._remainder = posterior.scaled(REMAINDER)
            search = _Search(posterior, self._remainder, observations)
            found = each(search.trend, list((posterior.pools @ observations.values).T))
            self._trends = {column: trend for column, trend in enumerate(found) if trend is not None}

    def estimate(self, values: np.ndarray) -> np.ndarray:
        """(nodes, columns): the field, given (samples, columns) values that are close to the observed ones."""
        if not self._trends:
            return self._plain.estimate(values)
        has_trend = np.isin(np.arange(values.shape[1]), list(self._trends))
        trends = np.column_stack([trend.nodes for trend in self._trends.values()])
        nodes = np.empty((len(trends), values.shape[1]))
        nodes[:, has_trend] = trends + self._remainder.estimate(values[:, has_trend] - self._rows @ trends)
        if not has_trend.all():
            nodes[:, ~has_trend] = self._plain.estimate(values[:, ~has_trend])
        return nodes

    def error_factors(self, variance: Floats) -> dict[int, Floats]:
        """For each column with a trend, the factor on the standard error at nodes with this plain variance.

        The held-out samples vouch only for places like their own, so the factor tends to 1 far from all samples.
        """
        factors = {}
        for column, trend in self._trends.items():
            saved = 1 - max(trend.error_after / trend.error_before, LEAST_VARIANCE)
            vouched = np.minimum(2 * trend.error_before / np.maximum(variance, 1e-300), 1)
            factors[column] = np.sqrt(1 - saved * vouched)
        return factors


class _Search:
    """The rounds, run at once on one field for each fold of held-out pools and a last one that has them all."""

    def __init__(self, plain: Posterior, remainder: Posterior, observations: Observations) -> None:
        count = plain.pools.shape[0]
        folds = np.array_split(np.random.default_rng(0).permutation(count), FOLDS)
        folds = folds[: -(-ENOUGH_HELD_OUT // len(folds[0]))]
        self._held_out: tuple[Ints, Ints] = (
            np.concatenate(folds),
            np.repeat(np.arange(len(folds)), [len(fold) for fold in folds]),
        )
        """Each held-out pool, and the field that does without it."""
        self._field_count = len(folds) + 1
        self._plain, self._remainder = each(lambda posterior: posterior.without(folds), [plain, remainder])
        self._rows = plain.pools @ observations.rows
        self._evening = _Evening(observations, count, plain.prior.matern.order)
        balance = plain.prior.balance
        self._noise = balance.ratio * balance.amplitude * np.mean(1 / np.diff(plain.pools.indptr)[self._held_out[0]])

    def trend(self, values: Floats) -> _Trend | None:
        """The trend for the pools' values, or None unless it gains more than the standard error of that gain."""
        table = np.repeat(values[:, None], self._field_count, axis=1)
        fields = self._plain(table)
        before = (table - self._rows @ fields)[self._held_out] ** 2
        after = before
        best = fields
        for _ in range(MOST_ROUNDS):
            trends = self._evening.evened(fields)
            fields = trends + self._remainder(table - self._rows @ trends)
            squares = (table - self._rows @ fields)[self._held_out] ** 2
            if not squares.mean() < after.mean():
                break
            after = squares
            best = trends
        gains = before - after
        if gains.mean() <= gains.std() / len(gains) ** 0.5:
            return None
        error_before = max(before.mean() - self._noise, gains.mean())
        return _Trend(best[:, -1].copy(), error_before, error_before - gains.mean())


class _Evening:
    """The move that evens out the steepness of fields."""

    def __init__(self, observations: Observations, sample_count: int, order: Ints) -> None:
        laplacian = observations.laplacian
        mesh = laplacian.mesh
        corners = laplacian.corners
        is_sampled = np.isin(laplacian.piece[corners[:, 0]], observations.piece)
        spacing = np.sqrt(mesh.areas[is_sampled].sum() / sample_count)
        self._local = Matern(laplacian, 1 / (REACH * spacing), order)

        def by_face(entries: np.ndarray) -> sparse.csr_array:
            starts = np.arange(0, corners.size + 1, 3)
            return sparse.csr_array((entries.ravel(), corners.ravel(), starts), (len(corners), len(laplacian.mass)))

        # Each face is laid in the complex plane. A corner's hat function then has the gradient
        # i (the opposite edge) / (2 area), and the common factor i can be left out.
        second = mesh.lengths[:, 0]
        third = mesh.lengths[:, 2] * np.exp(1j * mesh.angles[:, 0])
        opposite = np.column_stack([third - second, -third, second])
        self._gradient = by_face(opposite / (2 * mesh.areas[:, None]))
        self._divergence = by_face(opposite.conj() / 2).T
        """The integral of a vector in each face against the gradient of each node's hat function."""
        self._face_mean = by_face(np.full(corners.shape, 1 / 3))
        self._integral = by_face(np.repeat(mesh.areas / 3, 3)).T
        self._weight = np.maximum(self._nearby(np.ones((len(corners), 1))), 1e-300)

    def evened(self, fields: Floats) -> Floats:
        """The trends t of (nodes, columns) fields u."""
        gradients = self._gradient @ fields
        steepness = np.abs(gradients)
        wanted = self._nearby(steepness) / self._weight
        change = gradients * ((wanted - steepness) / np.maximum(steepness, 1e-12 * self._local.kappa))
        return fields + RELAXATION / self._local.kappa**2 * self._local.times((self._divergence @ change).real, 1)

    def _nearby(self, values: Floats) -> Floats:
        """(faces, columns) values summed over each face's neighbourhood, with weights that fall with the distance."""
        return self._face_mean @ self._local.times(self._integral @ values, 1)
