"""The derivative of an earlier result includes its jumps between faces, where foci and collisions are."""

import numpy as np
import pytest

import mmf_plugin as mmf
from tests.shapes import sphere

pytestmark = pytest.mark.filterwarnings("ignore:.*noise")


def two_fronts(mesh):
    """The times of fronts from the two poles, which collide on the equator."""
    return np.arccos(np.abs(mesh.vertices[:, 2]).clip(max=1))


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_collision_absorbs_all_that_flows_into_it(order):
    """Unit fronts arrive from both sides along the equator's 2 pi, and the smooth part is cot(colatitude)."""
    mesh = sphere(4, 0.15)
    velocity = mmf.conduction_velocity(mesh, two_fronts(mesh), order=order).velocity
    result = mmf.covariant_div_curl(mesh, velocity, normalize=True)
    band = result.surface.field(np.exp(-((mesh.vertices[:, 2] / 0.4) ** 4)))
    z = np.linspace(0, 0.99, 2000)
    smooth_part = 4 * np.pi * np.trapezoid(np.exp(-((z / 0.4) ** 4)) * z / np.sqrt(1 - z * z), z)
    assert (result.div * band).integral() == pytest.approx(smooth_part - 4 * np.pi, rel=0.1)
    trace = np.einsum("nii->n", mmf.covariant_derivative(mesh, velocity, normalize=True).derivative.vertices)
    np.testing.assert_allclose(trace, result.div.vertices, atol=1e-8)


def test_the_laplacian_of_linear_elements_is_all_on_the_edges():
    mesh = sphere(4)
    z = mesh.vertices[:, 2]
    div = mmf.covariant_div_curl(mesh, mmf.covariant_gradient(mesh, z, order=1).gradient).div
    assert np.sqrt(np.mean((div.vertices + 2 * z) ** 2)) < 0.05


def test_the_gradient_of_a_result_that_is_constant_in_each_face_is_not_zero():
    mesh = sphere(4)
    z = mesh.vertices[:, 2]
    speed = mmf.conduction_velocity(mesh, z, order=1).speed
    slope = mmf.covariant_gradient(mesh, 1 / (speed * speed)).gradient.vertices
    exact = -2 * z[:, None] * ([0, 0, 1] - z[:, None] * mesh.vertices)
    assert np.linalg.norm(slope - exact) < 0.1 * np.linalg.norm(exact)


def test_the_identities_survive_a_kink():
    mesh = sphere(3, 0.15)
    gradient = mmf.covariant_gradient(mesh, two_fronts(mesh)).gradient
    assert np.abs(mmf.covariant_div_curl(mesh, gradient).curl.vertices).max() < 1e-9
    parts = mmf.helmholtz_hodge_decomposition(mesh, np.cross(mesh.vertices, gradient.vertices))
    assert np.abs(mmf.covariant_div_curl(mesh, parts.incompressible).div.vertices).max() < 1e-9


def test_a_smooth_result_keeps_its_order():
    errors = []
    for level in (2, 3, 4):
        mesh = sphere(level, 0.15)
        x, y, _ = mesh.vertices.T
        div = mmf.covariant_div_curl(mesh, mmf.covariant_gradient(mesh, x * y).gradient).div
        errors.append(np.sqrt(np.mean((div.vertices + 6 * x * y) ** 2)))
    assert np.log2(errors[0] / errors[2]) / 2 > 2.5
    assert errors[2] < 2e-3


def test_a_gap_is_no_jump():
    mesh = sphere(3)
    z = mesh.vertices[:, 2]
    with pytest.warns(mmf.MeshWarning, match="missing"):
        gradient = mmf.covariant_gradient(mesh, np.where(z > 0.9, np.nan, z), order=1).gradient
    div = mmf.covariant_div_curl(mesh, gradient).div.vertices
    np.testing.assert_array_equal(np.isnan(div), z > 0.9)
    assert np.nanmax(np.abs(div + 2 * z)) < 2
