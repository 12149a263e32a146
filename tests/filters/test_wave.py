"""The excitation wave: against an independent solution, on awkward and real meshes, and with bad input."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymeshlab
import pytest
import trimesh
from scipy.integrate import solve_ivp

import mmf_plugin as mmf
from tests import shapes


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1)))


def meridians(points, pole):
    """Each point's angle from a pole of the unit sphere, and the direction away from it."""
    return np.radians(degrees_between(points, pole)), points * (points @ pole)[:, None] - pole


def axisymmetric_times(diffusivity, a, cells=1200):
    """Angles and activation times on the unit sphere, by finite volumes in the angle alone and with no band."""
    walls = np.linspace(0, np.pi, cells + 1)
    angles, step, areas = (walls[1:] + walls[:-1]) / 2, np.pi / cells, -np.diff(np.cos(walls))

    def rates(_, state):
        u, v = state[::2], state[1::2]
        flux = diffusivity * np.sin(walls) * np.diff(u, prepend=u[0], append=u[-1]) / step
        d_u = np.diff(flux) / areas + 8 * u * (u - a) * (1 - u) - u * v
        d_v = (0.002 + 0.2 * v / (u + 0.3)) * (-v - 8 * u * (u - a - 1))
        return np.stack([d_u, d_v], axis=1).ravel()

    speed = np.sqrt(4 * diffusivity) * (1 - 2 * a)
    bump = 0.5 * np.exp(-0.5 * (2 * np.sin(angles / 2) * speed / (2.1 * diffusivity)) ** 2)
    times = np.linspace(0, 1.5 * np.pi / speed, 3000)
    start = np.stack([bump, 0 * bump], axis=1).ravel()
    u = solve_ivp(rates, times[[0, -1]], start, "LSODA", times, rtol=1e-6, atol=1e-9, lband=2, uband=2).y[::2]
    return angles, times[(u > 0.5).argmax(axis=1)]


@pytest.fixture(scope="module")
def on_sphere():
    mesh = shapes.sphere(4)
    return mesh, mmf.propagate_wave(mesh, source=100)


def test_on_a_sphere_it_follows_the_meridians(on_sphere):
    mesh, wave = on_sphere
    angle, away = meridians(mesh.vertices, mesh.vertices[100])
    errors = degrees_between(wave.direction.vertices, away)[np.sin(angle) > 1e-3]
    assert len(mesh.vertices) == 2562
    assert np.median(errors) < 0.05
    assert errors.max() < 0.5
    assert mmf.helmholtz_hodge_decomposition(mesh, "wave_direction").energy["irrotational"] > 0.999


def test_it_stores_unit_tangents_and_times_from_zero(on_sphere):
    mesh, wave = on_sphere
    for attributes, where in ((mesh.vertex_attributes, "vertices"), (mesh.face_attributes, "faces")):
        np.testing.assert_array_equal(attributes["wave_direction"], getattr(wave.direction, where))
        np.testing.assert_array_equal(attributes["wave_activation_time"], getattr(wave.activation_time, where))
        np.testing.assert_allclose(np.linalg.norm(attributes["wave_direction"], axis=1), 1, atol=1e-12)
    assert np.abs((wave.direction.faces * wave.surface.normal.faces).sum(axis=1)).max() < 1e-12
    times = wave.activation_time.vertices
    assert times.argmin() == 100
    assert times[100] == pytest.approx(0, abs=1e-12)
    assert wave.summary()["last_activation"] == pytest.approx(times.max())
    assert "speed" in repr(wave)


@pytest.mark.parametrize(("diffusivity", "threshold"), [(0.006, 0.15), (0.02, 0.15), (0.006, 0.05), (0.006, 0.27)])
def test_times_solve_the_reaction_diffusion_equations(diffusivity, threshold):
    mesh = shapes.sphere(3, jitter=0.2)
    wave = mmf.propagate_wave(mesh, 7, diffusivity=diffusivity, threshold=threshold)
    angle = meridians(mesh.vertices, mesh.vertices[7])[0]
    exact = np.interp(angle, *axisymmetric_times(diffusivity, threshold))
    error = np.abs(wave.activation_time.vertices - exact).max()
    assert error < 0.01 * exact.max()
    # A curved front is slower, so that no constant speed along the geodesics comes as close.
    assert np.abs(angle * (angle @ exact) / (angle @ angle) - exact).max() > 2 * error


def test_it_dies_where_the_equations_say_so():
    angles, times = axisymmetric_times(0.006, 0.3)
    with pytest.raises(mmf.MeshError, match="died out after") as caught:
        mmf.propagate_wave(shapes.sphere(4), diffusivity=0.006, threshold=0.3)
    reached = float(re.search(r"([\d.]+)% of the area", str(caught.value))[1])
    assert reached == pytest.approx(50 * (1 - np.cos(angles[times > 0].max())), abs=1)


def test_a_straight_front_has_the_reported_speed():
    strip = shapes.grid(lambda a, b: (10 * a, b / 2, 0 * a), 40, 2)
    wave = mmf.propagate_wave(strip, 1)
    middle = np.abs(strip.vertices[:, 0] - 5) < 3
    slowness = np.polyfit(strip.vertices[middle, 0], wave.activation_time.vertices[middle], 1)[0]
    assert 1 / slowness == pytest.approx(wave.summary()["speed"], rel=0.01)


@pytest.mark.parametrize("order", [1, 2, 3, 7])
def test_every_order(order):
    mesh = shapes.sphere(3 if order < 4 else 2, jitter=0.2)
    wave = mmf.propagate_wave(mesh, 3, order=order)
    away = meridians(shapes.unit(mesh.triangles_center), mesh.vertices[3])[1]
    assert np.median(degrees_between(wave.direction.faces, away)) < 1


@pytest.mark.parametrize("scale", [1e-6, 1e5])
def test_units_position_and_numbering_do_not_matter(scale):
    mesh = shapes.ellipsoid(2)
    old = np.random.default_rng(0).permutation(len(mesh.vertices))
    new = np.argsort(old)
    other = shapes.mesh_of(scale * (mesh.vertices[old] + [30, -20, 10]), new[mesh.faces])
    wave, moved = mmf.propagate_wave(mesh, 5), mmf.propagate_wave(other, new[5])
    np.testing.assert_allclose(moved.activation_time.vertices[new], wave.activation_time.vertices, atol=1e-5)
    np.testing.assert_allclose(moved.direction.faces, wave.direction.faces, atol=1e-5)
    assert moved.summary()["speed"] == pytest.approx(scale * wave.summary()["speed"])


def test_slivers_do_not_disturb_it():
    def squeezed(a, b):
        return np.interp(a, [0, 10 / 23, 13 / 23, 1], [0, 0.5, 0.5003, 1]), b, 0 * a

    mesh, plain = shapes.grid(squeezed, 23, 20), shapes.plane(20)
    wave, expected = (mmf.propagate_wave(each, 0, diffusivity=1e-3) for each in (mesh, plain))
    assert np.degrees(mesh.face_angles.min()) < 0.2
    where = expected.surface.locate(mesh.vertices)
    np.testing.assert_allclose(wave.activation_time.vertices, expected.activation_time.at(*where), atol=0.02)
    # There is no direction at the source, nor where the front meets a wall head on.
    defined = mesh.vertices.any(axis=1) & (mesh.vertices.max(axis=1) < 1)
    assert degrees_between(wave.direction.vertices, expected.direction.at(*where))[defined].max() < 1


def test_it_crosses_faces_much_larger_than_the_rest():
    def graded(a, b):
        return np.interp(a, [0, 60 / 62, 1], [0, 6, 10]), b / 5, 0 * a

    mesh = shapes.grid(graded, 62, 2)
    times = mmf.propagate_wave(mesh, 1).activation_time.vertices.reshape(63, 3)
    assert (np.diff(times[:, 1]) > 0).all()


def test_it_goes_round_a_thin_wall_and_not_through_it():
    def folded(a, b):
        return 4 * np.abs(a - 0.5), b / 2, 1e-2 * np.sign(a - 0.5) * np.abs(a - 0.5)

    mesh = shapes.grid(folded, 32, 4)
    times = mmf.propagate_wave(mesh, 2).activation_time.vertices.reshape(33, 5)
    assert (np.diff(times[:, 2]) > 0).all()


def test_other_pieces_and_unused_vertices_are_nan():
    ball = shapes.sphere(2)
    count, faces = len(ball.vertices), len(ball.faces)
    mesh = shapes.mesh_of([*(3 * ball.vertices + 9), *ball.vertices, (5, 0, 0)], [*ball.faces, *(ball.faces + count)])
    with pytest.warns(mmf.MeshWarning) as caught:
        wave = mmf.propagate_wave(mesh, count + 4)
    assert any("cannot reach 320 faces on 1 piece" in str(warning.message) for warning in caught)
    alone = mmf.propagate_wave(ball, 4)
    for name, field in wave.fields.items():
        assert np.isnan(field.vertices[:count]).all()
        assert np.isnan(field.vertices[-1]).all()
        assert np.isnan(field.faces[:faces]).all()
        np.testing.assert_allclose(field.faces[faces:], alone.fields[name].faces, atol=1e-3)
    assert wave.direction.norm() ** 2 == pytest.approx(alone.surface.area)
    with pytest.warns(mmf.MeshWarning), pytest.raises(mmf.MeshError, match=f"source={2 * count} is a vertex that no"):
        mmf.propagate_wave(mesh, 2 * count)


def test_it_crosses_the_seams_of_a_triangle_soup():
    mesh = shapes.ellipsoid(2)
    soup = shapes.mesh_of(mesh.triangles.reshape(-1, 3), np.arange(mesh.faces.size).reshape(-1, 3))
    times = mmf.propagate_wave(soup, 500).activation_time.vertices
    expected = mmf.propagate_wave(mesh, mesh.faces.ravel()[500]).activation_time.vertices
    np.testing.assert_allclose(times, expected[mesh.faces.ravel()], atol=1e-5)


def test_both_hosts_agree():
    mesh, ms = shapes.ellipsoid(2), pymeshlab.MeshSet()
    ms.add_mesh(pymeshlab.Mesh(mesh.vertices, mesh.faces))
    mmf.register()
    wave = mmf.propagate_wave(mesh, source=9)
    assert ms.apply_filter("Propagate wave", source=9) == wave.summary()
    layer = ms.current_mesh()
    np.testing.assert_array_equal(layer.vertex_custom_point_attribute_matrix("wave_direction"), wave.direction.vertices)
    times = layer.face_custom_scalar_attribute_array("wave_activation_time")
    np.testing.assert_array_equal(times, wave.activation_time.faces)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"source": 162}, ValueError, "source must be a whole number from 0 to 161"),
        ({"source": -1}, ValueError, "source must be"),
        ({"source": 1.5}, ValueError, "source must be"),
        ({"threshold": 0.5}, ValueError, "threshold must be"),
        ({"diffusivity": 0}, ValueError, "diffusivity must be"),
        ({"diffusivity": np.nan}, ValueError, "diffusivity must be"),
        ({"diffusivity": 1e300}, ValueError, "wider than the whole mesh"),
        ({"diffusivity": 1e-300}, mmf.MeshError, "died out at its source.*Raise the diffusivity"),
        ({"threshold": 0.48}, mmf.MeshError, "died out.*Lower the threshold"),
        ({"frames": "spherical"}, TypeError, "'frames' does not apply"),
        ({"boundary": "neumann"}, TypeError, "'boundary' does not apply"),
    ],
)
def test_bad_input_is_refused_and_stores_nothing(keywords, error, message):
    mesh = shapes.sphere(2)
    with pytest.raises(error, match=message):
        mmf.propagate_wave(mesh, **keywords)
    assert not mesh.vertex_attributes
    assert not mesh.face_attributes


def test_a_front_too_thin_for_the_faces_is_reported():
    with pytest.warns(mmf.MeshWarning, match="too thin"):
        mmf.propagate_wave(shapes.sphere(2), diffusivity=1.5e-3)


def test_a_narrow_passage_stops_a_wide_front_but_not_a_thin_one():
    def place(a, b):
        return 2 * a, np.interp(b, [0, 0.4, 0.6, 1], [0, 0.48, 0.52, 1]), 0 * a

    sheet = shapes.grid(place, 20, 10)
    x, y, _ = sheet.triangles_center.T
    rooms = trimesh.util.submesh(sheet, [(np.abs(x - 1) > 0.2) | (np.abs(y - 0.5) < 0.02)], append=True)
    with pytest.raises(mmf.MeshError, match=r"died out after \d\d\.\d% of the area, near vertices.*too narrow"):
        mmf.propagate_wave(rooms, 0, diffusivity=0.02)
    assert np.isfinite(mmf.propagate_wave(rooms, 0, diffusivity=7e-4).activation_time.vertices).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_it_shows_progress_in_a_terminal_and_stops_at_ctrl_c():
    import pty
    import termios

    script = (
        "import signal, trimesh, mmf_plugin as mmf\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "mesh = trimesh.creation.icosphere(6)\n"
        "try: mmf.propagate_wave(mesh)\n"
        "except KeyboardInterrupt: print('stopped with', len(mesh.vertex_attributes), 'attributes')"
    )
    reader, writer = pty.openpty()
    termios.tcsetwinsize(writer, (24, 80))
    with open(writer, "wb") as terminal:
        process = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=terminal, text=True)
    with open(reader, "rb", buffering=0) as screen:
        shown = b""
        while b"Propagating" not in shown:
            shown += screen.read(1000) or pytest.fail(f"no progress bar in {shown!r}")
        process.send_signal(signal.SIGINT)
        assert process.communicate()[0] == "stopped with 0 attributes\n"


def check_real_wave(mesh, source):
    wave = mmf.propagate_wave(mesh, source)
    times = wave.activation_time.vertices
    assert np.isfinite(times).all()
    assert times.argmin() == source
    np.testing.assert_allclose(np.linalg.norm(wave.direction.vertices, axis=1), 1, atol=1e-12)
    slope = mmf.covariant_gradient(wave.surface, wave.activation_time).gradient.faces
    assert np.quantile(degrees_between(wave.direction.faces, slope), 0.99) < 3
    continuous, discontinuous = (
        mmf.helmholtz_hodge_decomposition(wave.surface, wave.direction, galerkin=galerkin).energy
        for galerkin in ("continuous", "discontinuous")
    )
    assert discontinuous == pytest.approx(continuous, rel=0.01, abs=1e-5)


def test_it_crosses_the_atrium(data):
    check_real_wave(mmf.load(data / "atrium_fibernet.vtk"), 5582)


def test_it_crosses_the_bunny():
    check_real_wave(mmf.load(Path(pymeshlab.__file__).parent / "tests" / "sample_meshes" / "bunny.obj"), 0)
