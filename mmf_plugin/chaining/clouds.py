"""Evaluate a point cloud's attributes near its points, by moving least squares.

Round each place x, the k nearest points are laid into their plane of best fit, with x at the origin. A polynomial
p(u, v) is fitted to values f_i there by minimising sum w_i (p(u_i, v_i) - f_i)^2, and p(0, 0) is the answer. It is
a weighted sum of the f_i, so one set of weights serves every attribute, and the points' own positions too.
"""

from functools import cached_property
from math import comb

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.chaining.blending import Blender, Feet
from mmf_plugin.chaining.snapshot import Snapshot

_HIGHEST_DEGREE = 4
_POINTS_PER_TERM = 2.5
_MOST_GAIN = 3.0  # the most that the weights' sizes may sum to; a degree that amplifies noise further is lowered
_MOST_ROUGHNESS = 0.1  # in radii; neighbours further than this from the fit are on two sheets, or round a sharp edge
_SPACING_RANK = 16  # the distance to this nearest point spans the gaps of a random cloud
_BATCH = 4096


class CloudSource(Blender):
    """A snapshot with no faces."""

    def feet(self, target: Snapshot, on: Location, wanted: Bools) -> Feet:
        places = target.places(on)
        elements = np.flatnonzero(wanted & np.isfinite(places).all(axis=1))
        if on == "faces" or not len(elements) or not len(self._usable):
            return Feet.none()
        degree = min(self._method.order, _HIGHEST_DEGREE)
        places = places[elements]
        _, support = self._nearest_points(places, max(12, int(_POINTS_PER_TERM * comb(degree + 2, 2))))
        weights = np.empty(support.shape)
        points = np.empty(places.shape)
        for start in range(0, len(places), _BATCH):
            batch = slice(start, start + _BATCH)
            weights[batch], points[batch] = _fit(self.snapshot.vertices[support[batch]], places[batch], degree)
        return Feet(elements, points, support, weights)

    def covering(self, target: Snapshot, on: Location, feet: Feet, survivors: Ints) -> Feet:
        if not len(feet):
            return feet
        nearest = self.snapshot.vertices[feet.support[:, 0]]
        spacing = self._nearest_points(nearest, _SPACING_RANK)[0][:, -1]
        overhang = np.linalg.norm(feet.points - nearest, axis=1)
        height = np.linalg.norm(target.vertices[feet.elements] - feet.points, axis=1)
        return feet[(overhang <= spacing) & (height <= np.fmax(spacing, target.sizes(on)[feet.elements]))]

    def _nearest(self, on: Location, feet: Feet) -> Ints:
        return feet.support[:, 0]

    def _fitted(self, table: Floats, on: Location, feet: Feet) -> Floats:
        fitted = np.column_stack([(column[feet.support] * feet.weights).sum(axis=1) for column in table.T])
        if table.shape[1] == 1:
            span = np.nanmax(table) - np.nanmin(table)
            spreads = np.nan_to_num(np.ptp(table[feet.support, 0], axis=1))
            steps = np.nan_to_num(np.ptp(table[self._neighbours(on), 0], axis=1))
            if len(steps) and np.median(steps) < span / 10:  # a gentle scalar that leaps, as a phase does
                fitted[spreads > 0.75 * span] = np.nan
        return fitted

    def _neighbours(self, on: Location) -> Ints:
        return self._pairs

    @cached_property
    def _pairs(self) -> Ints:
        """Each point with each of the three that are nearest to it."""
        others = self._nearest_points(self.snapshot.vertices[self._usable], 4)[1][:, 1:]
        return np.column_stack([np.repeat(self._usable, others.shape[1]), others.ravel()])

    @cached_property
    def _usable(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.snapshot.vertices).all(axis=1))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.snapshot.vertices[self._usable])

    def _nearest_points(self, places: Floats, count: int) -> tuple[Floats, Ints]:
        """The distances and numbers of the points nearest to each place, as (places, count or fewer)."""
        distances, found = self._tree.query(places, k=range(1, min(count, len(self._usable)) + 1))
        return distances, self._usable[found]


def _fit(neighbours: Floats, places: Floats, degree: int) -> tuple[Floats, Floats]:
    """The (n, k) weights that evaluate a fit at each of n places, and the place's foot on the fitted surface.

    `neighbours` is (n, k, 3), the nearest first. Where no fit is safe, the nearest point has all the weight.
    """
    centred = neighbours - neighbours.mean(axis=1, keepdims=True)
    _, axes = np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)  # the normal is the first column
    heights, u, v = ((neighbours - places[:, None]) @ axes).transpose(2, 0, 1)
    radius = np.fmax(np.hypot(u, v).max(axis=1, keepdims=True), np.finfo(float).tiny)
    u = u / radius
    v = v / radius
    closeness = np.exp(-4 * (u**2 + v**2))  # w_i
    closeness /= closeness.sum(axis=1, keepdims=True)

    weights = np.zeros(u.shape)
    weights[:, 0] = 1
    open_rows = np.arange(len(places))
    for tried in range(degree, 0, -1):
        powers = [(i, total - i) for total in range(tried + 1) for i in range(total + 1)]
        if len(powers) > u.shape[1]:
            continue
        # With V the (k, terms) monomials and W = diag(w), the coefficients are (V^T W V)^-1 V^T W f.
        monomials = np.stack([u[open_rows] ** i * v[open_rows] ** j for i, j in powers], axis=2)
        weighted = monomials.transpose(0, 2, 1) * closeness[open_rows, None]
        to_coefficients = np.linalg.solve(weighted @ monomials + 1e-15 * np.eye(len(powers)), weighted)
        misfit = (monomials @ (to_coefficients @ heights[open_rows, :, None]))[..., 0] - heights[open_rows]
        roughness = np.sqrt((closeness[open_rows] * misfit**2).sum(axis=1)) / radius[open_rows, 0]
        at_origin = to_coefficients[:, 0]
        reproduces_constants = np.abs(at_origin.sum(axis=1) - 1) < 1e-9
        safe = (np.abs(at_origin).sum(axis=1) <= _MOST_GAIN) & (roughness <= _MOST_ROUGHNESS) & reproduces_constants
        weights[open_rows[safe]] = at_origin[safe]
        open_rows = open_rows[~safe]
    return weights, places + (weights * heights).sum(axis=1, keepdims=True) * axes[:, :, 0]
