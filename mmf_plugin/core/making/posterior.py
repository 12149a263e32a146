"""The estimate at the nodes given the samples and a prior, and random fields with the statistics of its error."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, pinvh

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.making.kriging import JITTER, Kriging
from mmf_plugin.core.making.matern import spectrum
from mmf_plugin.core.making.observations import Observations
from mmf_plugin.core.making.priors import Prior
from mmf_plugin.core.runtime.threads import each

POOLS = (320, 2500)
"""The fewest and the most observations to which many samples are pooled."""
WORK = (1e8, 2.5e8)
"""Between those limits, that count times the cost of its solves: what is always spent, and the most that is."""
POOLS_PER_MODE = 5
"""This many pools for each mode that the samples can tell lose next to nothing."""
DRAWS = (192, 1024)
"""The fewest and the most real random fields behind a standard error, which is then good to 5% or 2%."""
MOST_ITERATIONS = 60
SETTLED = 0.2
"""The iteration ends when the RMS residual is this share of the noise."""


class Posterior:
    """What one set of places says about the field. Any number of columns of values may be given there."""

    def __init__(self, observations: Observations, prior: Prior, noise: float | None, rebalance: bool) -> None:
        """With `rebalance` the prior's amplitude and noise are fitted again, to all of these samples."""
        laplacian = observations.laplacian
        self._observations = observations
        self._matern = prior.matern
        self._power = prior.power
        self._solves = laplacian.solving_cost * prior.power
        self.pools = observations.pools(self._pool_count(prior))
        """(pools, samples): the means that stand for the samples wherever a dense matrix is needed."""
        self._pooled_rows = self.pools @ observations.rows
        one_hot = sparse.csr_array((np.ones(len(laplacian.piece)), (np.arange(len(laplacian.piece)), laplacian.piece)))
        self._node_pieces = one_hot[:, observations.pieces_with_means]

        covariance = self._matern.covariances(self._pooled_rows, [prior.power])[prior.power]
        evidence = observations.evidence(self.pools, covariance, prior.matern.kappa, prior.power)
        balance = prior.balance
        if rebalance:
            refitted = evidence.balance(noise, balance.ratio)
            balance = refitted if np.isfinite(refitted.cost) else balance
        self._evidence = evidence
        self._adopt(replace(prior, balance=balance))

    def scaled(self, share: float) -> "Posterior":
        """The posterior for the same noise, and a field with this share of the prior variance."""
        balance = self.prior.balance
        balance = replace(balance, ratio=balance.ratio / share, amplitude=balance.amplitude * share)
        other = copy(self)
        other._adopt(replace(self.prior, balance=balance))
        return other

    def without(self, folds: list[Ints]) -> Callable[[Floats], Floats]:
        """The map from (pools, columns) values to estimates at the nodes, where column k ignores the pools of fold k.

        With the weights w = P y, adding -P_kk^-1 w_k to the values of a fold makes its weights zero. P_kk is singular
        if the fold holds all the samples of a piece, whose mean then stays as it was.
        """
        corrections = []
        for fold in folds:
            units = np.zeros((self.pools.shape[0], len(fold)))
            units[fold, np.arange(len(fold))] = 1
            precision = self._kriging.solve(units)[0]
            corrections.append(pinvh(precision[fold], rtol=JITTER) @ precision.T)

        def estimate(values: Floats) -> Floats:
            values = values.copy()
            for column, (fold, correction) in enumerate(zip(folds, corrections, strict=True)):
                values[fold, column] -= correction @ values[:, column]
            return self._from_pools(values)[0]

        return estimate

    def estimate(self, values: np.ndarray) -> np.ndarray:
        """(nodes, columns): the mean of the field, given (samples, columns) values."""
        if self.pools.shape[0] == len(values):
            return self._from_pools(self.pools @ values)[0]

        # Conjugate gradients on the weights that the pools cannot express, with the pools solved exactly.
        nodes, residual = self._pooled_step(values)
        direction = np.zeros_like(residual)
        previous = np.ones(values.shape[1])
        for _ in range(MOST_ITERATIONS):
            scaled = residual / self._variances[:, None]
            energy = _products(residual, scaled)
            if energy.max() <= SETTLED**2 * self.prior.balance.amplitude * len(values):
                break
            direction = scaled + direction * (energy / previous)
            previous = np.maximum(energy, 1e-300)
            field = self._matern.times(self._observations.rows.conj().T @ direction, self._power)
            explained, change = self._pooled_step(self._predicted(field, direction))
            step = energy / np.maximum(_products(direction, change), previous)
            nodes += step * (field - explained)
            residual -= step * change
        return nodes

    def deviations(self, count: int) -> np.ndarray:
        """(nodes, count): random fields that are distributed as the estimate's error is."""
        return np.hstack(each(self._errors, range(-(-count // self._matern.width))))[:, :count]

    def _errors(self, block: int) -> np.ndarray:
        """(nodes, the prior's width): the errors of the estimates of random fields from their own noisy samples."""
        random = np.random.default_rng(block)
        fields = self._matern.draw(self._power, random)
        noise = random.standard_normal((len(self._pool_variances), fields.shape[1], 2)) @ [1, 1j]
        noise = noise / 2**0.5 if np.iscomplexobj(fields) else noise.real
        samples = self._pooled_rows @ fields + np.sqrt(self._pool_variances)[:, None] * noise
        return (self._from_pools(samples)[0] - fields) * self.prior.balance.amplitude**0.5

    def variance(self) -> Floats:
        """The mean square error at each node.

        The prior's variance less the explained part would need both to more digits than can be had.
        """
        width = self._matern.width
        draws = np.clip(WORK[0] / 2 / self._solves, *DRAWS) / (2 if self._observations.laplacian.symmetry else 1)
        blocks = range(int(draws) // width)
        squares = each(lambda block: (np.abs(self._errors(block)) ** 2).mean(axis=1), blocks)
        return np.mean(squares, axis=0)

    def _adopt(self, prior: Prior) -> None:
        """Factorise for the balance that this prior has."""
        self.prior = prior
        evidence = self._evidence
        self._pool_variances = evidence.variances(prior.balance.ratio)
        self._kriging = self._factorised(evidence.covariance, evidence.pieces)
        # Each sample of a pool gets the variance that gives their mean the variance that the pool has.
        self._variances = (self.pools != 0).T @ (self._pool_variances * np.diff(self.pools.indptr))

    def _pool_count(self, prior: Prior) -> int:
        """By Weyl's law there are area / 4 pi modes for each unit of eigenvalue. Each counts by its share of signal."""
        laplacian = self._observations.laplacian
        area = laplacian.mass[np.isin(laplacian.piece, self._observations.piece)].sum()
        eigenvalues = self._matern.kappa**2 * np.exp(np.arange(-4.0, 24))
        signal = spectrum(eigenvalues, self._matern.kappa, self._power) * len(self._observations) / area
        modes = area / (4 * np.pi) * (eigenvalues * signal / (signal + prior.balance.ratio)).sum()
        return int(np.clip(np.clip(POOLS_PER_MODE * modes, *np.divide(WORK, self._solves)), *POOLS))

    def _factorised(self, covariance: np.ndarray, pieces: Floats) -> Kriging:
        """On a badly shaped mesh rounding can exceed the jitter, which is then raised."""
        for jitter in JITTER * 100.0 ** np.arange(1, 6):
            try:
                return Kriging(covariance, self._pool_variances, pieces)
            except LinAlgError:
                self._pool_variances = self._pool_variances + jitter * covariance.diagonal().real
        return Kriging(covariance, self._pool_variances, pieces)

    def _from_pools(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate at the nodes from the pools' values, and the pools' weights."""
        weights, means = self._kriging.solve(values)
        field = self._matern.times(self._pooled_rows.conj().T @ weights, self._power)
        return field + self._node_pieces @ means, weights

    def _pooled_step(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate from the pools alone, and the residual that it leaves in the equations of all the samples."""
        nodes, weights = self._from_pools(self.pools @ values)
        return nodes, values - self._predicted(nodes, self.pools.conj().T @ weights)

    def _predicted(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The left side of (C + diag(variances)) w + H beta = y."""
        return self._observations.rows @ nodes + self._variances[:, None] * weights


def _products(first: np.ndarray, second: np.ndarray) -> Floats:
    return np.einsum("nc,nc->c", first.conj(), second).real
