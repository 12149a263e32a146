"""With no options, derivatives lose their noise, clean data is left alone, and what is split or carried stays."""

import numpy as np
import pytest
import trimesh
from scipy.ndimage import gaussian_filter

import mmf_plugin as mmf
from mmf_plugin.errors import collecting_warnings
from tests import peers, shapes
from tests.noise.measured import AS_GIVEN, AUTO, U, ball, edge, noisy, on, scanned, segmented, with_noise
from tests.shapes import mesh_of, relative_error, rms

BALL = shapes.sphere(4, 0.2)
CLEAN = on(ball, BALL)


def run(function, *arguments, **options):
    """A filter's result and its warnings."""
    with collecting_warnings() as messages:
        result = function(*arguments, store=False, **options)
    return result, messages


@pytest.mark.parametrize(
    "make",
    [lambda: on(ball, scanned(BALL, 0.1)), lambda: on(ball, segmented(ball, 0.07)), lambda: noisy(CLEAN, 0.05)],
    ids=["scan", "voxels", "noisy field"],
)
def test_the_default_is_auto_and_well_ahead_of_first_order(make):
    case = make()
    default, _ = run(mmf.covariant_div_curl, case.mesh, case.field)
    asked, messages = run(mmf.covariant_div_curl, case.mesh, case.field, **AUTO)
    np.testing.assert_array_equal(default.div.vertices, asked.div.vertices)
    assert case.gains(default).min() > 4
    assert not messages


@pytest.mark.parametrize("function", [mmf.covariant_div_curl, mmf.covariant_derivative, mmf.splay_and_bend])
def test_one_warning_and_the_summary_say_what_was_removed_from_a_series(function):
    field = noisy(CLEAN, 0.05).field
    result, (message,) = run(function, BALL, np.array([field, field]))
    assert f"Removed noise of about {result.summary()['field_noise']:.2g}" in message
    assert "smoothing=0" in message
    assert result.summary()["smoothing"] > edge(BALL)


def assert_left_alone(mesh, field):
    analyse = mmf.covariant_div_curl if np.ndim(field) == 2 else mmf.covariant_gradient
    (default, messages), (as_given, _) = run(analyse, mesh, field), run(analyse, mesh, field, **AS_GIVEN)
    assert not [message for message in messages if "Removed noise" in message or "wild" in message]
    for name, found in default.fields.items():
        np.testing.assert_array_equal(found.vertices, as_given.fields[name].vertices)


@pytest.mark.parametrize("jitter", [0, 0.2])
def test_peaks_poles_jumps_lines_and_marks_are_neither_noise_nor_wild(jitter):
    mesh = shapes.plane(40, jitter)
    offset = mesh.vertices - mesh.vertices[840]
    distance = np.linalg.norm(offset, axis=1)
    row = np.arange(len(distance)) // 41
    vortex = shapes.rotation(offset + np.array([0.008, 0.005, 0]))
    smooth = U(mesh.vertices)
    for field in (
        distance,
        np.exp(-1600 * distance**2),
        smooth + (row > 20),
        smooth + (row == 20),
        1.0 * (distance == 0),
    ):
        assert_left_alone(mesh, field)
    assert_left_alone(mesh, vortex / (vortex**2).sum(axis=1, keepdims=True))


def test_abrupt_changes_in_the_size_of_faces_make_no_vertex_wild():
    def graded(a):
        return np.where(a < 0.3, 8 * a, 2.1 + a)

    mesh = shapes.grid(lambda a, b: (graded(a), graded(b), 0.1 * np.sin(graded(a) + graded(b))), 30, 30)
    assert_left_alone(mesh, U(mesh.vertices))


@pytest.mark.parametrize("missing", [0.3, 0.5])
def test_scattered_gaps_neither_make_noise_nor_hide_it(missing):
    gaps = np.where(np.random.default_rng(0).uniform(size=len(CLEAN.potential)) < missing, np.nan, 0)
    values = shapes.U(BALL.vertices)
    assert_left_alone(BALL, values + gaps)
    result, _ = run(mmf.covariant_gradient, BALL, with_noise(values, 0.05) + gaps)
    assert result.summary()["field_noise"] == pytest.approx(0.05 * rms(values), rel=0.2)


def test_many_small_solids_are_no_noisier_than_one():
    mesh = trimesh.util.concatenate(
        [shapes.sphere(2, 0.2, seed).apply_translation([3 * seed, 0, 0]) for seed in range(5)]
    )
    assert_left_alone(mesh, np.sin(mesh.vertices))


@pytest.mark.parametrize("name", [*peers.REAL, "chassis.off", "featuretype.stl"])
def test_real_shapes_are_left_alone(data, name):
    mesh = shapes.largest_piece(data / name)
    assert_left_alone(mesh, shapes.exact_test(np.array(mesh.vertices))[0])


def test_real_fields_are_left_alone(data):
    aorta, atrium = (mmf.load(data / name) for name in ("aorta_wss_wssnet.vtp", "atrium_fibernet.vtk"))
    assert_left_alone(aorta, aorta.vertex_attributes["wss_3"])
    assert_left_alone(atrium, atrium.vertex_attributes["activation_times"])


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("share", [0.001, 0.03])
def test_wild_values_of_any_size_are_set_aside(share, noise):
    random = np.random.default_rng(0)
    field = noisy(CLEAN, noise).field
    wild = random.choice(len(field), int(share * len(field)), replace=False)
    spoilt = field.copy()
    spoilt[wild] += shapes.unit(random.normal(size=(len(wild), 3))) * 10 ** random.uniform(1, 4, (len(wild), 1))
    result, (message,) = run(mmf.covariant_div_curl, BALL, spoilt)
    assert result.summary()["wild_values"] == len(wild)
    assert f"{len(wild)} wild values" in message
    unspoilt = relative_error(run(mmf.covariant_div_curl, BALL, field)[0].curl.vertices, CLEAN.curl)
    assert relative_error(result.curl.vertices, CLEAN.curl) < 2 * unspoilt + 0.005


def test_a_wild_value_on_a_face_a_boundary_or_a_phase():
    mesh = shapes.plane(30, 0.2)
    exact = U.gradient(np.array(mesh.vertices)) * [1, 1, 0]
    for places, row, period in ((mesh.triangles_center, 700, None), (mesh.vertices, 15, None), (mesh.vertices, 480, 1)):
        values = U(np.array(places))
        values[row] += 20.4
        result, _ = run(mmf.covariant_gradient, mesh, values % period if period else values, period)
        assert result.summary()["wild_values"] == 1
        assert np.abs(result.gradient.vertices - exact).max() < 0.1


@pytest.mark.parametrize("height", [0.5, 30])
def test_wild_vertices_go_back_to_the_surface(height):
    vertices = np.array(BALL.vertices)
    vertices[100::400] *= 1 + height * edge(BALL)
    result, _ = run(mmf.covariant_div_curl, mesh_of(vertices, BALL.faces), CLEAN.field)
    assert result.summary()["wild_vertices"] == len(vertices[100::400])
    assert np.abs(ball(result.surface.position.vertices)).max() < 0.01 * edge(BALL)
    assert CLEAN.gains(result).min() > 1


@pytest.mark.parametrize("constant", [0, 300, 101325, 1e9])
def test_noise_is_found_whatever_constant_is_added(constant):
    values = with_noise(BALL.vertices[:, 0], 0.01)
    result, _ = run(mmf.covariant_gradient, BALL, values + constant)
    assert result.summary()["field_noise"] == pytest.approx(0.01 * rms(BALL.vertices[:, 0]), rel=0.1)


def test_the_parts_of_a_noisy_field_sum_to_it():
    field = noisy(CLEAN, 0.05).field
    parts, _ = run(mmf.helmholtz_hodge_decomposition, BALL, field)
    normal = parts.surface.normal.vertices
    total = parts.irrotational + parts.incompressible + parts.harmonic
    np.testing.assert_allclose(total.vertices, field - normal * (field * normal).sum(axis=1, keepdims=True), atol=1e-4)


def test_refining_and_transfer_keep_noisy_vertices_and_values():
    mesh = scanned(BALL, 0.1)
    mesh.vertex_attributes["u"] = values = with_noise(U(mesh.vertices), 0.05)
    for given in (mesh, mmf.Surface(mesh)):
        finer = mmf.refine(given)
        np.testing.assert_array_equal(finer.vertices[: len(values)], mesh.vertices)
        assert rms(ball(finer.vertices[len(values) :])) > 0.5 * rms(ball(mesh.vertices))
    faired = mmf.refine(mesh, fairing="auto")
    assert rms(ball(faired.vertices[len(values) :])) < 0.3 * rms(ball(mesh.vertices))
    copy = mesh_of(mesh.vertices, mesh.faces[::-1])
    mmf.transfer_attributes(mesh, copy)
    np.testing.assert_allclose(copy.vertex_attributes["u"], values, atol=1e-9)


def test_a_filter_may_turn_off_the_fairing_of_a_surface_made_with_no_options():
    mesh = scanned(BALL, 0.1)
    surface = mmf.Surface(mesh)
    np.testing.assert_allclose(mmf.curvature(surface, fairing=0).surface.position.vertices, mesh.vertices, atol=1e-12)
    with pytest.raises(ValueError, match="make a new one"):
        mmf.curvature(mmf.Surface(mesh, fairing="auto"), fairing=0)


@pytest.mark.parametrize("edges", [3, 4, 5])
@pytest.mark.parametrize("mesh", [shapes.sphere(4), shapes.sphere(4, 0.2), shapes.plane(60, 0.2)])
def test_a_short_wave_is_no_noise(mesh, edges):
    wave = np.sin(2 * np.pi * mesh.vertices @ shapes.unit(np.array([1, 0.4, 0])) / (edges * edge(mesh)))
    assert mmf.covariant_gradient(mesh, wave, store=False).summary()["field_noise"] == 0


def blotches(width, random):
    """Random values on a grid of 60 cells, correlated over so many of them."""
    values = gaussian_filter(random.normal(size=(61, 61)), width)
    return values / values.std()


def on_plane(along_x, along_y):
    mesh = shapes.plane(60)
    cells = tuple(np.rint(60 * mesh.vertices[:, :2]).astype(int).T)
    return mesh, np.column_stack([along_x[cells], along_y[cells], np.zeros(len(mesh.vertices))])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("patchiness", [0.7, 1.2])
def test_turbulence_is_no_noise(patchiness, seed):
    """As an ocean model gives it: eddies of every size down to the grid's, which are far stronger in some places."""
    random = np.random.default_rng(seed)
    stream = sum(
        size * blotches(0.55 * size, random) * np.exp(patchiness * blotches(4 * size, random)) for size in (1, 2, 4, 8)
    )
    along_x, along_y = np.gradient(stream)
    mesh, flow = on_plane(-along_y, along_x)
    found, as_given = (run(mmf.covariant_div_curl, mesh, flow, **options)[0].curl for options in ({}, AS_GIVEN))
    assert relative_error(found.vertices, as_given.vertices) < 0.1


@pytest.mark.parametrize("width", [0, 0.6])
@pytest.mark.parametrize("columns", [20, 61])
def test_noise_that_neighbours_share_or_that_covers_a_part_is_still_removed(width, columns):
    random = np.random.default_rng(0)
    x, y = np.mgrid[:61, :61]
    mesh, flow = on_plane(*(np.sin(each / 9) + 0.05 * blotches(width, random) * (x < columns) for each in (y, x)))
    found, as_given = (run(mmf.covariant_div_curl, mesh, flow, **options)[0].div for options in ({}, AS_GIVEN))
    assert rms(found.vertices) < rms(as_given.vertices) / 2  # the true div is zero
