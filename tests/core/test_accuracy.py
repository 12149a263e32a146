"""Errors against exact answers, beside those of first-order tools."""

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.core.algebra.reference import triangle
from mmf_plugin.model.surface import curved_mesh_of
from tests.peers import REAL, errors, linear_potentials, pyvista_div_curl, smooth_gains, wind_errors
from tests.shapes import (
    AXES,
    U,
    Wave,
    ellipsoid,
    exact_test,
    hull_of,
    largest_piece,
    mixed_field,
    mixed_on_sphere,
    potential_error,
    relative_error,
    unit,
)


@pytest.mark.parametrize(
    ("order", "published"),
    [(2, [8, 13, 370, 440]), (4, [740, 2_200, 120_000, 330_000]), (6, [68_000, 250_000, 6_100_000, 8_900_000])],
)
def test_the_gains_in_div_curl_u_and_v_stay_those_of_the_first_release(order, published):
    """Its manual gave them to two digits, and users chose their orders by them."""
    gains = smooth_gains(order)
    assert (gains > 0.9 * np.array(published)).all(), gains


@pytest.mark.parametrize("on", ["vertices", "faces", "function"])
@pytest.mark.parametrize(("order", "ceiling"), [(2, 2e-3), (4, 2e-5), (6, 4e-7)])
def test_div_and_curl_converge_at_the_order(order, ceiling, on):
    found = []
    for subdivisions in (3, 4, 5):
        mesh = ellipsoid(subdivisions)
        surface = mmf.Surface(mesh, order)
        field = mixed_field if on == "function" else mixed_field(getattr(surface.position, on))
        result = mmf.covariant_div_curl(surface, field)
        found.append(errors(mesh, result.div.vertices, result.curl.vertices))
    rates = np.log2(found[0] / found[2]) / 2
    assert rates.min() > order - 0.5, (rates, found)
    assert found[2].max() < ceiling, found


@pytest.mark.parametrize("slope", [0, 1e-3, 1])
@pytest.mark.filterwarnings("ignore:.* normal to the surface, and div and curl leave it out")
def test_a_field_with_a_large_normal_part_keeps_the_order(slope):
    """The gradient in space of a plane wave, plus a constant vector. Only its tangent part counts."""
    found = []
    for subdivisions in (3, 5):
        points = np.array((mesh := ellipsoid(subdivisions)).vertices)
        coordinate = Wave([0, 0, 1e-6], 0)
        field = 1e6 * coordinate.gradient(points) + slope * U.gradient(points)
        exact = 1e6 * coordinate.laplacian(points, AXES) + slope * U.laplacian(points, AXES)
        found.append(relative_error(mmf.covariant_div_curl(mesh, field).div.vertices, exact))
    assert np.log2(found[0] / found[1]) / 2 > 3, found
    assert found[1] < 1e-4, found


@pytest.mark.filterwarnings("ignore:The field is missing")
@pytest.mark.parametrize("missing", [0.1, 0.5])
def test_scattered_gaps_leave_the_rest_ahead_of_first_order(missing):
    """With no gaps, first order is 2% off on this mesh."""
    points = np.array((mesh := ellipsoid(4)).vertices)
    known = np.random.default_rng(0).uniform(size=len(points)) > missing
    div = mmf.covariant_div_curl(mesh, np.where(known[:, None], mixed_field(points), np.nan)).div.vertices
    np.testing.assert_array_equal(np.isnan(div), ~known)
    assert relative_error(div[known], U.laplacian(points, AXES)[known]) < 1e-3


@pytest.mark.parametrize(("order", "gain"), [(4, 300), (6, 20_000)])
def test_random_points_keep_the_order(order, gain):
    mesh = hull_of(unit(np.random.default_rng(0).normal(size=(10_000, 3))))
    field, exact = mixed_on_sphere(mesh.vertices), U.laplacian(np.array(mesh.vertices), np.ones(3))
    ours = mmf.covariant_div_curl(mesh, field, order=order).div.vertices
    assert relative_error(pyvista_div_curl(mesh, field)[0], exact) > gain * relative_error(ours, exact)


@pytest.mark.parametrize("order", [4, 6, 8])
def test_short_smooth_waves_are_not_taken_for_jumps(order):
    mesh = ellipsoid(5)
    wave = Wave([14.0, -12.0, 13.0], 0.3)  # about eight edges long
    assert mmf.covariant_gradient(mesh, wave(mesh.vertices), order=order).summary()["field_lowered_vertices"] == 0


@pytest.mark.parametrize("order", range(1, 13))
def test_every_order_works(order):
    mesh = ellipsoid(3)
    points = np.array(mesh.vertices)
    parts = mmf.helmholtz_hodge_decomposition(mesh, mixed_field(points), order=order)
    assert potential_error(parts.potential.vertices, U(points)) < {1: 1e-2, 2: 1e-3, 3: 1e-3}.get(order, 2e-5)
    assert sum(parts.energy.values()) == pytest.approx(1, abs=1e-10)
    assert parts.surface.order.max() == order


@pytest.mark.filterwarnings("ignore:Split non-manifold")
@pytest.mark.parametrize("name", [*REAL, "featuretype.stl"])
def test_real_meshes_are_decomposed_and_never_folded(data, name):
    mesh = largest_piece(data / name)
    f, gradient = exact_test(np.array(mesh.vertices))
    parts = mmf.helmholtz_hodge_decomposition(mesh, gradient)
    ours = potential_error(parts.potential.vertices + parts.harmonic_potential.vertices, f)
    assert potential_error(linear_potentials(mesh, gradient)[0], f) > (8 if name in REAL else 1) * ours
    assert sum(parts.energy.values()) == pytest.approx(1, abs=1e-8)

    sound = np.flatnonzero(curved_mesh_of(parts.surface).domain.mesh.origin.target >= 0)
    normals = parts.surface.normal.at(sound[:, None], triangle(7).nodes)
    assert np.einsum("fni,fi->fn", normals, mesh.face_normals[sound]).min() > 0, "a triangle is folded"


def test_winds_against_spherical_harmonics(data):
    found = wind_errors(data)
    assert (np.array(list(found.values())) < [6e-2, 2e-2, 1e-3, 1e-4, 1e-2]).all(), found


@pytest.mark.parametrize("galerkin", ["continuous", "discontinuous"])
@pytest.mark.filterwarnings("ignore:.* normal to the surface, and div and curl leave it out")
def test_a_constant_vector_is_a_gradient_on_any_surface(galerkin):
    mesh = trimesh.creation.icosphere(2)
    mesh.vertices *= np.random.default_rng(0).uniform(0.85, 1.15, (len(mesh.vertices), 1))
    field = np.tile([1.0, -2.0, 0.5], (len(mesh.vertices), 1))
    parts = mmf.helmholtz_hodge_decomposition(mesh, field, galerkin=galerkin)
    assert parts.surface.order.min() < 4
    assert potential_error(parts.potential.vertices, mesh.vertices @ field[0]) < 1e-10
    assert np.abs(mmf.covariant_div_curl(mesh, field).curl.vertices).max() < 1e-10
