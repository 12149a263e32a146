"""The Helmholtz-Hodge decomposition: boundary conditions, topology and both Galerkin methods."""

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.core.calculus.operators import rotated
from mmf_plugin.core.galerkin import solver
from mmf_plugin.filters.decomposition import GALERKINS
from mmf_plugin.model.fields import Field, quantity_of
from tests.shapes import (
    U,
    V,
    annulus,
    ellipsoid,
    mesh_of,
    mixed_field,
    mixed_on_sphere,
    plane,
    potential_error,
    rms,
    rotation,
    sphere,
    square,
    torus,
    tube,
    unit,
)

ORTHOGONAL = ("dirichlet", "tangential", "normal", "wall")
ON_ANY_SURFACE = (*ORTHOGONAL, "neumann")
hhd = mmf.helmholtz_hodge_decomposition


def tangent(vectors, normals):
    return vectors - (vectors * normals).sum(axis=1, keepdims=True) * normals


def circulation(points):
    return rotation(points) / (points[:, :2] ** 2).sum(axis=1, keepdims=True)


def assert_parts(parts, exact, tolerance):
    for field, values in zip((parts.irrotational, parts.incompressible, parts.harmonic), exact, strict=True):
        assert rms(field.vertices - values) < tolerance * rms(sum(exact))


@pytest.mark.parametrize("galerkin", GALERKINS)
@pytest.mark.parametrize("boundary", ON_ANY_SURFACE)
def test_a_torus_with_a_harmonic_field(boundary, galerkin):
    mesh = torus(100, 48, 0.1)
    points = np.array(mesh.vertices)
    normals = unit(points - unit(points * [1, 1, 0]))
    harmonic = circulation(points) + 0.5 * np.cross(normals, circulation(points))
    exact = tangent(U.gradient(points), normals), np.cross(normals, V.gradient(points)), harmonic
    parts = hhd(mesh, sum(exact), boundary=boundary, galerkin=galerkin)
    assert_parts(parts, exact, 1e-4)
    assert parts.circulating_share == pytest.approx(parts.energy["harmonic"])
    assert not parts.harmonic_potential.vertices.any()


def tube_fields(points):
    """Potentials' gradients that vanish with their potentials on the rims; the normals; the axis."""
    x, y, z = points.T
    bump, slope = np.sin(np.pi * z / 2)[:, None], np.pi / 2 * np.cos(np.pi * z / 2)[:, None]
    normals, axis = points * [1, 1, 0], np.tile([0.0, 0.0, 1.0], (len(x), 1))
    grad_u = tangent(bump * [1, 0, 0], normals) + slope * x[:, None] * axis
    grad_v = tangent(bump * [0, 1, 0], normals) + slope * y[:, None] * axis
    return grad_u, np.cross(normals, grad_v), axis


@pytest.mark.parametrize("galerkin", GALERKINS)
@pytest.mark.parametrize("boundary", ORTHOGONAL)
def test_an_open_tube_under_each_condition(boundary, galerkin):
    mesh = tube(96, 32, 0.1)
    points = np.array(mesh.vertices)
    (grad_u, j_grad_v, axis), around = tube_fields(points), 0.7 * rotation(points)
    exact = {
        "dirichlet": (grad_u, j_grad_v, axis + around),
        "tangential": (grad_u + axis, j_grad_v, around),
        "normal": (grad_u, j_grad_v + around, axis),
        "wall": (grad_u + axis, j_grad_v + around, 0 * axis),
    }[boundary]
    parts = hhd(mesh, sum(exact), boundary=boundary, galerkin=galerkin)
    assert_parts(parts, exact, 1e-4)
    assert rms(parts.harmonic_potential.vertices - (boundary in ("dirichlet", "normal")) * (points[:, 2] - 1)) < 1e-5
    assert parts.circulating_share * parts.total_energy == pytest.approx(
        (boundary in ("dirichlet", "tangential")) * 0.49 * 4 * np.pi, abs=1e-5
    )


@pytest.mark.parametrize("order", [1, 2, 3, 5, 8, 12])
@pytest.mark.parametrize("boundary", ON_ANY_SURFACE)
def test_the_galerkin_methods_agree_at_every_order(boundary, order):
    surface = mmf.Surface(tube(16, 5), order)
    a, b = (hhd(surface, mixed_on_sphere, boundary=boundary, galerkin=galerkin) for galerkin in GALERKINS)
    assert 0 < rms(a.potential.vertices - b.potential.vertices) < max(0.1**order, 1e-4)


def test_discontinuous_potentials_converge_and_jump():
    found = []
    for subdivisions in (1, 2, 3):
        mesh = sphere(subdivisions, 0.2)
        u = hhd(mesh, mixed_on_sphere, order=3, projection=unit, galerkin="discontinuous").potential
        found.append(potential_error(u.vertices, U(np.array(mesh.vertices))))
    assert np.log2(found[0] / found[2]) / 2 > 3.7, found
    assert found[2] < 2e-5, found
    corners = u.at(np.arange(len(mesh.faces))[:, None], np.eye(3))
    assert np.abs(corners - u.vertices[mesh.faces]).max() > 1e-8


@pytest.mark.parametrize("galerkin", GALERKINS)
@pytest.mark.parametrize("mesh", [square(), plane(7, 0.2)])
def test_neumann_leaves_a_constant_divergence_in_h(mesh, galerkin):
    parts = hhd(mesh, mesh.vertices, boundary="neumann", galerkin=galerkin)
    np.testing.assert_allclose(parts.harmonic.vertices, mesh.vertices, atol=1e-9)
    assert parts.energy["harmonic"] == pytest.approx(1)
    assert parts.diagnostics()["div_harmonic"] == pytest.approx(2)


@pytest.mark.parametrize("galerkin", GALERKINS)
def test_neumann_potentials_have_no_normal_derivative(galerkin):
    mesh = plane(24, 0.1)
    x, y, _ = np.array(mesh.vertices).T
    u = np.cos(np.pi * x) * np.cos(np.pi * y)
    grad_u = -np.pi * np.stack([np.sin(np.pi * x) * np.cos(np.pi * y), np.cos(np.pi * x) * np.sin(np.pi * y), 0 * x], 1)
    field = grad_u + 2 * np.cross([0, 0, 1], grad_u) + mesh.vertices + rotation(mesh.vertices)
    parts = hhd(mesh, field, boundary="neumann", galerkin=galerkin)
    assert rms(parts.potential.vertices - u) + rms(parts.stream_function.vertices - 2 * u) < 1e-5


def test_neumann_is_the_default_on_a_closed_surface(data):
    mesh = mmf.load(data / "bunny_closed.obj")
    field = np.sin(3 * mesh.vertices[:, ::-1] / mesh.scale)
    a, b = hhd(mesh, field), hhd(mesh, field, boundary="neumann")
    np.testing.assert_allclose(a.harmonic.vertices, b.harmonic.vertices, atol=1e-8)


def test_circulation_round_an_annulus_on_faces():
    mesh = annulus(48, 8)
    field = circulation(mmf.Surface(mesh).position.faces)
    parts = hhd(mesh, field)
    assert parts.energy["harmonic"] > 1 - 1e-6
    assert parts.harmonic.norm() ** 2 == pytest.approx(2 * np.pi * np.log(2), rel=1e-4)
    assert hhd(mesh, field, boundary="normal").energy["incompressible"] > 1 - 1e-6


@pytest.mark.parametrize("boundary", ORTHOGONAL)
@pytest.mark.filterwarnings("ignore:The field is mostly normal")
def test_noise_splits_into_orthogonal_parts_that_sum_to_it(boundary):
    mesh = trimesh.util.concatenate([tube(16, 5, 0.2), torus(16, 8, 0.2), trimesh.creation.box(), square()])
    field = np.random.default_rng(0).normal(size=mesh.vertices.shape)
    parts = hhd(mesh, field, boundary=boundary, weld=False)
    whole = tangent(parts.surface.field(field).faces, parts.surface.normal.faces)
    np.testing.assert_allclose(
        parts.irrotational.faces + parts.incompressible.faces + parts.harmonic.faces, whole, atol=1e-12
    )
    assert sum(parts.energy.values()) == pytest.approx(1, abs=1e-10)
    assert max(parts.diagnostics()["orthogonality"], parts.diagnostics()["residual"]) < 1e-10
    assert parts.incompressible.norm() ** 2 == pytest.approx(
        parts.energy["incompressible"] * parts.total_energy, rel=1e-2
    )


def test_each_piece_is_solved_on_its_own_terms():
    ball, pipe = sphere(2, 0.2), tube(24, 8).apply_translation([5, 0, 0])
    both = trimesh.util.concatenate(ball, pipe)
    alone = [hhd(mesh, np.sin(mesh.vertices[:, ::-1])).potential for mesh in (ball, pipe)]
    together = hhd(both, np.sin(both.vertices[:, ::-1])).potential
    np.testing.assert_allclose(together.vertices, np.concatenate([u.vertices for u in alone]), atol=1e-9)
    assert abs(alone[0].integral()) < 1e-9


def test_a_zero_field_has_zero_shares():
    parts = hhd(tube(12, 4), np.zeros((60, 3)))
    assert parts.energy == {"irrotational": 0, "incompressible": 0, "harmonic": 0}
    assert not parts.potential.vertices.any()


def test_diagnostics_measure_what_is_left_in_h():
    coarse, fine = (hhd(sphere(s), mixed_on_sphere, projection=unit).diagnostics() for s in (1, 3))
    assert max(fine["curl_irrotational"], fine["div_incompressible"]) < 1e-12
    for name, rate in (("div_harmonic", 2.7), ("curl_harmonic", 2.7), ("laplacian_harmonic", 1.7)):
        assert coarse[name] > 4**rate * fine[name] > 0


def product(a, b):
    return Field(
        quantity_of(a).like(lambda at: (quantity_of(a).formula(at) * quantity_of(b).formula(at)).sum(axis=0))
    ).integral()


def check_basis(mesh, count, weak):
    surface = mmf.Surface(mesh)
    basis = mmf.harmonic_basis(surface)
    assert len(basis) == count
    for i, a in enumerate(basis):
        for j, b in enumerate(basis[: i + 1]):
            assert product(a, b) == pytest.approx(float(i == j), abs=1e-4)
        assert hhd(surface, a, boundary="tangential").energy["harmonic"] > 1 - 1e-10
        local, scale = mmf.covariant_div_curl(surface, a), mmf.covariant_derivative(surface, a).derivative.norm()
        assert local.curl.norm() < 1e-9 * (scale + 1)
        assert np.median(np.abs(local.div.faces)) * np.sqrt(surface.area) < weak * (scale + 1)
    return basis


def test_harmonic_bases_of_generated_surfaces():
    check_basis(
        trimesh.util.concatenate([torus(40, 20), sphere(1), plane(3).apply_scale(0.5), annulus(32, 5)]), 3, 1e-2
    )
    holed = torus(40, 20)
    check_basis(mesh_of(holed.vertices, np.delete(holed.faces, [0, 250, 510], axis=0)), 4, 1e-2)
    assert mmf.harmonic_basis(sphere(1)) == []


@pytest.mark.parametrize(
    ("name", "count"), [("fertility.off", 8), ("aorta_wss_wssnet.vtp", 1), ("atrium_fibernet.vtk", 4)]
)
def test_harmonic_bases_of_real_surfaces(data, name, count):
    check_basis(mmf.load(data / name), count, 1e-2)


def test_the_harmonic_field_of_a_tube_converges_to_the_rotation():
    errors = []
    for rings in (6, 12):
        mesh = tube(4 * rings, rings)
        (field,) = check_basis(mesh, 1, 1e-2)
        swirl = np.abs((field.vertices * rotation(mesh.vertices)).sum(axis=1)) * np.sqrt(4 * np.pi)
        errors.append([np.abs(swirl - 1).max(), mmf.covariant_div_curl(mesh, field).div.norm()])
    rates = np.log2(np.divide(*errors))
    assert (rates > [3.7, 2.7]).all(), rates  # at order 4, a gradient has rate 4 and its divergence 3
    assert errors[1][0] < 1e-4


@pytest.mark.parametrize("cells", [16, 20])
def test_the_divergence_of_a_harmonic_field_converges_to_zero(cells):
    surfaces = [mmf.Surface(torus(2 * n, n)) for n in (cells, 2 * cells)]
    coarse, fine = (mmf.covariant_div_curl(s, mmf.harmonic_basis(s)[1]).div.norm() for s in surfaces)
    assert coarse > 2**2.7 * fine
    assert fine < (np.pi / cells) ** 3  # the cube of the angle that a cell spans


def test_the_five_term_split_of_a_tube():
    mesh = tube(64, 24)
    points = np.array(mesh.vertices)
    (grad_u, j_grad_v, axis), x = tube_fields(points), points[:, :1]
    central = np.exp(points[:, 2:] - 1) * (tangent(np.array([[1.0, 0, 0]]), points * [1, 1, 0]) + x * axis)
    parts = hhd(mesh, grad_u + j_grad_v + 2 * axis + rotation(points) + central, five_term=True)
    for name, exact in (("tangential", rotation(points)), ("normal", 2 * axis), ("central", central)):
        assert rms(mesh.vertex_attributes[f"field_harmonic_{name}"] - exact) < 1e-4
    five = [parts.summary()[f"harmonic_{name}"] for name in ("tangential", "normal", "central")]
    assert sum(five) == pytest.approx(parts.energy["harmonic"])


def test_the_central_part_is_orthogonal_to_both_others_at_genus_one():
    whole = torus(32, 16)
    surface = mmf.Surface(mesh_of(whole.vertices, np.delete(whole.faces, [0, 200], axis=0)))
    central = hhd(surface, lambda x: circulation(x) + U.gradient(x), five_term=True).harmonic_central
    for field in mmf.harmonic_basis(surface):
        assert abs(product(central, field)) + abs(product(central, Field(quantity_of(field).map(rotated)))) < 1e-6
    assert central.norm() > 1e-3


def test_on_a_closed_surface_all_of_h_is_tangential():
    summary = hhd(torus(24, 12), circulation, five_term=True).summary()
    assert summary["harmonic_tangential"] == pytest.approx(summary["harmonic"])
    assert summary["harmonic_normal"] == 0


@pytest.mark.parametrize("galerkin", GALERKINS)
def test_a_stalled_solver_falls_back_or_raises(monkeypatch, galerkin):
    mesh = ellipsoid(2)
    expected = hhd(mesh, mixed_field, galerkin=galerkin).potential.vertices
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 3)
    np.testing.assert_allclose(hhd(mesh, mixed_field, galerkin=galerkin).potential.vertices, expected, atol=1e-9)
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 0)
    with pytest.raises(mmf.MeshError, match="stalled"):
        hhd(mesh, mixed_field, galerkin=galerkin)


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.filterwarnings("ignore:The field has noise")
def test_the_standard_errors_are_of_the_size_of_the_true_ones(noise):
    mesh = ellipsoid(4)
    points = np.array(mesh.vertices)
    parts = hhd(mesh, mixed_field(points) + noise * np.random.default_rng(0).normal(size=points.shape), errors=True)
    for member, exact in (("potential", U), ("stream_function", V)):
        claimed = rms(mesh.vertex_attributes[f"field_{member}_error"])
        assert 1 / 3 < claimed / np.std(parts.fields[member].vertices - exact(points)) < 3
