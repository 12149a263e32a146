"""Frames, the connection form and the covariant derivatives."""

import numpy as np
import pytest

import mmf_plugin as mmf
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.calculus import frames
from mmf_plugin.core.calculus.operators import Calculus
from mmf_plugin.core.curved.points import face_integrals
from mmf_plugin.model.surface import curved_mesh_of
from tests.shapes import (
    U,
    ellipsoid,
    mesh_of,
    mixed_field,
    mixed_on_sphere,
    plane,
    relative_error,
    rms,
    rotation,
    sphere,
    square,
    torus,
    unit,
)


@pytest.mark.parametrize("kind", ["local", "spherical"])
def test_frames_are_orthonormal_and_right_handed(kind):
    mesh = sphere(2)
    result = mmf.compute_local_frames(mesh, frames=kind)
    where = np.arange(len(mesh.faces))[:, None], reference.triangle(2).nodes
    basis = np.stack([field.at(*where) for field in (result.e1, result.e2, result.e3)], axis=-2)
    np.testing.assert_allclose(basis @ basis.swapaxes(-1, -2), np.broadcast_to(np.eye(3), basis.shape), atol=1e-12)
    np.testing.assert_allclose(np.linalg.det(basis), 1)
    assert not hasattr(result.e1, "vertices")
    assert set(mesh.face_attributes) == {f"frame_{name}" for name in ("e1", "e2", "e3", "div_e1", "div_e2", "choice")}
    assert not mesh.vertex_attributes


def test_each_face_keeps_the_candidate_that_turns_least():
    mesh = ellipsoid(3)
    result = mmf.compute_local_frames(mesh)
    domain, costs = curved_mesh_of(result.surface).domain, []
    for candidate in range(3):
        calculus = Calculus(frames.local_frames(np.full(len(mesh.faces), candidate)), nodal=False)
        costs.append(face_integrals(domain.geometry, lambda at, c=calculus: c.div_e1(at) ** 2 + c.div_e2(at) ** 2)[0])
    assert result.div_e1.norm() ** 2 + result.div_e2.norm() ** 2 == pytest.approx(np.min(costs, axis=0).sum(), rel=1e-4)
    edges = mesh.triangles[:, 1:] - mesh.triangles[:, :1]
    chords = unit(np.einsum("fk,fki->fi", frames.CANDIDATES[result.choice], edges))
    assert (chords * result.e1.faces).sum(axis=1).min() > 0.99
    assert set(result.choice.faces) == {0, 1, 2}


def test_flat_faces_take_the_first_candidate():
    mesh = plane(8, 0.2)
    mesh.apply_transform([[0.6, 0, 0.8, 5], [0, 1, 0, 0], [-0.8, 0, 0.6, 0], [0, 0, 0, 1]])
    assert not mmf.compute_local_frames(mesh).choice.any()


def test_spherical_frames_have_the_known_divergence():
    result = mmf.compute_local_frames(sphere(2, 0.2), frames="spherical", order=9, projection=unit)
    x, y, z = result.surface.position.faces.T
    np.testing.assert_allclose(result.div_e1.faces, z / np.hypot(x, y), atol=1e-6)
    np.testing.assert_allclose(result.div_e2.faces, 0, atol=1e-6)


def torus_curvature(points):
    radius = np.hypot(points[:, 0], points[:, 1])
    return (radius - 1) / (0.16 * radius)


@pytest.mark.parametrize(
    ("mesh", "gauss"), [(sphere(4, 0.2), lambda x: np.ones(len(x))), (torus(96, 48, 0.1), torus_curvature)]
)
def test_the_connection_gives_the_gauss_curvature(mesh, gauss):
    result = mmf.compute_local_frames(mesh, order=6)
    exact = gauss(result.surface.position.faces)
    assert relative_error(np.linalg.det(result.connection.faces[:, 1:]), exact) < 1e-4

    # Cartan's equation: the turning round a small loop is minus the curvature inside it.
    faces, loop = np.arange(0, len(mesh.faces), 50)[:, None], 1 / 3 + 0.02 * (np.eye(3) - 1 / 3)
    middles, corners = (loop + np.roll(loop, -1, axis=0)) / 2, result.surface.position.at(faces, loop)
    steps = np.roll(corners, -1, axis=1) - corners
    along = np.stack([(e.at(faces, middles) * steps).sum(axis=2) for e in (result.e1, result.e2)], axis=2)
    turning = (result.connection.at(faces, middles)[:, :, 0] * along).sum(axis=(1, 2))
    area = np.linalg.norm(np.cross(steps[:, 0], steps[:, 1]), axis=1) / 2
    assert relative_error(-turning / area, exact[::50]) < 1e-2


def test_exact_derivatives_do_not_depend_on_the_frames_and_nodal_ones_do():
    surface = mmf.Surface(ellipsoid(2))

    def difference(derivatives):
        a, b = (
            mmf.covariant_div_curl(surface, mixed_field, frames=kind, derivatives=derivatives)
            for kind in ("local", "spherical")
        )
        return max(rms(a.div.vertices - b.div.vertices), rms(a.curl.faces - b.curl.faces))

    assert difference("exact") < 1e-11
    assert difference("nodal") > 1e-4


def test_nodal_derivatives_converge():
    found = []
    for subdivisions in (1, 2, 3):
        result = mmf.covariant_div_curl(sphere(subdivisions), mixed_on_sphere, projection=unit, derivatives="nodal")
        found.append(relative_error(result.div.vertices, U.laplacian(result.surface.position.vertices, np.ones(3))))
    assert np.log2(found[0] / found[2]) / 2 > 3.6, found
    assert found[2] < 1e-4, found


def test_the_gradient_of_one_triangle():
    result = mmf.covariant_gradient(mesh_of([(0, 0, 0), (2, 0, 0), (0, 0, 1)], [(0, 1, 2)]), [0, 6, 5])
    np.testing.assert_allclose(result.gradient.vertices, [(3, 0, 5)] * 3, atol=1e-12)


def test_normals_are_never_taken_for_the_field():
    mesh = square()
    mesh.vertex_attributes.update(normals=np.array(mesh.vertex_normals), f=mesh.vertices @ [2.0, -1, 0])
    mmf.covariant_gradient(mesh, "f")
    np.testing.assert_allclose(mesh.face_attributes["f_gradient"], [(2, -1, 0)] * 4, atol=1e-12)


@pytest.mark.parametrize("on", ["vertices", "faces"])
def test_a_phase_that_wraps_three_times(on):
    surface = mmf.Surface(sphere(4, 0.2))
    points, slope = getattr(surface.position, on), np.array([0, 0, 3 * np.pi])
    result = mmf.covariant_gradient(surface, np.angle(np.exp(1j * points @ slope)), period=2 * np.pi)
    exact = slope - (points @ slope)[:, None] * points
    assert np.abs(getattr(result.gradient, on) - exact).max() < 1e-3


def test_a_phase_round_a_rotor():
    mesh = plane(41, 0.2)
    offset = mesh.vertices - [0.5, 0.5, 0]
    radius = np.linalg.norm(offset, axis=1)
    gradient = mmf.covariant_gradient(mesh, np.degrees(np.arctan2(offset[:, 1], offset[:, 0])), 360).gradient.vertices
    error = np.linalg.norm(np.radians(gradient) - rotation(offset) / radius[:, None] ** 2, axis=1) * radius
    assert error[radius > 0.15].max() < 5e-3
    assert error[radius > 0.04].max() < 0.3


def test_the_covariant_derivative_of_a_rotation():
    mesh = sphere(4, 0.2)
    points = np.array(mesh.vertices)
    mesh.vertex_attributes["spin"] = spin = rotation(points)
    projector = np.eye(3) - points[:, :, None] * points[:, None]
    exact = projector @ np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]]) @ projector
    np.testing.assert_allclose(mmf.covariant_derivative(mesh, "spin").derivative.vertices, exact, atol=1e-5)
    assert list(mesh.vertex_attributes) == ["spin"]
    mmf.covariant_derivative(mesh, "spin", along="spin")
    np.testing.assert_allclose(
        mesh.vertex_attributes["spin_derivative"], np.einsum("nij,nj->ni", exact, spin), atol=1e-5
    )
    np.testing.assert_allclose(
        mmf.covariant_derivative(mesh, spin, [0, 0, 2]).derivative.vertices, 2 * exact[:, :, 2], atol=1e-5
    )


def test_filters_take_each_others_fields_at_full_order():
    surface = mmf.Surface(sphere(3, 0.2), 6)
    gradient = mmf.covariant_gradient(surface, U).gradient
    result = mmf.covariant_div_curl(surface, gradient)
    assert result.curl.norm() < 1e-11
    assert relative_error(result.div.faces, U.laplacian(surface.position.faces, np.ones(3))) < 1e-4


def test_conduction_velocity_of_a_plane_front():
    mesh = plane(6, 0.2)
    result = mmf.conduction_velocity(mesh, 100 + mesh.vertices @ [3.0, 4.0, 0.0], name="lat")
    np.testing.assert_allclose(mesh.vertex_attributes["lat_velocity"], np.tile([0.12, 0.16, 0], (49, 1)), atol=1e-10)
    assert result.summary()["median_speed"] == pytest.approx(0.2)
    with pytest.warns(mmf.MeshWarning, match="level"):
        assert np.isnan(mmf.conduction_velocity(mesh, np.full(49, 7.0)).speed.vertices).all()


def test_conduction_velocity_where_fronts_collide_or_a_face_is_nearly_level():
    mesh = plane(8)
    result = mmf.conduction_velocity(mesh, -4 * np.abs(mesh.vertices[:, 0] - 0.5), order=1)
    np.testing.assert_allclose(result.speed.vertices, 0.25)

    times = mesh.vertices[:, 0].copy()
    times[mesh.faces[70]] = times[mesh.faces[70]].mean() + 1e-9 * np.arange(3)
    result = mmf.conduction_velocity(mesh, times, order=1)
    assert result.speed.faces[70] > 1e6
    mean_slowness = np.bincount(mesh.faces.ravel(), (mesh.face_angles / result.speed.faces[:, None]).ravel())
    mean_slowness /= np.bincount(mesh.faces.ravel(), mesh.face_angles.ravel())
    np.testing.assert_allclose(result.speed.vertices, 1 / mean_slowness)
    np.testing.assert_allclose(np.linalg.norm(result.velocity.vertices, axis=1), result.speed.vertices)


def test_conduction_velocity_on_the_atrium(data):
    result = mmf.conduction_velocity(mmf.load(data / "atrium_fibernet.vtk"), "activation_times")
    assert np.median(result.speed.vertices) == pytest.approx(0.454, rel=0.02)
