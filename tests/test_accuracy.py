"""Errors against exact answers, beside those of first-order tools."""

import numpy as np
import pytest
import trimesh
from peers import linear_potentials, pyvista_div_curl
from shapes import (
    AXES,
    U,
    V,
    ellipsoid,
    exact_test,
    globe,
    mesh_of,
    mixed_field,
    potential_error,
    relative_error,
    rms,
    unit,
)

import mmf_plugin as mmf
from mmf_plugin.core.reference import triangle


def errors(mesh, div, curl, u=None, v=None):
    points = np.array(mesh.vertices)
    found = [relative_error(div, U.laplacian(points, AXES)), relative_error(curl, V.laplacian(points, AXES))]
    return np.array(found if u is None else [*found, potential_error(u, U(points)), potential_error(v, V(points))])


@pytest.mark.parametrize(("order", "derivatives", "potentials"), [(4, 300, 10_000), (6, 20_000, 300_000)])
def test_gain_over_first_order_tools(order, derivatives, potentials):
    mesh = ellipsoid(5)
    field = mixed_field(np.array(mesh.vertices))
    theirs = errors(
        mesh, *pyvista_div_curl(mesh, field, unit(mesh.vertices / AXES**2)), *linear_potentials(mesh, field)
    )
    local, parts = (
        mmf.covariant_div_curl(mesh, field, order=order),
        mmf.helmholtz_hodge_decomposition(mesh, field, order=order),
    )
    ours = errors(
        mesh, local.div.vertices, local.curl.vertices, parts.potential.vertices, parts.stream_function.vertices
    )
    assert (theirs / ours > [derivatives, derivatives, potentials, potentials]).all(), theirs / ours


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


@pytest.mark.parametrize("order", range(1, 13))
def test_every_order_works(order):
    mesh = ellipsoid(3)
    points = np.array(mesh.vertices)
    parts = mmf.helmholtz_hodge_decomposition(mesh, mixed_field(points), order=order)
    assert potential_error(parts.potential.vertices, U(points)) < {1: 1e-2, 2: 1e-3, 3: 1e-3}.get(order, 2e-5)
    assert sum(parts.energy.values()) == pytest.approx(1, abs=1e-10)
    assert parts.surface.order.max() == order


def real_mesh(path):
    """The file's largest piece, welded."""
    loaded = mmf.load(path)
    mesh = mesh_of(loaded.vertices, loaded.faces)
    if path.suffix in (".stl", ".obj"):
        mesh.merge_vertices(digits_vertex=6)
    return max(mesh.split(only_watertight=False, repair=False), key=lambda piece: len(piece.faces))


REAL = [
    "atrium_fibernet.vtk",
    "atrium_openep_lat.vtk",
    "aorta_wss_wssnet.vtp",
    "bunny_closed.obj",
    "cortex_pial_left.ply",
    "fertility.off",
    "fandisk.off",
]


@pytest.mark.filterwarnings("ignore:Split non-manifold")
@pytest.mark.parametrize("name", [*REAL, "featuretype.stl"])
def test_real_meshes(data, name):
    mesh = real_mesh(data / name)
    f, gradient = exact_test(np.array(mesh.vertices))
    parts = mmf.helmholtz_hodge_decomposition(mesh, gradient)
    ours = potential_error(parts.potential.vertices + parts.harmonic_potential.vertices, f)
    assert potential_error(linear_potentials(mesh, gradient)[0], f) > (8 if name in REAL else 1) * ours
    assert sum(parts.energy.values()) == pytest.approx(1, abs=1e-8)
    if name in REAL:
        curl = mmf.covariant_div_curl(mesh, gradient).curl.vertices
        assert rms(pyvista_div_curl(mesh, gradient)[1]) > 3 * rms(curl)

    sound = np.flatnonzero(parts.surface._domain.mesh.origin.target >= 0)
    normals = parts.surface.normal.at(sound[:, None], triangle(7).nodes)
    assert np.einsum("fni,fi->fn", normals, mesh.face_normals[sound]).min() > 0, "a triangle is folded"


def test_winds_against_spherical_harmonics(data):
    mesh, reference = globe(np.load(data / "wind_reference.npz"))
    wind = mmf.from_east_north(mesh, reference("u"), reference("v"))
    local, parts = mmf.covariant_div_curl(mesh, wind), mmf.helmholtz_hodge_decomposition(mesh, wind)
    assert relative_error(local.div.vertices, reference("divergence")) < 6e-2
    assert relative_error(local.curl.vertices, reference("vorticity")) < 2e-2
    assert relative_error(parts.potential.vertices, reference("velocity_potential")) < 1e-3
    assert relative_error(parts.stream_function.vertices, reference("streamfunction")) < 1e-4
    east, north = mmf.to_east_north(mesh, parts.incompressible.vertices)
    assert (
        relative_error(np.array([east, north]), np.array([reference("u_nondivergent"), reference("v_nondivergent")]))
        < 1e-2
    )


@pytest.mark.parametrize("galerkin", ["continuous", "discontinuous"])
def test_a_constant_vector_is_a_gradient_on_any_surface(galerkin):
    mesh = trimesh.creation.icosphere(2)
    mesh.vertices *= np.random.default_rng(0).uniform(0.85, 1.15, (len(mesh.vertices), 1))
    field = np.tile([1.0, -2.0, 0.5], (len(mesh.vertices), 1))
    parts = mmf.helmholtz_hodge_decomposition(mesh, field, galerkin=galerkin)
    assert parts.surface.order.min() < 4
    assert potential_error(parts.potential.vertices, mesh.vertices @ field[0]) < 1e-10
    assert np.abs(mmf.covariant_div_curl(mesh, field).curl.vertices).max() < 1e-10
