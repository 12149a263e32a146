"""Choosing the smoothness and the length scale of the prior by the likelihood of the samples."""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.making.kriging import Balance, lowest_of_parabola
from mmf_plugin.core.making.matern import Matern, good_order
from mmf_plugin.core.making.observations import Observations
from mmf_plugin.core.runtime.threads import each

POWERS: tuple[float, ...] = (2, 2.5, 3, 4, 6, 8)
"""From that of a thin-plate spline to nearly that of a Gaussian kernel."""
FIRST_KAPPA = 2.0
"""Over the size of the surface."""
KAPPA_STEP = 3.0
LONGEST = 10.0
"""A length scale beyond this many times that size changes nothing but the rounding."""
SELECTED_SCALARS = (256, 600)
SELECTED_DIRECTIONS = (96, 320)
"""The fewest and the most samples by which priors are compared."""
WORK = 13e6
"""Between those limits, that count times the cost of a solve."""
LARGE = 40_000
"""The cost of a solve on a mesh that counts as large."""
DENSE = 500
"""With this many samples, any scale beyond a sixth of the surface's size gives nearly the same estimate."""
WORTHWHILE = 1.0
CLEAR = 5.0
"""Differences in cost: one that is worth another factorisation, and one that leaves no doubt."""
MOST_COLUMNS = 16
"""Of a long series, only about this many columns choose the prior."""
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
    """The likeliest prior for samples of unit size. `noise` is their variance, and None leaves either open."""
    laplacian = observations.laplacian
    limits = SELECTED_DIRECTIONS if laplacian.symmetry else SELECTED_SCALARS
    count = int(np.clip(WORK / laplacian.solving_cost, *limits))
    is_brief = laplacian.solving_cost > LARGE and len(observations) >= DENSE
    judge = _Judge(observations.selection(count), noise, _size(observations), is_brief)
    if length_scale is not None:
        length = min(length_scale, LONGEST * judge.size)
        kappas = [_kappa_times_length(power) / length for power in POWERS]
        return judge.best([judge.priors(kappa, (power,))[0] for kappa, power in zip(kappas, POWERS, strict=True)])

    rungs = _climb(judge, highest=1 / float(np.median(laplacian.mesh.lengths[observations.faces])))
    winners = [judge.best(rung) for rung in rungs]
    best = judge.best(winners)
    place = winners.index(best)
    kappa = best.matern.kappa
    if place == 0 and _cost_of(best.power, rungs[1]) > best.cost + CLEAR:
        # A field that is close to constant or linear wants a scale beyond the surface's own.
        winners += judge.priors(kappa / KAPPA_STEP, (best.power,))
    elif 0 < place < len(rungs) - 1:
        below = winners[place - 1].cost
        above = winners[place + 1].cost
        step = lowest_of_parabola(below, best.cost, above)
        if step and step * (below - above) / 4 > judge.worthwhile(best):  # what the parabola promises
            winners += judge.priors(kappa * KAPPA_STEP**step, POWERS)
    return judge.best(winners)


def _climb(judge: "_Judge", highest: float) -> list[list[Prior]]:
    """Raise kappa while the cost falls. Each rung is one factorisation, which serves all its powers."""
    kappa = FIRST_KAPPA / judge.size * (KAPPA_STEP if judge.is_brief else 1)
    judge.factorise([kappa, kappa * KAPPA_STEP])  # these two are always needed
    # At the scale of FIRST_KAPPA, the smoothest priors would be lost in rounding.
    rungs = [judge.priors(kappa, POWERS if judge.is_brief else POWERS[:4])]
    best = judge.best(rungs[0])
    while True:
        kappa *= KAPPA_STEP
        rungs.append(judge.priors(kappa, POWERS))
        earlier = best
        best = judge.best([prior for rung in rungs for prior in rung])
        # A higher kappa needs a higher power to fit as well, so the climb also ends as the powers run out.
        before, now = (_cost_of(POWERS[-2], rung) for rung in rungs[-2:])
        is_spent = best.power >= POWERS[-3] and now > before + CLEAR
        if best.cost > earlier.cost - judge.worthwhile(best) or is_spent or kappa > highest:
            return rungs


def _cost_of(power: float, rung: list[Prior]) -> float:
    return next((prior.cost for prior in rung if prior.power == power), np.inf)


class _Judge:
    """Scores priors on one selection of the samples."""

    def __init__(self, observations: Observations, noise: float | None, size: float, is_brief: bool) -> None:
        self.observations = observations
        self.noise = noise
        self.size = size
        self.is_brief = is_brief
        """Whether factorisations are dear and the samples many, so that only a clear gain is pursued."""
        self._order = good_order(observations.laplacian)
        self._materns: dict[float, Matern] = {}

    def factorise(self, kappas: list[float]) -> None:
        """Get ready for these kappas, side by side, since one factorisation keeps only one thread busy."""
        new = [kappa for kappa in kappas if kappa not in self._materns]
        materns = each(lambda kappa: Matern(self.observations.laplacian, kappa, self._order), new)
        self._materns.update(zip(new, materns, strict=True))

    def priors(self, kappa: float, powers: tuple[float, ...]) -> list[Prior]:
        """The prior of each power with this kappa."""
        observations = self.observations
        self.factorise([kappa])
        matern = self._materns[kappa]
        covariances = matern.covariances(observations.rows, powers)
        apart = observations.pools(len(observations))

        def score(power: float) -> Prior:
            balance = observations.evidence(apart, covariances[power], kappa, power).balance(self.noise)
            # A handful of samples says little, and these terms then favour a long scale and a moderate smoothness.
            preference = kappa * self.size / (2 * _kappa_times_length(power)) + np.log(power / 3) ** 2
            return Prior(matern, power, balance, balance.cost + preference)

        return each(score, powers)

    def worthwhile(self, best: Prior) -> float:
        """The gain for which to factorise again. The smooth priors differ little, so a large mesh asks more of them."""
        is_large = self.observations.laplacian.solving_cost > LARGE
        return CLEAR if self.is_brief or (is_large and best.power >= POWERS[-3]) else WORTHWHILE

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
