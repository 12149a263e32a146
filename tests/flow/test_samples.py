"""The samples for wall shear and the cortex give the known answers on generated data, and work on real files."""

import re
import runpy
from types import SimpleNamespace

import numpy as np
import pytest

import mmf_plugin as mmf
from tests import shapes
from tests.manual.test_samples import SAMPLES, number, run

wall_shear, cortex_wave, generated = (
    SimpleNamespace(**runpy.run_path(SAMPLES / f"{name}.py")) for name in ("wall_shear", "cortex_wave", "generated")
)


def test_the_arch_separates_where_and_when_its_flow_reverses(tmp_path):
    text = run("wall_shear", tmp_path, "wall_shear_parts.png")
    assert re.findall(r"^wss_\d +(\d+)(?: |$)", text, re.MULTILINE) == ["0", "0", "0", "2", "2", "0"]
    # The flow reverses where its reversal outgrows its forward part, and both are linear between frames.
    lives = re.findall(r"born at frame (\S+), dies at frame (\S+)", text)
    np.testing.assert_allclose(np.array(lives, float), [[2 + 2 / 3.8, 4 + 1.6 / 1.7]] * 2, atol=0.02)
    assert re.search(r"Separatrices in the most disturbed frame, wss_[34]: 4", text)
    assert {path.name for path in (tmp_path / "new").glob("*.vtp")} == {
        "wall_shear_skeleton.vtp",
        "wall_shear_tracks.vtp",
    }
    mesh = generated.aorta()
    assert (mesh.face_normals * (mesh.triangles_center * [0, 1, 0])).sum() > 0
    parts, fixed = wall_shear.analyse(mesh, "wss")
    for frame, ratio in [(3, 4 / 2.2), (4, 2.5 / 0.9)]:
        found = {point.kind: point.position for point in fixed[frame]}
        for kind, side in [("sink", -1), ("saddle", 1)]:
            along = 1.9 + side * 0.4 * np.sqrt(np.log(ratio))
            np.testing.assert_allclose(
                found[kind], (19 + along) * np.array([-np.cos(along), 0, np.sin(along)]), atol=0.02
            )
    np.testing.assert_allclose(sum(np.array(parts.summary()[part]) for part in wall_shear.COLUMNS.values()), 1, 1e-6)


def test_frames_are_in_the_order_of_their_numbers():
    mesh = shapes.square()
    mesh.vertex_attributes.update(dict.fromkeys(["wss_10", "wss_2", "wss_2_harmonic", "wss_1"], mesh.vertices))
    assert wall_shear.frames_of(mesh, "wss") == ["wss_1", "wss_2", "wss_10"]


def test_a_real_aorta(data):
    mesh = mmf.load(data / "aorta_wss_wssnet.vtp")
    parts, fixed = wall_shear.analyse(mesh, "wss")
    shares = parts.summary()
    assert len(fixed) == 8
    np.testing.assert_allclose(sum(np.array(shares[part]) for part in wall_shear.COLUMNS.values()), 1, 1e-6)
    assert shares["harmonic_normal"][parts.total_energy.argmax()] > 0.8  # peak systole runs from end to end
    squares = [(mesh.vertex_attributes[f"wss_{k}"] ** 2).sum(axis=1)[mesh.faces].mean(axis=1) for k in range(8)]
    np.testing.assert_allclose(parts.total_energy, squares @ mesh.area_faces, rtol=0.05)


def test_the_cortex_gives_its_source_and_both_rotors(tmp_path):
    text = run("cortex_wave", tmp_path, "cortex_wave.png")
    mesh, places = generated.cortex()
    for kind, place in zip(["source", "rotor, clockwise", "rotor, counter-clockwise"], places, strict=True):
        (found,) = re.findall(rf"  {kind} +at \[(.*)\]", text)
        assert np.linalg.norm(np.array(found.split(), float) - place) < mesh.edges_unique_length.mean()
    assert number("A cycle takes", text) == pytest.approx(8, rel=0.03)
    meetings = re.findall(r"clockwise +frames 0 to \d+, .*meets (\d) at frame (\S+)", text)
    # They are an edge apart, and so unseen, about three steps before they meet.
    assert [(partner, float(frame)) for partner, frame in meetings] == [(k, pytest.approx(28, abs=4)) for k in "10"]


def test_a_wave_in_degrees_on_a_real_cortex(data, tmp_path, capsys):
    mesh = mmf.load(data / "cortex_pial_left.ply")
    source = mesh.vertices[mesh.vertices[:, 0].argmin()]
    mesh.vertex_attributes["alpha_phase"] = -6 * np.linalg.norm(mesh.vertices - source, axis=1) % 360
    mmf.save(mesh, tmp_path / "cortex.ply")
    cortex_wave.main([str(tmp_path / "cortex.ply"), "--phase", "alpha_phase", "--period", "360"])
    text = capsys.readouterr().out
    found = re.search(r"  source +at \[(.*)\]", text)[1]
    assert np.linalg.norm(np.array(found.split(), float) - source) < 1
    assert "rotor" not in text


def test_the_indices_of_a_shear_that_turns_once_a_beat():
    mesh = shapes.sphere(3, jitter=0.2)
    east = shapes.unit(shapes.rotation(mesh.vertices))
    south = np.cross(east, mesh.vertices)
    frames = np.array([np.cos(t) * south + np.sin(t) * east for t in np.arange(8) * np.pi / 4])
    indices = wall_shear.beat_indices(mesh, frames)
    z = mesh.vertices[:, 2]
    away = np.abs(z) < 0.7
    for name, exact in [("TAWSS", 1), ("OSI", 0.5), ("TSVI", np.abs(z[away]) / np.sqrt(2 - 2 * z[away] ** 2))]:
        np.testing.assert_allclose(indices[name][away], exact, atol=1e-2)
