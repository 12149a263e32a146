"""The samples that make fields find the known answers in their generated data, and work on files."""

import re
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh

import mmf_plugin as mmf
from tests.manual.test_samples import SAMPLES, generated, number, run

electrodes, umbilics, cortex_modes, beating_wall = (
    SimpleNamespace(**runpy.run_path(SAMPLES / f"{name}.py"))
    for name in ("electrodes", "umbilics", "cortex_modes", "beating_wall")
)


def places(text):
    return np.array([found.split() for found in re.findall(r"at \[(.*?)\]", text)], float)


def test_electrodes_give_the_speed_and_the_pacing_site(tmp_path):
    text = run("electrodes", tmp_path, "electrodes.png")
    atrium = generated.atrium()
    assert number("noise of about", text) == pytest.approx(1.5, rel=0.2)
    assert number("Median speed:", text) == pytest.approx(generated.SPEED, rel=0.03)
    assert 0.9 * electrodes.WRONG <= number("Outliers:", text) <= electrodes.WRONG
    assert number("Lines of block:", text) == 1
    (source,) = places(text)
    assert np.linalg.norm(source - atrium.vertices[generated.PACING_VERTEX]) < 5  # the electrodes' spacing

    saved = mmf.load(tmp_path / "new" / "electrodes.ply").vertex_attributes
    sure = saved["time_speed"] > electrodes.SURE * saved["time_speed_error"]
    wrong = np.abs(saved["time_speed"] / generated.SPEED - 1) > 0.3
    assert wrong[~sure].mean() > 3 * wrong[sure].mean()


def test_electrodes_from_a_table_on_a_simulated_atrium(data, tmp_path, capsys):
    mesh = mmf.load(data / "atrium_fibernet.vtk")
    times = np.ravel(mesh.vertex_attributes["activation_times"])
    random = np.random.default_rng(0)
    table = np.column_stack([mesh.vertices, random.normal(times, 2)])[random.choice(len(times), 300, replace=False)]
    np.savetxt(tmp_path / "map.csv", table, delimiter=",", header="x,y,z,time")
    electrodes.main([str(data / "atrium_fibernet.vtk"), str(tmp_path / "map.csv")])
    text = capsys.readouterr().out
    assert number("Median speed:", text) == pytest.approx(0.454, rel=0.1)
    assert np.linalg.norm(places(text)[0] - mesh.vertices[times.argmin()]) < 6


def test_a_noisy_pebble_has_the_four_umbilics_of_its_ellipsoid(tmp_path):
    text = run("umbilics", tmp_path, "umbilics.png")
    a, b, c = umbilics.AXES**2
    exact = np.sqrt([a * (a - b) / (a - c), 0, c * (b - c) / (a - c)])
    assert text.count("index +0.5") == number("Umbilics:", text) == 4
    assert np.linalg.norm(np.abs(places(text)) - exact, axis=1).max() < 0.05 * umbilics.AXES[0]
    assert number("Noise in the vertices:", text) == pytest.approx(0.05, rel=0.2)


def test_the_umbilics_of_a_scan_sum_to_its_euler_characteristic(data, capsys):
    umbilics.main([str(data / "fertility.off")])
    assert number("indices sum to", capsys.readouterr().out) == -6


def test_a_few_modes_explain_a_smooth_map(tmp_path):
    shares = re.findall(r"explains (\S+)%", run("cortex_modes", tmp_path, "cortex_modes.png"))
    assert 99 < float(shares[-1]) <= 100


def test_the_modes_of_a_real_cortex_follow_weyls_law(data, capsys):
    path = data / "cortex_pial_left.ply"
    cortex_modes.main([str(path), "--map", "thickness"])
    wavelength = number(r"Mode 49 +wavelength", capsys.readouterr().out)
    assert wavelength == pytest.approx(np.sqrt(np.pi * mmf.load(path).area / 49), rel=0.1)


def test_the_wall_is_smallest_in_the_middle_of_its_beat(tmp_path):
    text = run("beating_wall", tmp_path, "beating_wall.png")
    wall = generated.ventricle()
    squeezed = trimesh.Trimesh(wall.vertex_attributes["position_8"], wall.faces)
    assert number("End of systole: step", text) == 8
    assert number("smaller by", text) == pytest.approx(100 * (1 - squeezed.area / wall.area), abs=0.2)


def test_a_real_ventricle_from_a_file_for_each_step(data, tmp_path, capsys):
    beat = np.load(data / "ventricle_beat.npz")
    steps = [trimesh.Trimesh(positions, beat["faces"], process=False) for positions in beat["vertices"]]
    for step, mesh in enumerate(steps):
        mesh.export(tmp_path / f"frame_{step}.stl")
    beating_wall.main(sorted(map(str, tmp_path.glob("*.stl"))))
    assert number("End of systole: step", capsys.readouterr().out) == np.argmin([mesh.area for mesh in steps])
