"""The "wall" and "natural" conditions of the decomposition, against exact answers."""

import numpy as np
import pytest
import trimesh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from mmf_plugin.core.galerkin.natural.multipole import log_sums
from mmf_plugin.filters.decomposition import GALERKINS
from tests.shapes import annulus, ellipsoid, grid, mesh_of, plane, rms, rotation, sphere, tube, unit

hhd = mmf.helmholtz_hodge_decomposition
UP = np.array([0.0, 0.0, 1.0])


def largest(values):
    return np.abs(values).max()


def loops_of(mesh):
    """The vertices of each boundary loop."""
    edges = mesh.edges[trimesh.grouping.group_rows(mesh.edges_sorted, require_count=1)]
    labels = connected_components(coo_array((np.ones(len(edges)), edges.T), (len(mesh.vertices),) * 2))[1]
    return [np.flatnonzero(labels == label) for label in np.unique(labels[edges])]


def without(mesh, dropped):
    kept = mesh_of(mesh.vertices, mesh.faces[~dropped])
    kept.remove_unreferenced_vertices()
    return kept


def disc(rings):
    """The unit disc, with 6 k vertices on ring k."""
    z = np.concatenate(
        [[0], *(k / rings * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1))]
    )
    return mesh_of(np.column_stack([z.real, z.imag, 0 * z.real]), Delaunay(np.column_stack([z.real, z.imag])).simplices)


def drift_and_swirl(points):
    return [1, 0, 0] + rotation(points) / (points**2).sum(axis=1, keepdims=True)


@pytest.mark.parametrize("galerkin", GALERKINS)
def test_a_wall_gives_the_swirl_round_a_hole_a_stream_function(galerkin):
    errors = []
    for mesh in (annulus(32, 5), annulus(64, 10)):
        x, y, _ = np.array(mesh.vertices).T
        parts = hhd(mesh, drift_and_swirl(mesh.vertices), boundary="wall", galerkin=galerkin)
        errors.append(
            np.ptp(parts.potential.vertices - x) + np.ptp(parts.stream_function.vertices - np.log(np.hypot(x, y)))
        )
    assert np.log2(errors[0] / errors[1]) > 3.5, errors
    assert errors[1] < 1e-4
    assert parts.energy["harmonic"] < 1e-8
    assert abs(parts.stream_function.integral()) < 1e-9


def test_a_wall_holds_on_each_of_many_holes_and_pieces_in_each_step():
    plate = plane(24, 0.2)
    cell = np.floor(np.array(plate.triangles_center[:, :2]) * 24).astype(int)
    mesh = trimesh.util.concatenate(
        without(plate, (cell % 4 == 2).all(axis=1)), annulus(24, 4).apply_translation([0, 0, 3])
    )
    series = np.sin(np.array(mesh.vertices) @ np.random.default_rng(0).normal(size=(4, 3, 3))) * [1, 1, 0]
    parts = hhd(mesh, series, boundary="wall")
    v = parts.stream_function.vertices
    loops = loops_of(mesh)
    assert len(loops) == 39
    assert max(np.ptp(v[:, loop], axis=1).max() for loop in loops) < 1e-12
    assert parts.energy["harmonic"].max() < 1e-4 < hhd(mesh, series, boundary="tangential").energy["harmonic"].max()
    assert parts.diagnostics()["orthogonality"].max() < 1e-10
    np.testing.assert_allclose(v[2], hhd(mesh, series[2], boundary="wall").stream_function.vertices, atol=1e-11)


def test_an_ocean_s_coasts_are_streamlines(data):
    ocean = np.load(data / "ocean_fesom.npz")
    lon, lat = np.radians(ocean["lon"]), np.radians(ocean["lat"])
    mesh = mesh_of(
        np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]), ocean["faces"][:, ::-1]
    )
    parts = hhd(mesh, rotation(mesh.vertices), boundary="wall")
    assert max(np.ptp(parts.stream_function.vertices[coast]) for coast in loops_of(mesh)) < 1e-8
    assert parts.energy["harmonic"] < 0.02


@pytest.mark.parametrize(("order", "galerkin"), [(2, "continuous"), (4, "continuous"), (4, "discontinuous")])
def test_the_natural_potentials_of_a_disc(order, galerkin):
    errors = []
    for mesh in (disc(5), disc(10)):
        x, y, _ = np.array(mesh.vertices).T
        field = np.column_stack([x**2 / 2, 0 * x, 0 * x])
        parts = hhd(mesh, [field, np.cross(UP, field)], boundary="natural", order=order, galerkin=galerkin)
        exact = x * (x**2 + y**2 - 2) / 8
        misses = parts.potential.vertices - [exact, 0 * x], parts.stream_function.vertices - [0 * x, exact]
        errors.append(largest(misses))
    assert np.log2(errors[0] / errors[1]) > order - 0.5, errors
    assert errors[1] < 1e-4


def source_flow(points, centre, radius):
    """The flow of a source that is confined to a disc. Outside, it is that of a point."""
    offsets = points - centre
    squares = (offsets**2).sum(axis=1, keepdims=True) + 1e-300
    return radius * offsets * (1 - np.maximum(1 - squares / radius**2, 0) ** 6) / squares


def notched_plate(cells):
    """The unit square less a corner and a hole."""
    plate = plane(cells)
    x, y, _ = np.array(plate.triangles_center).T
    return without(plate, ((x > 0.75) & (y > 0.5)) | ((abs(x - 3 / 16) < 1 / 16) & (abs(y - 13 / 16) < 1 / 16)))


@pytest.mark.parametrize("seed", range(2))
def test_a_source_keeps_its_own_flow_and_the_drift_goes_to_h_in_any_position(seed):
    rng = np.random.default_rng(seed)
    turn = Rotation.random(rng=rng).as_matrix()
    flat = notched_plate(48)
    mesh = mesh_of((flat.vertices @ turn + rng.normal(size=3)) * 1e3 ** (2 * seed - 1), flat.faces)
    source = source_flow(np.array(flat.vertices), [0.41, 0.37, 0], 0.35)
    drift = np.array([0.7, -0.4, 0])
    parts = hhd(mesh, (source + 2 * np.cross(UP, source) + drift) @ turn, boundary="natural")
    assert rms(parts.irrotational.vertices - source @ turn) < 1e-3 * rms(source)
    assert rms(parts.incompressible.vertices - 2 * np.cross(UP, source) @ turn) < 2e-3 * rms(source)
    assert rms(parts.harmonic.vertices - drift @ turn) < 2e-3 * rms(source)
    assert parts.circulating_share < 1e-6


@pytest.mark.parametrize("lowest", [0.2, -0.8])
def test_the_natural_flow_of_a_source_and_a_sink_on_part_of_a_sphere(lowest):
    """On the whole sphere, Green's function gives back a potential that is confined to the patch."""
    ball = sphere(4, 0.2)
    cap = without(ball, ball.triangles_center[:, 2] < lowest)
    normals = np.array(cap.vertices)
    centre = unit(np.array([0.1, 0.0, 1.0]))
    slope = np.maximum(normals @ centre - 0.4, 0)[:, None] ** 5 * (centre - normals * (normals @ centre)[:, None])
    # This flow runs from a source to a sink, both in the part that was cut away.
    poles = [unit(np.array([x, 0.0, -1.0])) for x in (0.1, -0.1)]
    source, sink = ((normals * (normals @ p)[:, None] - p) / (1 - normals @ p)[:, None] for p in poles)
    outside = 0.02 * (source - sink)
    parts = hhd(mesh_of(6.4e6 * normals + [1e7, 0, -3e6], cap.faces), slope + outside, boundary="natural")
    assert rms(parts.irrotational.vertices - slope) < 1e-3 * rms(slope)
    assert rms(parts.harmonic.vertices - outside) < 1e-3 * rms(slope)


def test_the_natural_potential_on_a_sphere_s_rim_is_green_s_integral():
    """A zone's uniform source has a closed form, since a ring's mean of ln sin(a / 2) is ln(sin(b/2) cos(c/2)).

    Here b is the larger of the two colatitudes, and c the smaller.
    """

    def place(a, b):
        colatitude = 0.5 + 1.5 * a
        return (
            np.sin(colatitude) * np.cos(2 * np.pi * b),
            np.sin(colatitude) * np.sin(2 * np.pi * b),
            np.cos(colatitude),
        )

    zone = grid(place, 16, 64, (False, True))
    points = np.array(zone.vertices)
    z = points[:, 2:]
    u = hhd(zone, (z * points - UP) / (1 + z), boundary="natural").potential.vertices  # its divergence is 1
    nodes, weights = np.polynomial.legendre.leggauss(30)
    rings = 1.25 + 0.75 * nodes
    areas = 0.75 * weights * np.sin(rings)
    assert largest(u[:64] - areas @ np.log(np.sin(rings / 2) * np.cos(0.25))) < 1e-4
    assert largest(u[-64:] - areas @ np.log(np.sin(1.0) * np.cos(rings / 2))) < 1e-4


def test_each_natural_piece_has_its_own_plane_or_sphere():
    tilted = disc(4).apply_transform(trimesh.transformations.rotation_matrix(1.0, [1, 2, 0], [0, 0, 4]))
    pieces = [plane(6, 0.2), tilted, sphere(2).apply_translation([5, 0, 0])]
    mesh = trimesh.util.concatenate(pieces)
    alone = [hhd(piece, np.sin(rotation(piece.vertices)), boundary="natural").potential.vertices for piece in pieces]
    together = hhd(mesh, np.sin(rotation(mesh.vertices)), boundary="natural").potential.vertices
    np.testing.assert_allclose(together, np.concatenate(alone), atol=1e-9)


@pytest.mark.parametrize("boundary", ["wall", "natural"])
def test_a_gap_in_one_step_stays_local(boundary):
    mesh = annulus(48, 8)
    series = np.array([drift_and_swirl(mesh.vertices)] * 2)
    series[1, 200] = np.nan
    with pytest.warns(mmf.MeshWarning, match="missing"):
        whole, holed = hhd(mesh, series, boundary=boundary).stream_function.vertices
    assert np.flatnonzero(np.isnan(holed)).tolist() == [200]
    assert np.nanmax(np.abs(holed - whole)) < 1e-4


@pytest.mark.parametrize("mesh", [tube(16, 5), tube(16, 1), ellipsoid(2), trimesh.creation.box()])
@pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")
def test_natural_refuses_a_surface_with_no_outside(mesh):
    with pytest.raises(mmf.MeshError, match=r'plane or of a sphere.*boundary="dirichlet"'):
        hhd(mesh, rotation, boundary="natural")
    assert not mesh.vertex_attributes


@pytest.mark.parametrize("groups", [1, 7, 1500])
def test_the_tree_gives_the_plain_sums(groups):
    rng = np.random.default_rng(groups)
    centres = rng.normal(size=(groups, 1, 2)) ** 5
    sources = (centres + 0.01 * rng.normal(size=(groups, 6, 2))) @ [1, 1j]
    charges = rng.normal(size=(groups, 6, 3))
    targets = rng.normal(size=(200, 2)) ** 3 @ [1, 1j]
    exact = np.log(np.abs(targets[:, None] - sources.ravel())) @ charges.reshape(-1, 3)
    np.testing.assert_allclose(log_sums(targets, sources, charges), exact, atol=1e-9)
