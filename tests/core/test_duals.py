"""Dual numbers, against derivatives worked out by hand and by complex steps."""

import numpy as np
import pytest

from mmf_plugin.core.algebra.duals import Dual, cross, dot, plain, stack, unit

R, S = np.random.default_rng(0).uniform(0.5, 2, (2, 7))
AXIS = np.array([[0.3], [-1.0], [2.0]])


def patch(r, s):
    return stack([r * s, r + 2 * s, s * s * r])


FORMULAS = {
    "sums": lambda r, s: (1.5 - r) + (s - 2) - (r - s) + (3 + -s),
    "products": lambda r, s: r * s * 2.0 * (R * r),
    "quotients": lambda r, s: r / s + s / 4.0,
    "powers": lambda r, s: (r * s) ** 2.5 + s**-1.0,
    "dot": lambda r, s: dot(patch(r, s), patch(s, r)) + dot(AXIS, patch(r, s)) + dot(patch(s, r), AXIS),
    "cross": lambda r, s: cross(patch(r, s), patch(s, r)) + cross(AXIS, patch(r, s)),
    "unit": lambda r, s: unit(patch(r, s))[1],
}


@pytest.mark.parametrize("name", FORMULAS)
def test_first_derivatives_are_those_of_a_complex_step(name):
    formula = FORMULAS[name]
    one, zero = np.ones(7), np.zeros(7)
    found = formula(Dual(R, one, zero), Dual(S, zero, one))
    np.testing.assert_allclose(found.value, formula(R, S), rtol=1e-12)
    np.testing.assert_allclose(found.d_r, formula(R + 1e-30j, S + 0j).imag * 1e30, rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(found.d_s, formula(R + 0j, S + 1e-30j).imag * 1e30, rtol=1e-11, atol=1e-14)


def test_nested_duals_give_second_derivatives():
    one, zero = Dual(1.0, 0.0, 0.0), Dual(0.0, 0.0, 0.0)
    r = Dual(Dual(R, 1.0, 0.0), one, zero)
    s = Dual(Dual(S, 0.0, 1.0), zero, one)
    found = r**3.0 / s
    np.testing.assert_allclose(plain(found), R**3 / S)
    np.testing.assert_allclose(found.d_r.d_r, 6 * R / S)
    np.testing.assert_allclose([found.d_r.d_s, found.d_s.d_r], [-3 * R**2 / S**2] * 2)
    np.testing.assert_allclose(found.d_s.d_s, 2 * R**3 / S**3)


def test_the_products_of_plain_arrays_are_numpys():
    a, b = np.random.default_rng(1).normal(size=(2, 3, 5))
    np.testing.assert_allclose(cross(a, b), np.cross(a, b, axis=0))
    np.testing.assert_allclose(dot(a, b), (a * b).sum(axis=0))
