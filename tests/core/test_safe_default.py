"""Derivatives with no options on rough, cut, thin and noisy input, beside pyvista's."""

from pathlib import Path

import numpy as np
import pymeshlab
import pytest
import pyvista
import trimesh

import mmf_plugin as mmf
from mmf_plugin.errors import quietly
from tests.noise.measured import AS_GIVEN
from tests.peers import REAL, linear_potentials, pyvista_div_curl
from tests.shapes import (
    AXES,
    U,
    V,
    Wave,
    ellipsoid,
    exact_test,
    grid,
    largest_piece,
    mesh_of,
    mixed_field,
    plane,
    potential_error,
    relative_error,
    rms,
    sphere,
    unit,
)


@pytest.fixture(autouse=True)
def _without_the_warning_of_noise():
    with quietly():
        yield


def roughened(mesh, share):
    """The vertices moved along their normals, by this share of the length of their edges."""
    lengths = np.bincount(mesh.edges_unique.ravel(), np.repeat(mesh.edges_unique_length, 2)) / mesh.vertex_degree
    bumps = share * lengths * np.random.default_rng(0).normal(size=len(lengths))
    return mesh_of(mesh.vertices + bumps[:, None] * mesh.vertex_normals, mesh.faces)


def onto_ellipsoid(points):
    return np.array(points) / np.linalg.norm(points / AXES, axis=1, keepdims=True)


def on_ellipsoid(mesh, field=None):
    """A mesh near the ellipsoid with a field, and the true normal, div and curl."""
    at = onto_ellipsoid(mesh.vertices)
    field = mixed_field(at) if field is None else field
    return mesh, field, unit(at / AXES**2), U.laplacian(at, AXES), V.laplacian(at, AXES)


def on_plane(mesh):
    at = np.array(mesh.vertices)
    field = U.gradient(at) * [1, 1, 0] + np.cross([0, 0, 1], V.gradient(at))
    return mesh, field, np.array([0, 0, 1]), -(U.k[:2] @ U.k[:2]) * U(at), -(V.k[:2] @ V.k[:2]) * V(at)


def on_tube(heights):
    def place(a, b):
        return np.cos(2 * np.pi * a), np.sin(2 * np.pi * a), heights[np.rint(b * (len(heights) - 1)).astype(int)]

    mesh = grid(place, 48, len(heights) - 1, (True, False))
    at = np.array(mesh.vertices)
    normal = at * [1, 1, 0]
    axes = np.array([1, 1, 1e9])
    return mesh, mixed_field(at, axes), normal, U.laplacian(at, axes), V.laplacian(at, axes)


def segmented(passes):
    voxels = pyvista.ImageData(dimensions=(34, 30, 20), spacing=(0.067, 0.06, 0.075), origin=(-1.1, -0.87, -0.71))
    voxels["outside"] = 1.0 * (np.linalg.norm(voxels.points / AXES, axis=1) > 1)
    contour = voxels.contour([0.5]).triangulate()
    mesh = mesh_of(contour.points, contour.regular_faces)
    mesh.fix_normals()
    return on_ellipsoid(trimesh.smoothing.filter_taubin(mesh, iterations=passes))


def clipped():
    whole = pyvista.wrap(ellipsoid(3))
    whole["field"] = mixed_field(np.array(whole.points))
    part = whole.clip((0.5, -1, 0.3), origin=(0, 0.1, 0)).triangulate()
    return on_ellipsoid(mesh_of(part.points, part.regular_faces), np.array(part["field"]))


def noisy(case, where):
    mesh, field, *exact = case
    noise = 0.05 * np.random.default_rng(0).normal(size=field.shape)
    return mesh, field + noise * where(mesh.vertices)[:, None], *exact


def error_ratios(mesh, field, normal, *exact, order=4):
    """Our errors in div and curl, as times pyvista's."""
    result = mmf.covariant_div_curl(mesh, field, order=order)
    pairs = zip((result.div.vertices, result.curl.vertices), pyvista_div_curl(mesh, field, normal), exact, strict=True)
    return [relative_error(ours, true) / relative_error(theirs, true) for ours, theirs, true in pairs]


def graded(a):
    return (1e5**a - 1) / 1e5


CASES = {  # with the most error allowed, as times pyvista's
    "rough": (lambda: on_ellipsoid(roughened(ellipsoid(4), 0.05)), 0.3),
    "very rough": (lambda: on_ellipsoid(roughened(ellipsoid(4), 0.25)), 0.3),
    "segmented": (lambda: segmented(0), 0.3),
    "segmented and smoothed": (lambda: segmented(10), 1),
    "clipped": (clipped, 1),
    "noise on one half": (lambda: noisy(on_ellipsoid(ellipsoid(4)), lambda x: x[:, 0] > 0), 0.3),
    "noise up to a boundary": (lambda: noisy(on_plane(plane(30, 0.2)), lambda x: x[:, 0] > -1), 0.3),
    "boundary layer": (lambda: on_plane(grid(lambda a, b: (3 * a, graded(b), 0 * a), 40, 45)), 0.2),
    "two boundary layers": (lambda: on_plane(grid(lambda a, b: (graded(a), graded(b), 0 * a), 45, 45)), 0.2),
    "stretched tube": (lambda: on_tube(np.arange(20) * 2e-4), 0.2),
    "graded tube": (lambda: on_tube(graded(np.linspace(0, 1, 46))), 0.2),
}


@pytest.mark.parametrize(
    ("name", "order"),
    [*((name, 4) for name in CASES), *((name, p) for name in ("rough", "clipped", "stretched tube") for p in (3, 6))],
)
def test_div_and_curl_are_never_far_behind_first_order(name, order):
    make, most = CASES[name]
    ratios = error_ratios(*make(), order=order)
    assert max(ratios) < (most if order == 4 else 2), ratios


@pytest.mark.parametrize("make", [lambda: roughened(ellipsoid(4), 0.05), lambda: clipped()[0]])
def test_the_gradient_is_not_behind_first_order(make):
    mesh = make()
    at = onto_ellipsoid(mesh.vertices)
    normal = unit(at / AXES**2)
    exact = U.gradient(at) - normal * (U.gradient(at) * normal).sum(axis=1, keepdims=True)
    theirs = pyvista.wrap(mesh)
    theirs["u"] = U(at)
    ours = mmf.covariant_gradient(mesh, U(at)).gradient.vertices
    assert relative_error(ours, exact) < relative_error(theirs.compute_derivative("u")["gradient"], exact)


def test_the_tensor_the_connection_and_a_step_agree_with_div_and_curl_on_rough_vertices():
    ball = sphere(4, 0.2)
    surface = mmf.Surface(roughened(ball, 0.05))
    field = mixed_field(np.array(ball.vertices), np.ones(3))
    result = mmf.covariant_div_curl(surface, field)
    assert result.summary()["fairing"] > 0
    tensor = mmf.covariant_derivative(surface, field).derivative.faces
    np.testing.assert_allclose(np.trace(tensor, axis1=1, axis2=2), result.div.faces, atol=1e-10)
    spin = np.linalg.norm(tensor - tensor.swapaxes(1, 2), axis=(1, 2)) / np.sqrt(2)
    np.testing.assert_allclose(spin, np.abs(result.curl.faces), atol=1e-10)
    series = mmf.covariant_div_curl(surface, np.array([0 * field, field, field[::-1]]))
    np.testing.assert_allclose(series.div[1].vertices, result.div.vertices, atol=1e-10)
    gauss = np.linalg.det(mmf.compute_local_frames(surface).connection.faces[:, 1:])
    assert rms(gauss - 1) < 0.2


def test_the_normal_part_of_a_field_still_counts_on_rough_vertices():
    ball = sphere(4, 0.2)
    div = mmf.covariant_div_curl(roughened(ball, 0.03), np.tile([0.0, 0, 1], (len(ball.vertices), 1))).div
    assert relative_error(div.vertices, -2 * ball.vertices[:, 2]) < 0.1


def test_giving_way_is_local_and_does_not_depend_on_the_pose_or_the_numbering():
    ball = ellipsoid(4)
    rough = np.where(ball.vertices[:, :1] > 0.5, roughened(ball, 0.05).vertices, ball.vertices)
    field = mixed_field(np.array(ball.vertices))
    div = mmf.covariant_div_curl((rough, ball.faces), field, **AS_GIVEN).div.vertices
    far = ball.vertices[:, 0] < 0
    np.testing.assert_allclose(div[far], mmf.covariant_div_curl(ball, field).div.vertices[far], atol=1e-9)

    turn = trimesh.transformations.rotation_matrix(1, [1, 2, 3])[:3, :3]
    order = np.random.default_rng(0).permutation(len(rough))
    posed = 1e3 * rough[order] @ turn, np.argsort(order)[ball.faces]
    moved = mmf.covariant_div_curl(posed, field[order] @ turn, **AS_GIVEN)
    np.testing.assert_allclose(1e3 * moved.div.vertices, div[order], atol=1e-6)


def test_a_jump_beside_caps_is_no_steeper_than_first_order():
    mesh = plane(20)
    column = np.isclose(mesh.vertices[:, 0], 0.6) & (np.arange(len(mesh.vertices)) % 2 == 0)
    mesh.vertices[column, 0] -= 0.0495
    step = 1.0 * (mesh.vertices[:, 0] > 0.47)
    high, low = (mmf.covariant_gradient(mesh, step, order=order).gradient for order in (4, 1))
    assert np.abs(high.vertices).max() < 1.5 * np.abs(low.vertices).max()
    assert np.abs(high.faces).max() < 2 * np.abs(low.faces).max()


def check_divergence(mesh):
    """J grad f has no divergence. With a scanner's noise in the vertices, ours must not be far above pyvista's."""
    field = np.cross(mesh.vertex_normals, exact_test(np.array(mesh.vertices))[1])
    rough = roughened(mesh, 0.05)
    ours = mmf.covariant_div_curl(rough, field).div.vertices
    assert rms(ours) < 2 * rms(pyvista_div_curl(rough, field)[0])


@pytest.mark.parametrize("name", REAL)
def test_the_divergence_on_real_meshes(data, name):
    check_divergence(largest_piece(data / name))


@pytest.mark.parametrize("name", ["bone.ply", "cow.obj", "airplane.obj"])
def test_the_meshes_that_pymeshlab_ships(name):
    mesh = largest_piece(next(Path(pymeshlab.__file__).parent.rglob(name)))
    check_divergence(mesh)
    f, gradient = exact_test(np.array(mesh.vertices))
    parts = mmf.helmholtz_hodge_decomposition(mesh, gradient)
    ours = potential_error(parts.potential.vertices + parts.harmonic_potential.vertices, f)
    assert potential_error(linear_potentials(mesh, gradient)[0], f) > 8 * ours


def test_potentials_on_a_coarse_cad_part_beat_linear_elements(data):
    mesh = largest_piece(data / "chassis.off")
    at = np.array(mesh.vertices - mesh.centroid) / mesh.extents.max()
    for k in np.random.default_rng(0).normal(size=(6, 3)):
        wave = Wave(2 * k, 0.1)
        gradient = wave.gradient(at) / mesh.extents.max()
        ours = mmf.helmholtz_hodge_decomposition(mesh, gradient, store=False).potential.vertices
        assert potential_error(ours, wave(at)) < potential_error(linear_potentials(mesh, gradient)[0], wave(at))
