"""The heat flow exp(t laplacian), which is a Gaussian filter along the surface.

B = (M + tau K)^-1 M multiplies the mode of the eigenvalue lambda by b = 1 / (1 + tau lambda), which lies in (0, 1]
however fine the mesh is. The flow multiplies it by exp(-(1 / b - 1) t / tau), a smooth function of b. So a polynomial
in B of low degree gives the flow, and each degree costs one solve with the same matrix.
"""

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.linalg import eigh_tridiagonal

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.galerkin.elements import Elements, Operator
from mmf_plugin.core.galerkin.poisson import FREE, Condition
from mmf_plugin.core.galerkin.screened import Screened

_TIME_OVER_TAU = 12.0
_FLOW = Chebyshev.interpolate(lambda b: np.exp(-_TIME_OVER_TAU * (1 / b - 1)), 18, (0, 1))
"""It is within 1e-7 of the flow for every mode."""
_LANCZOS_STEPS = 30
"""Enough for five digits over scales that span a factor of 100."""
_CUT_OUT = 1e-7
"""The weight of a face without data. It lets no heat through to speak of, and keeps the matrix regular."""
_TRACE_OF_MASS = 1e-7
"""Added to K, over the area, so that a constant has a norm. It changes an energy by a tenth of this share."""


def time_of(fwhm: Floats | float) -> Floats:
    """When a point of heat in the plane has this full width at half maximum."""
    return np.square(fwhm) / (16 * np.log(2))


def diffused(geometry: Geometry, values: Floats, fwhm: float, known: Bools, condition: Condition = FREE) -> Floats:
    """(columns, faces, nodes) polynomials after the flow over the `known` faces. Where held, they must be zero."""
    solve = _resolvent(geometry, float(time_of(fwhm)) / _TIME_OVER_TAU, known, condition).solve
    # The Chebyshev polynomials of 2 B - 1, by their recurrence.
    before, now = values, 2 * solve(values) - values
    total = _FLOW.coef[0] * before + _FLOW.coef[1] * now
    for coefficient in _FLOW.coef[2:]:
        before, now = now, 4 * solve(now) - 2 * now - before
        total += coefficient * now
    return total


def energies(geometry: Geometry, values: Floats, fwhms: Floats, known: Bools, condition: Condition) -> Floats:
    """(columns, fwhms): the integral of |grad u|^2 over the `known` faces, after each flow of continuous polynomials.

    Lanczos's process on B, in the scalar product of that integral, gives a Gauss rule for sums over the modes that
    are weighted by their energies (Golub and Meurant, 2010). So one run serves every scale.
    """
    times = time_of(fwhms)
    positive = times[times > 0] if times.any() else np.array([geometry.mesh.areas.mean()])
    tau = float(np.sqrt(positive.min() * positive.max())) / 2
    resolvent = _resolvent(geometry, tau, known, condition)
    product = _EnergyProduct(resolvent.elements, _weights(known))

    def normalised(vectors: Floats) -> tuple[Floats, Floats]:
        norms = np.sqrt(product(vectors, vectors))
        return vectors / np.where(norms > 0, norms, 1)[:, None, None], norms

    now, whole = normalised(values)
    before = np.zeros_like(now)
    diagonal, beside = np.zeros((2, _LANCZOS_STEPS, len(values)))
    for step in range(_LANCZOS_STEPS):
        following = resolvent.solve(now) - beside[step - 1, :, None, None] * before
        diagonal[step] = product(following, now)
        before, (now, beside[step]) = now, normalised(following - diagonal[step, :, None, None] * now)

    shares = np.empty((len(values), len(times)))
    for column in range(len(values)):
        b, vectors = eigh_tridiagonal(diagonal[:, column], beside[:-1, column])
        eigenvalues = (1 / b.clip(np.finfo(float).eps, 1) - 1) / tau
        shares[column] = np.exp(-2 * np.outer(times, eigenvalues)) @ vectors[0] ** 2
    return whole[:, None] ** 2 * shares


def _weights(known: Bools) -> Floats:
    return np.where(known, 1.0, _CUT_OUT)


def _resolvent(geometry: Geometry, tau: float, known: Bools, condition: Condition) -> Screened:
    return Screened(geometry, Operator(tau, 1.0, None if known.all() else _weights(known)), condition=condition)


class _EnergyProduct:
    """(grad a, grad b) for each column of two (columns, faces, nodes) polynomials, with a weight for each face."""

    def __init__(self, elements: Elements, weights: Floats) -> None:
        geometry = elements.geometry

        def metric(points: Points) -> Floats:
            return np.concatenate(forms.metric(points)) * weights[points.faces, None] * elements.weights

        self._metric = np.concatenate(over_faces(geometry, elements.barycentric, metric), axis=1)
        self._metric[3] *= _TRACE_OF_MASS / geometry.mesh.areas.sum()
        orders = (1, 0), (0, 1), (0, 0)
        self._tables = [elements.element.differentiated(elements.nodal_values, *order).T for order in orders]

    def __call__(self, first: Floats, second: Floats) -> Floats:
        g_rr, g_rs, g_ss, area = self._metric
        products = np.empty(len(first))
        for column, pair in enumerate(zip(first, second, strict=True)):
            (a_r, a_s, a), (b_r, b_s, b) = ([nodes @ table for table in self._tables] for nodes in pair)
            products[column] = (
                g_rr * a_s * b_s - g_rs * (a_r * b_s + a_s * b_r) + g_ss * a_r * b_r + area * a * b
            ).sum()
        return products
