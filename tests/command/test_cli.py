"""The command, as a user runs it."""

import csv
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import trimesh
from PIL import Image

import mmf_plugin as mmf
from mmf_plugin.command.cli import main
from mmf_plugin.command.field_argument import choose_field
from mmf_plugin.command.terminal import explain
from mmf_plugin.filters.catalogue import all_filters


def globe(**more):
    """A unit sphere that turns about z, so that the curl is 2z."""
    mesh = trimesh.creation.icosphere(2)
    mesh.vertex_attributes.update(wind=np.cross([0, 0, 1.0], mesh.vertices), **more)
    return mesh


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mmf.save(globe(height=np.array(globe().vertices[:, 2])), "in.ply")

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def assert_curl(path, name, scale=1):
    mesh = mmf.load(path)
    np.testing.assert_allclose(mesh.vertex_attributes[name], 2 * scale * mesh.vertices[:, 2], atol=0.02 * scale)


def test_help_imports_no_numerics():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mmf_plugin", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert all(spec.command in done.stdout for spec in all_filters())
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "scipy", "numba", "trimesh", "pymeshlab", "polyscope"}


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("frames", lambda mesh: mmf.compute_local_frames(mesh)),
        (
            "div-curl --order 3 --name w --no-weld",
            lambda m: mmf.covariant_div_curl(m, "wind", order=3, name="w"),
        ),
        (
            "hhd --normalize --order 2",
            lambda m: mmf.helmholtz_hodge_decomposition(m, "wind", normalize=True, order=2),
        ),
        ("velocity", lambda mesh: mmf.conduction_velocity(mesh, "height")),
        ("wave --source 3 --order 2", lambda mesh: mmf.propagate_wave(mesh, source=3, order=2)),
        ("gradient", lambda mesh: mmf.covariant_gradient(mesh, "height")),
        ("derivative --along wind", lambda mesh: mmf.covariant_derivative(mesh, "wind", along="wind")),
    ],
)
def test_a_subcommand_gives_what_its_function_gives(run, line, call):
    status, out, _ = run(f"{line} in.ply out.vtp")
    assert (status, out.splitlines()[-1]) == (0, "Wrote out.vtp")
    expected, found = mmf.load("in.ply"), mmf.load("out.vtp")
    call(expected)
    assert found.face_attributes.keys() == expected.face_attributes.keys() != set()
    assert found.vertex_attributes.keys() == expected.vertex_attributes.keys()
    for name, values in expected.face_attributes.items():
        np.testing.assert_allclose(found.face_attributes[name], values, atol=1e-9)


def test_a_command_can_be_repeated_on_its_own_output(run):
    for line in "frames", "hhd", "hhd", "div-curl":
        assert run(f"{line} in.ply in.ply")[0] == 0
    assert_curl("in.ply", "wind_curl")


def test_a_pattern_is_a_series_in_natural_order_without_earlier_results(run):
    wind = globe().vertex_attributes["wind"]
    mmf.save(globe(wss_10=10 * wind, wss_2=2 * wind, wss_1=wind), "in.ply")
    assert run("hhd in.ply in.ply --field wss_*")[0] == 0
    status, out, _ = run("div-curl in.ply out.ply --field wss_*")
    assert status == 0
    assert "Field: 'wss_1', 'wss_2', 'wss_10' as a series of 3 steps\n" in out
    for step in (1, 2, 10):
        assert_curl("out.ply", f"wss_{step}_curl", step)


@pytest.mark.parametrize("table", ["Flow.csv", "Flow.npy"])
def test_a_table_follows_the_file_order_with_an_unused_first_vertex(run, table):
    sphere = globe()
    mmf.save(trimesh.Trimesh([[9, 9, 9], *sphere.vertices], sphere.faces + 1, process=False), "in.obj")
    values = np.vstack([[5, 5, 5], sphere.vertex_attributes["wind"]])
    write = np.save if table.endswith("npy") else np.savetxt
    write(table, values)
    assert run(f"div-curl in.obj out.ply --field {table}")[0] == 0
    curl = mmf.load("out.ply").vertex_attributes["flow_curl"]
    np.testing.assert_allclose(curl, [np.nan, *2 * sphere.vertices[:, 2]], atol=0.02)
    write(table, values[1:])
    status, _, err = run(f"div-curl in.obj out.ply --field {table}")
    assert status == 1
    assert "162" in err
    assert "163" in err


@pytest.mark.parametrize("name", ["normals", "Normals", "vertex_normal", "outward"])
def test_normals_are_never_taken_for_the_field(name):
    mesh = globe(**{name: 3 * globe().vertices})
    mesh.face_attributes.update({name: mesh.face_normals, "centroid": mesh.triangles_center})
    assert choose_field(mesh, None, "vector").field == "wind"
    del mesh.vertex_attributes["wind"]
    with pytest.raises(mmf.FieldError, match="--field"):
        choose_field(mesh, None, "vector")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("hhd absent.ply out.ply", 1, "absent.ply: No such file"),
        ("hhd cut.ply out.ply", 1, "cut short"),
        ("hhd two.ply out.ply", 1, "'gust', 'wind'"),
        ("hhd in.ply out.ply --field wnid", 1, "'wnid'; its vector attributes are 'wind'"),
        ("hhd in.ply out.ply --field height", 1, "3D vector"),
        ("hhd in.ply out.ply --field absent.csv", 1, "absent.csv does not exist"),
        ("hhd in.ply out.ply --columns a,b,c", 1, "only when --field is a table"),
        ("hhd in.ply out.ply --order 99", 1, "order"),
        ("hhd cut.ply absent/out.ply", 1, "folder does not exist"),
        ("hhd cut.ply out.obj", 1, ".ply, .vtk"),
        ("hhd cut.ply out.ply --curved", 1, ".vtu"),
        ("critical-points in.ply out.ply", 1, ".csv"),
        ("view in.ply --screenshot absent/a.png", 1, "folder does not exist"),
        ("info .", 1, "not an ordinary file"),
        ("hhd in.ply out.ply --boundary open", 2, "dirichlet"),
        ("hhd in.ply out.ply --threads 0", 2, "at least 1"),
        ("hhd in.ply", 2, "OUT"),
        ("", 2, "mmf --help"),
    ],
)
def test_an_error_is_one_line_and_leaves_the_output_alone(run, tmp_path, line, status, message):
    mmf.save(globe(gust=globe().vertex_attributes["wind"]), "two.ply")
    (tmp_path / "cut.ply").write_bytes((tmp_path / "in.ply").read_bytes()[:2000])
    (tmp_path / "out.ply").write_text("old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    found, out, err = run(line)
    assert (found, out, len(err.splitlines())) == (status, "", 1)
    assert err.startswith("mmf: error: ")
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_pattern_skips_normals_by_name_but_never_a_frame_for_its_direction():
    sphere = globe()
    mesh = globe(t_0=sphere.vertices, t_1=sphere.vertex_attributes["wind"], t_normals=sphere.vertices)
    assert choose_field(mesh, "t_*", "vector").field == ["t_0", "t_1"]


def test_any_exception_reads_as_one_line():
    with pytest.raises(MemoryError) as caught:
        np.empty(2**60, dtype=np.uint8)
    assert explain(caught.value).startswith("not enough memory (Unable to allocate")
    assert explain(KeyError("a")).startswith("KeyError: 'a'")
    assert explain(ValueError("two\nlines \x1b[2J")) == "two lines ?[2J"


def test_a_warning_is_one_line(run):
    mesh = globe()
    mesh.faces = np.vstack([mesh.faces[:1, ::-1], mesh.faces[1:]])
    mmf.save(mesh, "in.ply")
    status, _, err = run("div-curl in.ply out.ply")
    warnings = err.splitlines()
    assert (status, len(warnings)) == (0, 1)
    assert warnings[0].startswith("mmf: warning: ")
    assert_curl("out.ply", "wind_curl")


def test_the_derivative_without_a_direction_is_saved_as_a_tensor(run):
    assert run("derivative in.ply out.ply")[0] == 0
    mesh = mmf.load("out.ply")
    tangent = np.eye(3) - mesh.vertices[:, :, None] * mesh.vertices[:, None]
    expected = tangent @ [[0, -1, 0], [1, 0, 0], [0, 0, 0]] @ tangent
    np.testing.assert_allclose(mesh.vertex_attributes["wind_derivative"], expected, atol=0.02)


def test_curved_output(run):
    assert run("div-curl in.ply out.vtu --curved --order 5")[0] == 0
    assert len(mmf.load("out.vtu").faces) == 25 * 320
    assert_curl("out.vtu", "wind_curl")


def test_info(run):
    status, out, _ = run("info in.ply")
    assert status == 0
    assert all(word in out for word in ["162", "320", "wind", "height"])


@pytest.mark.parametrize("part", ["", "--part incompressible"])
def test_critical_points_of_a_rotation_are_the_poles(run, tmp_path, part):
    assert run(f"critical-points in.ply points.csv {part}")[0] == 0
    rows = sorted(csv.DictReader((tmp_path / "points.csv").read_text().splitlines()), key=lambda r: float(r["z"]))
    assert [(row["kind"], row["index"]) for row in rows] == [("vortex", "1")] * 2
    found = [[float(row[key]) for key in ("x", "y", "z", "curl")] for row in rows]
    np.testing.assert_allclose(found, [[0, 0, -1, -2], [0, 0, 1, 2]], atol=0.02)


@pytest.mark.parametrize(
    "work",
    ["time.sleep(600)", "hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)"],
    ids=["in Python", "in compiled code"],
)
def test_ctrl_c_exits_with_130_and_leaves_the_output_alone(run, tmp_path, work):
    script = f"""
import hashlib, sys, time, mmf_plugin.command.cli, mmf_plugin.filters.call
def endless(*_, **__):
    print("working", flush=True)
    {work}
mmf_plugin.filters.call.Call.finish = endless
sys.exit(mmf_plugin.command.cli.main())
"""
    (tmp_path / "out.ply").write_text("old")
    with subprocess.Popen(
        [sys.executable, "-c", script, "hhd", "in.ply", "out.ply"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs inherit SIG_IGN
    ) as process:
        try:
            assert process.stdout.readline() == b"working\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert b"Traceback" not in process.stderr.read()
    assert sorted(os.listdir()) == ["in.ply", "out.ply"]
    assert (tmp_path / "out.ply").read_text() == "old"


def test_a_real_mesh_with_one_scalar_needs_no_field(run, data):
    status, out, _ = run(f"gradient {data / 'atrium_openep_lat.vtk'} out.vtk --order 2")
    assert status == 0
    assert "Field: 'LAT'\n" in out
    assert np.isnan(mmf.load("out.vtk").vertex_attributes["lat_gradient"]).any(axis=1).sum() == 62


@pytest.mark.parametrize(
    ("line", "picture"),
    [
        ("view in.ply --screenshot a.png --quantity order surface", "a.png"),
        ("demo --out new/folder", "new/folder/demo.png"),
    ],
)
def test_pictures_need_no_display(run, line, picture):
    subprocess.run([sys.executable, "-m", "mmf_plugin", *line.split()], check=True)
    assert len(set(Image.open(picture).convert("RGB").tobytes())) > 100


@pytest.mark.parametrize("command", ["critical-points", "track-critical-points --part incompressible"])
def test_an_empty_step_is_a_gap_in_what_is_found(run, command):
    wind = np.cross([0.1, 0.2, 1], globe().vertices)
    mmf.save(globe(w_0=wind, w_1=np.nan * wind, w_2=wind), "in.ply")
    status, out, _ = run(f"{command} in.ply out.csv --field w_*")
    assert status == 0
    assert "Wrote 4 " in out
