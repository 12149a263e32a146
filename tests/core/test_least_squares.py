"""The compiled fit of the charts, against `numpy.linalg.lstsq` on the same samples."""

import numpy as np
import pytest

from mmf_plugin.core.fit import fitting
from mmf_plugin.core.fit.charts import make_charts
from mmf_plugin.core.fit.least_squares import CONSTANT, CUBIC, FULL, PLANE
from mmf_plugin.core.fit.stencils import FACING
from mmf_plugin.core.mesh.repair import checked, repair
from tests.shapes import ellipsoid, grid


def charts_of(mesh):
    return make_charts(repair(*checked(mesh.vertices, mesh.faces), weld=True), 40)


def monomials(x, y, degree):
    return np.stack([x ** (d - b) * y**b for d in range(degree + 1) for b in range(d + 1)], axis=1)


def whole_rings(charts, chart, rings, wanted):
    ring = charts.at_vertices
    found = {chart}
    while rings > 0 or len(found) < wanted:
        found |= {link for i in found for link in ring.links[ring.link_start[i] : ring.link_start[i + 1]]}
        rings -= 1
    return np.array(sorted(found))


@pytest.mark.parametrize(("degree", "anchored"), [(2, True), (4, True), (4, False)])
def test_coefficients_and_residuals_are_numpys(degree, anchored):
    charts = charts_of(ellipsoid(3))
    samples = charts.at_vertices
    values = np.random.default_rng(0).normal(size=(len(charts), 2))
    solution = fitting.fit(charts, samples, np.full(len(charts), degree), values, anchored=anchored)
    assert (solution.degree == degree).all()

    first = int(anchored)
    size = solution.coefficients.shape[2]
    for chart in range(0, len(charts), 11):
        stencil = fitting.STENCILS[solution.stable_attempt[chart] % len(fitting.STENCILS)]
        wanted = int((size - first) * stencil.samples_per_unknown) + first
        rings = degree // 2 + stencil.extra_rings
        near = whole_rings(charts, chart, rings, wanted)
        if anchored:
            near = near[near != chart]
        x, y, z = charts.axes[chart] @ (samples.positions[near] - samples.positions[chart]).T / charts.scale[chart]
        squared_rings = x**2 + (charts.stretch[chart] * y) ** 2 + z**2
        weight = (1 + squared_rings / stencil.core) ** (-(degree + stencil.extra_decay) / 2)
        weight *= samples.normals[near] @ samples.normals[chart] - FACING
        design = weight[:, None] * monomials(x, y, degree)
        data = weight[:, None] * np.column_stack([z, values[near] - first * values[chart]])

        for level, kept in ((CONSTANT, 1), (PLANE, 3), (CUBIC, 10), (FULL, size)):
            coefficients = np.linalg.lstsq(design[:, first:kept], data, rcond=None)[0]
            left = data - design[:, first:kept] @ coefficients
            moments = left.T @ left / (weight @ weight)
            np.testing.assert_allclose(solution.squares[chart, :, level], np.diag(moments), rtol=1e-7, atol=1e-14)
            np.testing.assert_allclose(solution.products[chart, :, level], moments[0], rtol=1e-6, atol=1e-10)
        np.testing.assert_allclose(solution.coefficients[chart, :, first:], coefficients.T, atol=1e-9)


def test_samples_on_two_lines_give_the_polynomial_that_bends_least():
    charts = charts_of(grid(lambda a, b: (20 * a, b, 0 * a), 20, 1))
    x, y, _ = charts.at_vertices.positions.T
    solution = fitting.fit(charts, charts.at_vertices, np.full(len(charts), 2), (x**2 + y**2)[:, None])
    assert (solution.degree == 2).all()
    assert (solution.complete == 1).all()
    # The samples cannot tell y^2 from a constant, so only x^2 is left.
    along = charts.axes[:, :2, 0] * charts.scale[:, None]
    expected = np.stack([along[:, 0] ** 2, 2 * along[:, 0] * along[:, 1], along[:, 1] ** 2], axis=1)
    np.testing.assert_allclose(solution.coefficients[:, 1, 3:], expected, atol=1e-8)
