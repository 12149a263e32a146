"""The command on series of files, on tables of samples, and with filters that give findings or meshes."""

import csv
from pathlib import Path

import numpy as np
import pytest
import pyvista

import mmf_plugin as mmf
from mmf_plugin.command.cli import main
from tests.shapes import sphere

BALL = sphere(2, 0.1)
X, Y, Z = BALL.vertices.T


def write_step(name, rate):
    mesh = BALL.copy()
    mesh.vertex_attributes["w"] = rate * np.cross([0, 0, 1], mesh.vertices)
    mmf.save(mesh, name)


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


@pytest.fixture(autouse=True)
def steps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, rate in ((1, 1), (2, 2), (10, 3)):
        write_step(f"step_{number}.vtp", rate)


@pytest.mark.parametrize("line", ["step_*.vtp out.pvd", "step_1.vtp step_2.vtp step_10.vtp out.pvd --field w"])
def test_files_are_the_steps_of_a_series(line):
    assert main(["div-curl", *line.split()]) == 0
    reader = pyvista.get_reader("out.pvd")
    for rate, time in enumerate(reader.time_values, 1):
        reader.set_active_time_value(time)
        np.testing.assert_allclose(reader.read()[0].point_data["w_curl"], 2 * rate * Z, atol=0.02)
    assert len(reader.time_values) == 3


def test_a_forgotten_output_does_not_replace_the_last_step(capsys):
    before = Path("step_10.vtp").read_bytes()
    assert main(["div-curl", "step_1.vtp", "step_2.vtp", "step_10.vtp"]) == 1
    assert "one more input" in capsys.readouterr().err
    assert Path("step_10.vtp").read_bytes() == before


def test_a_batch_notices_a_changed_step_of_a_collection():
    mmf.save(mmf.load(["step_1.vtp", "step_2.vtp"]), "run.pvd")
    outcomes = [mmf.batch("run.pvd", "out", "div-curl")[0] for _ in range(2)]
    write_step("run/run_1.vtp", 5)
    outcomes += mmf.batch("run.pvd", "out", "div-curl")
    assert [outcome.status for outcome in outcomes] == ["done", "skipped", "done"]
    np.testing.assert_allclose(mmf.load("out/run.pvd").vertex_attributes["w_1_curl"], 10 * Z, atol=0.03)


@pytest.mark.parametrize(("target", "said"), [("out.ply", True), ("out.vtp", False)])
def test_it_says_when_paraview_cannot_see_the_arrays(capsys, target, said):
    assert main(["div-curl", "step_1.vtp", target]) == 0
    assert ("ParaView" in capsys.readouterr().out) == said


def test_positions_and_values_come_from_one_table():
    points = np.random.default_rng(0).normal(size=(150, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    np.savetxt("electrodes.csv", np.c_[points, 50 * points[:, 2]], delimiter=",", header="x,y,z,LAT", comments="")
    assert main(["interpolate", "step_1.vtp", "map.vtp", "--samples", "electrodes.csv"]) == 0
    np.testing.assert_allclose(mmf.load("map.vtp").vertex_attributes["lat"], 50 * Z, atol=0.5)
    assert main(["gradient", "map.vtp", "map.vtp"]) == 0
    assert mmf.batch("step_1.vtp", "out", "interpolate", field="electrodes.csv")[0].status == "done"


def test_findings_run_in_a_batch():
    outcomes = mmf.batch("step_*.vtp", "out", "critical-points", part="incompressible")
    assert [outcome.summary for outcome in outcomes] == [{"points": 2}] * 3
    assert [float(row["curl"]) * float(row["z"]) for row in rows_of("out/step_10.csv")] == pytest.approx(
        [6, 6], rel=0.01
    )


def test_tracks_and_separatrices_have_subcommands():
    assert main(["track-critical-points", "step_*.vtp", "tracks.vtp"]) == 0
    tracks = pyvista.read("tracks.vtp")
    assert (tracks.n_lines, tracks.n_points) == (2, 6)
    mesh = BALL.copy()
    mesh.vertex_attributes["saddles"] = mmf.covariant_gradient(BALL, X**2 - Z**2, store=False).gradient.vertices
    mmf.save(mesh, "saddles.ply")
    assert main(["separatrices", "saddles.ply", "lines.vtp"]) == 0
    assert pyvista.read("lines.vtp").n_lines == 8


def test_a_refined_mesh_is_what_gets_saved():
    assert main(["refine", "step_1.vtp", "fine.ply", "--times", "2"]) == 0
    fine = mmf.load("fine.ply")
    assert len(fine.faces) == 16 * len(BALL.faces)
    np.testing.assert_allclose(fine.vertex_attributes["w"], np.cross([0, 0, 1], fine.vertices), atol=1e-6)


def test_denoising_is_asked_for_in_words_or_numbers(capsys):
    assert main(["div-curl", "step_1.vtp", "out.vtp", "--smoothing", "auto", "--fairing", "auto", "--errors"]) == 0
    assert "w_curl_error" in mmf.load("out.vtp").vertex_attributes
    with pytest.raises(SystemExit, match="2"):
        main(["div-curl", "step_1.vtp", "out.vtp", "--smoothing", "much"])
    assert 'a number or "auto"' in capsys.readouterr().err


def test_samples_keep_their_uncertainty_on_the_way_to_a_filter():
    random = np.random.default_rng(0)
    points = BALL.vertices[random.choice(len(X), 100, replace=False)]
    np.savetxt(
        "e.csv",
        np.c_[points, 50 * points[:, 2] + random.normal(0, 2, 100)],
        delimiter=",",
        header="x,y,z,t",
        comments="",
    )
    assert main(["gradient", "step_1.vtp", "out.vtp", "--samples", "e.csv", "--errors"]) == 0
    stored = mmf.load("out.vtp").vertex_attributes
    true = np.linalg.norm(stored["t_gradient"] - 50 * ([0, 0, 1] - Z[:, None] * BALL.vertices), axis=1)
    assert 1 / 3 < np.linalg.norm(stored["t_gradient_error"]) / np.linalg.norm(true) < 3


def test_a_scalar_gives_the_points_of_its_gradient_and_a_phase_its_rotors():
    mesh = BALL.copy()
    mesh.vertex_attributes.update(
        {"height": 7 * Z} | {f"p_{k}": np.angle(X + 1j * (Z - 0.1 * k - 0.05)) for k in range(3)}
    )
    mmf.save(mesh, "scalars.ply")
    assert main(["critical-points", "scalars.ply", "points.csv", "--field", "height"]) == 0
    assert {row["kind"]: float(row["z"]) for row in rows_of("points.csv")} == pytest.approx(
        {"source": -1, "sink": 1}, abs=1e-3
    )
    for command in ("critical-points", "track-critical-points"):
        assert main([command, "scalars.ply", "rotors.csv", "--field", "p", "--period", str(2 * np.pi)]) == 0
        rotors = [row for row in rows_of("rotors.csv") if row["kind"] == "vortex"]
        assert sorted(float(row["z"]) for row in rotors) == pytest.approx(
            [0.05, 0.05, 0.15, 0.15, 0.25, 0.25], abs=0.03
        )


@pytest.mark.parametrize("own", ["height", "height_error", "height_0"])
def test_samples_go_beside_an_attribute_of_the_same_name(capsys, own):
    mesh = BALL.copy()
    mesh.vertex_attributes[own] = np.array(X)
    mmf.save(mesh, "a.vtp")
    np.savetxt("a.csv", np.c_[BALL.vertices, Z][::2], header="x y z height")
    assert main(["interpolate", "a.vtp", "a.vtp", "--samples", "a.csv"]) == 0
    assert "stored as 'height_samples'" in capsys.readouterr().err
    found = mmf.load("a.vtp").vertex_attributes
    np.testing.assert_array_equal(found[own], X)
    np.testing.assert_allclose(found["height_samples"], Z, atol=0.02)
