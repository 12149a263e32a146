"""Choosing the smoothness and the length scale of the prior by the likelihood of the samples."""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.making.kriging import Balance, lowest_of_parabola
from mmf_plugin.core.making.matern import Matern
from mmf_plugin.core.making.observations import Observations
from mmf_plugin.core.runtime.threads import each

POWERS: tuple[float, ...] = (2, 2.5, 3, 4, 6, 8)
"""From the thin-plate spline's, which suits activation times, to nearly that of a Gaussian kernel."""
FIRST_KAPPA = 2.0
"""Over the size of the surface."""
KAPPA_STEP = 2.5
SELECTED = (256, 600)
"""The fewest and the most real numbers in a column of the samples by which priors are compared."""
WORK = 13e6
"""Between those limits, the product of that count and the number of nodes."""
WORTHWHILE = 0.5
"""A kappa off the ladder is taken if it lowers the cost by this much."""
MOST_COLUMNS = 16
EXCUSABLE = 0.01
"""With the noise given, a prior may not explain more than this of the samples as the mesh's lack of resolution."""


@dataclass(frozen=True)
class Prior:
    """One Matern prior, and how well it explains the samples."""

    matern: Matern
    power: float
    balance: Balance
    cost: float

    @property
    def length_scale(self) -> float:
        """The distance over which the correlation falls to about a half."""
        return _kappa_times_length(self.power) / self.matern.kappa


def choose_prior(observations: Observations, noise: float | None, length_scale: float | None) -> Prior:
    """The likeliest prior for samples of unit size. `noise` is their variance, and None leaves either open.

    kappa climbs a ladder, each rung of which is one factorisation for all the powers, while some power gains by it.
    """
    laplacian = observations.laplacian
    count = int(np.clip(WORK / len(laplacian.mass), *SELECTED)) // (2 if laplacian.symmetry else 1)
    judge = _Judge(observations.selection(count), noise, _size(observations))
    if length_scale is not None:
        return judge.best([judge.priors(_kappa_times_length(power) / length_scale, (power,))[0] for power in POWERS])

    finest = 1 / np.median(laplacian.mesh.lengths[observations.faces])
    # The smoothest priors are lost in rounding at the longest length scales.
    rungs = [judge.priors(FIRST_KAPPA / judge.size, POWERS[:4])]
    powers = POWERS
    while powers and (len(rungs) < 3 or rungs[-1][0].matern.kappa < finest):
        rungs.append(judge.priors(rungs[-1][0].matern.kappa * KAPPA_STEP, powers))
        best = judge.best([prior for rung in rungs for prior in rung])
        before = {prior.power: prior.cost for prior in rungs[-2]}
        # A power goes on if three more gains like its last would make it the best.
        hopeful = [p.power for p in rungs[-1] if p.cost - 3 * (before.get(p.power, np.inf) - p.cost) < best.cost]
        powers = tuple(power for power in POWERS if power <= max(hopeful, default=0))

    ladder = [prior for rung in rungs for prior in rung if prior.power == best.power]
    rung = ladder.index(best)
    if rung == 0:  # the field is close to constant or linear, and may want a scale beyond the surface's own
        kappa = best.matern.kappa / KAPPA_STEP**1.5
    elif rung < len(ladder) - 1:
        kappa = best.matern.kappa * KAPPA_STEP ** lowest_of_parabola(*(p.cost for p in ladder[rung - 1 : rung + 2]))
    else:
        return best
    other = judge.best([best, *judge.priors(kappa, (best.power,))])
    return other if other.cost < best.cost - WORTHWHILE else best


class _Judge:
    """Scores priors on one selection of the samples."""

    def __init__(self, observations: Observations, noise: float | None, size: float) -> None:
        self.observations = observations
        self.noise = noise
        self.size = size

    def priors(self, kappa: float, powers: tuple[float, ...]) -> list[Prior]:
        """The prior of each power with this kappa."""
        observations = self.observations
        matern = Matern(observations.laplacian, kappa)
        covariances = matern.covariances(observations.rows, powers)
        apart = observations.pools(len(observations))

        def score(power: float) -> Prior:
            balance = observations.evidence(apart, covariances[power], kappa, power).balance(self.noise)
            # A handful of samples says little, and these terms then favour a long scale and a moderate smoothness.
            preference = kappa * self.size / (2 * _kappa_times_length(power)) + np.log(power / 3) ** 2
            return Prior(matern, power, balance, balance.cost + preference)

        return each(score, powers)

    def best(self, priors: list[Prior]) -> Prior:
        """The likeliest, leaving out those that get round a given noise by calling it something else."""
        if self.noise is not None:
            limit = max(EXCUSABLE, self.noise**0.5 / 2, 2 * min(prior.balance.excused for prior in priors))
            priors = [prior for prior in priors if prior.balance.excused <= limit]
        return min(priors, key=lambda prior: prior.cost)


def _kappa_times_length(power: float) -> float:
    return (2 * (power - 1)) ** 0.5


def _size(observations: Observations) -> float:
    """Roughly the distance along the surface across the largest piece that has samples."""
    laplacian = observations.laplacian
    mesh = laplacian.mesh
    piece = laplacian.piece[laplacian.corners[:, 0]]
    areas = np.bincount(piece, mesh.areas)
    sampled = np.unique(observations.piece)
    largest = sampled[areas[sampled].argmax()]
    points = mesh.points[laplacian.piece[laplacian.node_of_vertex] == largest]
    return float(max(areas[largest] ** 0.5, 2 * rowwise.lengths(points - points.mean(axis=0)).max()))
