"""One warning where noise dominates and is left in, and none on clean data."""

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.errors import collecting_warnings
from tests import peers, shapes
from tests.noise.measured import ball, boundary_layer, edge, noisy, on, scanned, segmented, with_noise
from tests.shapes import rms

BALL = shapes.sphere(4, 0.2)


def said(mesh, field, **options):
    """The warnings about noise, and the summary. Nothing is removed unless the options say so."""
    analyse = mmf.covariant_div_curl if np.ndim(field) == 2 else mmf.covariant_gradient
    with collecting_warnings() as messages:
        summary = analyse(mesh, field, store=False, **({"fairing": None, "smoothing": None} | options)).summary()
    return [message for message in messages if "noise" in message], summary


@pytest.mark.parametrize(
    "make",
    [
        lambda: scanned(BALL, 0.05),
        lambda: scanned(BALL, 0.15, where=BALL.vertices[:, 2] > 0),
        lambda: segmented(ball, 0.08),
        lambda: segmented(ball, 0.08, taubin_steps=10),
    ],
    ids=["scan", "half a scan", "voxels", "smoothed voxels"],
)
def test_rough_vertices_call_for_fairing(make):
    case = on(ball, make())
    (message,), summary = said(case.mesh, case.field)
    assert 'fairing="auto"' in message
    assert f"{summary['surface_noise']:.2g}" in message
    assert summary["surface_noise"] == pytest.approx(np.std(ball(case.mesh.vertices)), rel=0.3)


def test_a_noisy_field_calls_for_smoothing():
    case = on(ball, BALL)
    (message,), summary = said(BALL, noisy(case, 0.05).field)
    assert 'smoothing="auto"' in message
    assert "fairing" not in message
    assert summary["field_noise"] == pytest.approx(0.05 * rms(case.field), rel=0.1)


def test_faint_noise_across_a_boundary_layer_calls_for_smoothing():
    case = boundary_layer()
    assert said(case.mesh, case.field)[0] == []
    (message,), _ = said(case.mesh, noisy(case, 0.002).field)
    assert 'smoothing="auto"' in message


def test_both_give_one_warning_which_shrinks_as_the_remedies_are_taken():
    case = noisy(on(ball, scanned(BALL, 0.1)), 0.1)
    (both,), _ = said(case.mesh, case.field)
    (field,), _ = said(case.mesh, case.field, fairing="auto")
    assert "vertices have noise" in both
    assert "field has noise" in both
    assert "vertices" not in field
    assert not said(case.mesh, case.field, fairing="auto", smoothing=5 * edge(BALL))[0]
    assert not said(case.mesh, case.field, fairing=0, smoothing=0)[0]


def test_slight_noise_is_reported_without_a_warning():
    values = BALL.vertices[:, 0]
    messages, summary = said(BALL, with_noise(values, 1e-4))
    assert not messages
    assert summary["field_noise"] == pytest.approx(1e-4 * rms(values), rel=0.1)


@pytest.mark.parametrize("subdivisions", [2, 3, 4])
def test_coarse_meshes_jumps_and_kinks_are_not_noise(subdivisions):
    mesh = shapes.ellipsoid(subdivisions)
    x, y, z = mesh.vertices.T
    for field in (np.sin(6 * x), np.sign(z - 0.1), np.abs(x) + np.abs(y), np.sign(x) + 3 * np.sign(y)):
        assert not said(mesh, field)[0]


def test_values_copied_from_quads_are_not_noise():
    mesh = shapes.plane(20)
    centres = np.tile(mesh.triangles_center.reshape(2, -1, 3).mean(axis=0), (2, 1))
    messages, summary = said(mesh, shapes.rotation(centres))
    assert not messages
    assert summary["rms_curl"] == pytest.approx(2)
    assert said(mesh, shapes.rotation(centres), smoothing=0.3)[1]["rms_div"] < 1e-6


def test_designed_parts_are_not_noise():
    for mesh in (trimesh.creation.capsule(), trimesh.creation.annulus(1, 2, 1, sections=200)):
        assert not said(mesh, mesh.vertices[:, 0] ** 2)[0]


@pytest.mark.parametrize("name", [*peers.REAL, "chassis.off", "featuretype.stl", "eight.off"])
def test_real_shapes_are_not_noise(data, name):
    mesh = shapes.largest_piece(data / name)
    assert not said(mesh, shapes.exact_test(np.array(mesh.vertices))[1], order=2)[0]


def test_real_fields_with_fine_detail_are_not_noise(data):
    aorta = mmf.load(data / "aorta_wss_wssnet.vtp")
    surface = mmf.Surface(aorta, order=1)
    assert not any(said(surface, aorta.vertex_attributes[f"wss_{step}"])[0] for step in range(8))
    atrium = mmf.load(data / "atrium_fibernet.vtk")
    assert not said(atrium, atrium.vertex_attributes["activation_times_scar"], order=1)[0]
