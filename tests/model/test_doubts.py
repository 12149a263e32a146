"""Input that is probably a mistake gets a warning, and input that merely resembles it gets none."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pymeshlab
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from mmf_plugin.attributes.kinds import kind_on
from mmf_plugin.errors import collecting_warnings, quietly, warn
from tests.shapes import sphere, tube

BALL = sphere(3, 0.1)
X, Y, Z = BALL.vertices.T
ANGLE = np.arctan2(Y + 0.01, X + 0.02)


def said(function, *arguments, **keywords):
    with collecting_warnings() as messages:
        function(*arguments, **keywords)
    return " ".join(messages)


def reversed_faces(mesh):
    return trimesh.Trimesh(mesh.vertices, mesh.faces[:, ::-1], process=False)


@pytest.mark.parametrize("marker", [1e20, -9999, -10000, np.float32(9.96921e36), -999.9, -32768, -1e30])
def test_a_marker_is_noticed(marker):
    times = 100 + 80 * Z
    times[:7] = marker
    named = f"(0, 1, 2, 3, 4, 5, 6), marked by {float(marker):.7g}"
    assert named in said(mmf.covariant_gradient, BALL.copy(), times)
    assert named in said(mmf.from_east_north, BALL, times, 0 * times)


@pytest.mark.parametrize("values", [1e20 * Z / Z.max(), -10000 * Z / Z.max(), np.where(Z > 0, 1e5, 0), 9999 + 0 * Z])
def test_data_that_reaches_such_a_number_is_no_marker(values):
    assert "marked" not in said(mmf.covariant_gradient, BALL.copy(), values)


def test_complex_components_are_refused():
    for call in (lambda: mmf.covariant_gradient(BALL, X + 1j * Y), lambda: mmf.from_east_north(BALL, X + 1j * Y, Y)):
        with pytest.raises(mmf.FieldError, match=r"complex.*\.real"):
            call()


@pytest.mark.parametrize(
    ("phase", "period", "expected"),
    [
        (ANGLE, None, "pass period= (about 6.2"),
        ((400 * Z) % 250, None, "pass period= (about 2"),
        (ANGLE, 360, "does not fit period=360"),
        (np.degrees(ANGLE), 2 * np.pi, "does not fit period=6.28"),
        (ANGLE, 4.5, "does not fit"),
    ],
)
def test_a_phase_without_its_period_is_noticed(phase, period, expected):
    assert expected in said(mmf.covariant_gradient, BALL.copy(), phase, period)


@pytest.mark.parametrize(
    ("scalar", "period"),
    [
        (ANGLE, 2 * np.pi),
        (2 * ANGLE, 2 * np.pi),
        (9 * Z, 2 * np.pi),
        (np.sign(Z) + 0.1 * X, None),
        (np.sin(9 * Z), None),
    ],
)
def test_a_true_period_a_step_and_a_wave_are_not(scalar, period):
    assert "period" not in said(mmf.covariant_gradient, BALL.copy(), scalar, period)


def shipped(name):
    meshes = pymeshlab.MeshSet()
    meshes.load_new_mesh(str(Path(pymeshlab.__file__).parent / "tests" / "sample_meshes" / name))
    return meshes


@pytest.mark.parametrize("name", ["cow.obj", "bone.ply"])
def test_principal_directions_are_line_fields_by_either_route(name):
    meshes = shipped(name)
    meshes.compute_curvature_principal_directions_per_vertex()
    mesh = meshes.current_mesh()
    for directions in (mesh.vertex_curvature_principal_dir1_matrix(), mesh.vertex_curvature_principal_dir2_matrix()):
        assert "splay_and_bend" in said(mmf.covariant_div_curl, meshes, directions, store=False)
        assert kind_on(mesh.face_matrix(), "vertices", directions) != "vector"


def test_one_arm_of_a_cross_field_is_noticed(data):
    arms = np.loadtxt(data / "eight.rawfield", skiprows=1)
    assert "line field" in said(mmf.covariant_div_curl, mmf.load(data / "eight.off"), arms[:, :3])


@pytest.mark.parametrize("noise", [0, 0.5, 100])
def test_a_noisy_vector_field_is_no_line_field(noise):
    vectors = np.cross([0, 0, 1] + noise * np.random.default_rng(0).normal(size=BALL.vertices.shape), BALL.vertices)
    assert "line field" not in said(mmf.covariant_div_curl, BALL.copy(), vectors)


def bent_tube():
    mesh = tube(24, 30)
    x, y, z = (mesh.vertices * [1, 1, 0] + mesh.vertices * [0, 0, 2.5] / np.ptp(mesh.vertices[:, 2])).T
    return trimesh.Trimesh(np.column_stack([(4 + x) * np.cos(z), y, (4 + x) * np.sin(z)]), mesh.faces, process=False)


def copy_of(mesh):
    return trimesh.Trimesh(mesh.vertices.copy(), mesh.faces.copy(), process=False)


@pytest.mark.parametrize(
    "mesh",
    [
        bent_tube().apply_transform(
            np.block([[Rotation.random(random_state=1).as_matrix(), np.full((3, 1), 50)], [0, 0, 0, 1]])
        ),
        trimesh.Trimesh(BALL.vertices + 3, BALL.faces[BALL.triangles_center[:, 2] < 0.8], process=False),
        mmf.globe_mesh(np.arange(20, 71, 5), np.arange(0, 360, 10)),
        mmf.globe_mesh(np.arange(-50, -30, 2), np.arange(10, 40, 2), 6.371e6),
    ],
    ids=["vessel", "chamber", "band", "region"],
)
def test_an_open_surface_that_winds_inward_is_noticed(mesh):
    assert "inward" not in said(mmf.Surface, copy_of(mesh))
    assert "inward" in said(mmf.Surface, reversed_faces(mesh))


@pytest.mark.parametrize(
    "height", [lambda x, y: 0 * x - 100, lambda x, y: x * x + y * y, lambda x, y: np.sin(4 * x) * y / 2]
)
def test_a_plate_a_valley_and_a_landscape_have_no_inside(height):
    grid = mmf.globe_mesh(np.arange(21), np.arange(21))
    x, y = np.mgrid[-1:1:21j, -1:1:21j].reshape(2, -1)
    mesh = trimesh.Trimesh(np.column_stack([x, y, height(x, y)]), grid.faces, process=False)
    assert "inward" not in said(mmf.Surface, mesh) + said(mmf.Surface, reversed_faces(mesh))


def test_threads_keep_their_warnings_apart_and_leave_the_filters_alone():
    def job(number):
        with collecting_warnings() as messages:
            for _ in range(200):
                with quietly():
                    warn("dropped")
                warn(str(number))
        return set(messages)

    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(12))) == [{str(number)} for number in range(12)]
    assert warnings.filters == before
