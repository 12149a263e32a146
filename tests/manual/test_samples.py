"""The samples give the known answers on their generated data, and work on real files."""

import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import mmf_plugin as mmf

SAMPLES = Path(__file__).parents[2] / "samples"
atrium, wall_shear, cortex_wave, winds, conditions, generated = (
    SimpleNamespace(**runpy.run_path(SAMPLES / f"{name}.py"))
    for name in ("atrium", "wall_shear", "cortex_wave", "winds", "boundary_conditions", "generated")
)


def run(sample, out, picture):
    """Run a sample as a user does, with no file, and return what it prints."""
    command = [sys.executable, SAMPLES / f"{sample}.py", "--out", out / "new"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=out, check=False)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    pixels = np.asarray(Image.open(out / "new" / picture).convert("RGB"), int)
    assert (np.ptp(pixels, axis=2) > 20).mean() > 0.08
    return done.stdout


def number(after, text):
    return float(re.search(rf"{after}\s*(-?[\d.]+)", text)[1])


def test_the_atrium_gives_its_pacing_site_and_speed(tmp_path):
    text = run("atrium", tmp_path, "atrium_conduction.png")
    assert number("Pacing site.*?vertex", text) == generated.PACING_VERTEX
    assert number("Sources:", text) == 1
    assert number("Median speed:", text) == pytest.approx(generated.SPEED, rel=0.01)
    saved = mmf.load(tmp_path / "new" / "atrium_conduction.ply")
    assert np.median(saved.vertex_attributes["activation_times_speed"]) == pytest.approx(generated.SPEED, rel=0.01)


def test_a_wave_that_enters_at_an_opening_has_no_pacing_site(capsys):
    mesh = conditions.ring(6, 32)
    atrium.analyse(mesh, np.linalg.norm(mesh.vertices, axis=1) / 2)
    text = capsys.readouterr().out
    assert number("Sources:", text) == 0
    assert number("Median speed:", text) == pytest.approx(2, rel=0.01)


def test_a_simulated_atrium(data, capsys):
    atrium.main([str(data / "atrium_fibernet.vtk")])
    text = capsys.readouterr().out
    assert number("Pacing site.*?vertex", text) == 5582
    assert number("Median speed:", text) == pytest.approx(0.454, rel=0.01)


def test_a_mapped_atrium_with_missing_times(data, capsys):
    path = data / "atrium_openep_lat.vtk"
    with pytest.warns(mmf.MeshWarning, match="non-manifold|missing"):
        atrium.main([str(path), "--times", "LAT"])
    text, mesh = capsys.readouterr().out, mmf.load(path)
    times = mesh.vertex_attributes["LAT"]
    slopes = np.linalg.pinv(mesh.triangles[:, 1:] - mesh.triangles[:, :1]) @ (
        times[mesh.faces[:, 1:]] - times[mesh.faces[:, :1]]
    ).reshape(-1, 2, 1)
    assert number("Median speed:", text) == pytest.approx(1 / np.nanmedian(np.linalg.norm(slopes, axis=1)), rel=0.1)
    assert number("Earliest activation: vertex", text) == np.nanargmin(times)
    assert number("Pacing site.*?vertex", text) == np.nanargmin(times)


def assert_potentials(found, exact, limits):
    for name, limit in zip(["velocity_potential", "streamfunction"], limits, strict=True):
        assert np.std(found[name] - exact[name]) < limit * np.std(exact[name])


def test_the_winds_give_their_potentials_and_eddies(tmp_path):
    text = run("winds", tmp_path, "wind_potentials.png")
    assert_potentials(np.load(tmp_path / "new" / "wind_potentials.npz"), generated.winds(), (1e-3, 1e-3))
    rows = re.findall(r"  (\w+) +lat +(\S+) +lon +(\S+)", text)
    above = np.array(re.findall(r"km +(\S+)% divergent +(\S+)% rotational", text), float)
    assert len(above) == len(winds.SCALES)
    assert (np.diff(above, axis=0) < 0).all()
    assert 0.9 * number("divergent,", text) < above[0, 1] < number("divergent,", text)  # the eddies are far wider
    # The jets push each eddy's centre a little to the north or south.
    for kind, lat, lon in [("source", 5, 30), ("cyclone", 50, 20), ("cyclone", -35, 40), ("anticyclone", 28, -35)]:
        assert any(k == kind and abs(float(a) - lat) < 2.5 and abs(float(b) - lon) < 0.5 for k, a, b in rows)


def test_real_winds_match_their_spherical_harmonic_solution(data):
    exact = np.load(data / "wind_reference.npz")
    assert_potentials(winds.analyse(*(exact[name] for name in ("lat", "lon", "u", "v")))[1], exact, (1e-3, 1e-4))


def test_a_region_has_the_globes_stream_function(data):
    exact = np.load(data / "wind_reference.npz")
    arrays = [exact[name] for name in ("u", "v", "streamfunction")]
    lat, lon, (east, north, expected) = winds.region(exact["lat"], exact["lon"], arrays, 15, 70, -60, 50)
    found = winds.analyse(lat, lon, east, north)[1]["streamfunction"]
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.99


def test_an_ocean_gives_the_transport_between_its_coasts():
    """A channel round the globe from 60 to 30 degrees south, in which the water turns with the globe."""
    lat, lon = np.arange(-80.0, 1, 5), np.arange(0.0, 360, 10)
    east = np.where((lat >= -60) & (lat <= -30), np.cos(np.radians(lat)), np.nan)[:, None] * np.ones(len(lon))
    with pytest.warns(mmf.MeshWarning, match="Ignored 360 vertices"):
        stream = winds.analyse(lat, lon, east, 0 * east)[1]["streamfunction"]
    np.testing.assert_array_equal(np.isnan(stream), np.isnan(east))
    transport = winds.RADIUS * (np.sin(np.radians(-30)) - np.sin(np.radians(-60)))
    np.testing.assert_allclose(stream[lat == -60] - stream[lat == -30], transport, rtol=1e-4)


def test_an_ocean_models_own_triangles(data):
    ocean = np.load(data / "ocean_fesom.npz")
    lat, lon = ocean["lat"], ocean["lon"]
    parts, _ = winds.analyse(lat, lon, np.cos(np.radians(lat)), 0 * lat, ocean["faces"])
    assert parts.energy["harmonic"] < 0.02


@pytest.mark.parametrize(
    ("sample", "option"), [(atrium, "--times"), (wall_shear, "--field"), (cortex_wave, "--phase"), (winds, "--east")]
)
def test_a_wrong_name_gets_one_line_that_lists_the_right_ones(sample, option, tmp_path, capsys):
    mesh, path = conditions.ring(3, 8), tmp_path / ("data.npz" if sample is winds else "data.ply")
    mesh.vertex_attributes["present"] = mesh.vertices[:, 0]
    if sample is winds:
        np.savez(path, lat=[0], lon=[0], present=[[0]])
    else:
        mmf.save(mesh, path)
    with pytest.raises(SystemExit, match="1"):
        sample.main([str(path), option, "absent"])
    assert re.fullmatch(r".*absent.*present.*\n", capsys.readouterr().err)


def test_each_condition_leaves_its_own_harmonic_field_on_the_ring(tmp_path):
    text = run("boundary_conditions", tmp_path, "boundary_conditions.png")
    assert all(name in text for name in conditions.CONDITIONS)
    results = conditions.compare(conditions.ring())
    for name, size in [("tangential", conditions.SWIRL), ("normal", conditions.OUTFLOW)]:
        energy = results[name].energy["harmonic"] * results[name].total_energy
        assert energy == pytest.approx(2 * np.pi * size**2 * np.log(1 / conditions.HOLE), rel=1e-3)
    assert results["dirichlet"].circulating_share == pytest.approx(results["tangential"].energy["harmonic"], rel=1e-6)
