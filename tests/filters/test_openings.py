"""Which holes, sides and caps of a surface let a flow through."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

import mmf_plugin as mmf
from mmf_plugin.filters.decomposition import GALERKINS
from tests.filters.test_boundaries import UP, loops_of, without
from tests.shapes import annulus, plane, rotation, sphere

hhd = mmf.helmholtz_hodge_decomposition


def slope(points, axis=UP):
    """The gradient of x . axis on the unit sphere."""
    return axis - (points @ axis)[:, None] * points


def scan(subdivisions=3):
    """A sphere that lacks a face at each pole, where `slope` starts and ends, and three more elsewhere."""
    ball = sphere(subdivisions, 0.1)
    directions = np.array([UP, -UP, [1, 0, 0], [-1, 1, 1], [0, -2, -1]])
    return without(ball, np.isin(np.arange(len(ball.faces)), (ball.triangles_center @ directions.T).argmax(axis=0)))


@pytest.mark.parametrize("galerkin", GALERKINS)
def test_pinholes_leave_a_gradient_whole(galerkin):
    mesh = scan()
    parts = hhd(mesh, slope(np.array(mesh.vertices)), galerkin=galerkin)
    assert parts.summary()["pinholes"] == 5
    assert np.ptp(parts.potential.vertices - mesh.vertices[:, 2]) < 1e-4
    assert parts.energy["harmonic"] < 1e-6


def test_a_rotation_loses_no_more_than_the_area_of_its_pinholes():
    mesh = scan(4)
    parts = hhd(mesh, rotation(mesh.vertices), five_term=True)
    assert 1 - parts.energy["incompressible"] < 4 * 5 / len(mesh.faces)
    assert sum(parts.energy.values()) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_noise_does_not_open_a_pinhole_where_the_flow_stands_still(seed):
    mesh = scan(4)
    noisy = slope(np.array(mesh.vertices)) + 0.02 * np.random.default_rng(seed).normal(size=mesh.vertices.shape)
    assert hhd(mesh, noisy, smoothing=0).summary()["pinholes"] == 5


@pytest.mark.parametrize("turned", [False, True], ids=["drained", "circled"])
def test_a_small_hole_that_changes_the_flow_in_some_step_is_a_boundary(turned):
    mesh = scan(4)
    mesh = without(mesh, np.abs(mesh.triangles_center[:, 2]) > 0.99)
    points = np.array(mesh.vertices)
    through = slope(points) / (1 - points[:, 2:] ** 2)
    parts = hhd(mesh, [slope(points, np.array([1, 0, 0])), np.cross(points, through) if turned else through])
    assert parts.summary()["pinholes"] == 3
    assert parts.energy["harmonic"][1] > 0.99


@pytest.mark.parametrize("galerkin", GALERKINS)
def test_a_plate_s_own_edge_stays_held_beside_a_pinhole(galerkin):
    plate = plane(24)
    plate = without(plate, np.arange(len(plate.faces)) == 200)
    x, y, _ = np.pi * np.array(plate.vertices).T
    field = np.pi * np.column_stack([np.cos(x) * np.sin(y), np.sin(x) * np.cos(y), 0 * x])
    parts = hhd(plate, field, galerkin=galerkin, errors=True)
    assert len(loops_of(plate)) == 2
    assert_allclose(parts.potential.vertices, np.sin(x) * np.sin(y), atol=1e-4)
    assert parts.potential_error.vertices.max() < 1e-3


@pytest.mark.parametrize("galerkin", GALERKINS)
@pytest.mark.parametrize("by_name", [False, True])
def test_a_channel_s_flow_passes_its_open_ends(by_name, galerkin):
    channel = plane(16, 0.2)
    x, y, _ = np.array(channel.vertices).T
    channel.vertex_attributes["ends"] = (x == 0) | (x == 1)
    u = np.sin(np.pi * x) * np.cos(y)
    grad_u = np.column_stack([np.pi * np.cos(np.pi * x) * np.cos(y), -np.sin(np.pi * x) * np.sin(y), 0 * x])
    v = y + x * y * (1 - y)
    j_grad_v = np.column_stack([-1 - x * (1 - 2 * y), y * (1 - y), 0 * x])
    openings = "ends" if by_name else channel.vertex_attributes["ends"]
    parts = hhd(channel, grad_u + j_grad_v, boundary="wall", openings=openings, galerkin=galerkin)
    assert_allclose(parts.potential.vertices, u, atol=1e-4)
    assert np.ptp(parts.stream_function.vertices - v) < 1e-4
    assert parts.diagnostics()["orthogonality"] < 1e-4**2


def test_walls_that_are_open_everywhere_or_nowhere_are_the_plain_conditions():
    ring = annulus(24, 4)
    field = np.sin(np.array(ring.vertices)[:, [1, 0, 2]] + [1, 2, 0])
    for is_open, boundary in ((True, "normal"), (False, "wall")):
        marked = hhd(ring, field, boundary="wall", openings=np.full(len(field), is_open))
        assert marked.energy == pytest.approx(hhd(ring, field, boundary=boundary).energy, abs=1e-10)


def test_openings_that_mean_nothing_are_named():
    plate = plane(4)
    with pytest.raises(ValueError, match='pass boundary="wall"'):
        hhd(plate, rotation, openings=np.ones(25, bool))
    for wrong in ([0, 1, 2], np.arange(25), np.ones((2, 25)), "absent"):
        with pytest.raises(mmf.FieldError, match="openings must be a mask"):
            hhd(plate, rotation, boundary="wall", openings=wrong)
    with pytest.warns(mmf.MeshWarning, match="all of it is a wall"):
        hhd(plate, rotation, boundary="wall", openings=np.arange(25) == 0)


@pytest.mark.filterwarnings("ignore:Ignored .* vertices", "ignore:Welded")
@pytest.mark.parametrize("lon", [np.arange(10.0, 60, 2), np.arange(0.0, 361, 10)], ids=["window", "band"])
def test_the_winds_sample_opens_the_edges_of_its_map_and_no_coast(lon):
    winds = runpy.run_path(Path(__file__).parents[2] / "samples" / "winds.py")
    lat = np.arange(10.0, 50, 2)
    east = np.where(lat < 40, np.cos(np.radians(lat)), np.nan)[:, None] * np.ones(len(lon))
    parts, grids = winds["analyse"](lat, lon, east, 0 * east)
    assert parts.energy["irrotational"] < 1e-6
    assert np.ptp(grids["streamfunction"][lat == 38]) < 1e-9 * winds["RADIUS"]


def test_energies_leave_out_each_step_s_gaps():
    plate = plane(12)
    x = np.array(plate.vertices)[:, :1]
    drifts = [np.where(x < end, [2.0, 0, 0], np.nan) for end in (2, 0.51)]
    with pytest.warns(mmf.MeshWarning, match="missing"):
        parts = hhd(plate, drifts, five_term=True)
    assert_allclose(parts.total_energy, [4, 2])
    assert_allclose(parts.energy["harmonic"], 1)
    assert_allclose(parts.summary()["harmonic_central"], 1)


@pytest.mark.parametrize("on", ["vertices", "faces"])
def test_a_vessel_s_caps_are_named_and_the_remedy_works(on):
    outline = [(0, 0), (0.3, 0), (0.6, 0), *((1, z) for z in np.linspace(0, 4, 13)), (0.6, 4), (0.3, 4), (0, 4)]
    vessel = trimesh.creation.revolve(np.array(outline), sections=20)
    is_cap = np.abs(vessel.face_normals[:, 2]) > 0.9
    on_wall = ~is_cap if on == "faces" else np.linalg.norm(vessel.vertices[:, :2], axis=1) > 0.9
    with pytest.warns(mmf.MeshWarning, match="zero on 2 flat patches.*remove their faces"):
        hhd(vessel, on_wall[:, None] * UP)
    assert hhd(without(vessel, is_cap), lambda points: 0 * points + UP).energy["harmonic"] > 0.999


def test_calm_poles_are_no_caps():
    ball = sphere(3)
    jet = rotation(ball.vertices) * np.maximum(0.6 - ball.vertices[:, 2:] ** 2, 0) ** 3
    assert hhd(ball, jet).energy["incompressible"] > 0.999
