"""The paper's own tests, through the samples that reproduce them."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import mmf_plugin as mmf
from tests import shapes

SAMPLES = Path(__file__).parents[2] / "samples"
tables, waves = (SimpleNamespace(**runpy.run_path(SAMPLES / f"paper_{name}.py")) for name in ("tables", "waves"))
OUR_METHODS = ["default", "LOCAL frames"]


def test_the_closed_forms_match_finite_differences_of_the_stream_function():
    def psi(points):
        x, y, z = shapes.unit(points).T
        return 7.848e-6 * 86400 * (-z + z * ((x + 1j * y) ** 4).real)

    def gradient(function, points):
        return np.stack([function(points + step) - function(points - step) for step in 1e-4 * np.eye(3)], 1) / 2e-4

    points = shapes.unit(np.random.default_rng(0).normal(size=(50, 3)))
    exact = tables.Spherical(points)
    laplacian = np.trace(gradient(lambda at: gradient(psi, at), points), axis1=1, axis2=2)
    np.testing.assert_allclose(exact.wind, np.cross(points, gradient(psi, points)), atol=1e-6)
    np.testing.assert_allclose(exact.curl, laplacian, atol=1e-5)
    np.testing.assert_allclose(exact.grad_v_phi, gradient(lambda at: tables.Spherical(at).v_phi, points), atol=1e-5)
    np.testing.assert_allclose(tables.FIELDS["curl-free"](points), points * points[:, 2:] - [0, 0, 1], atol=1e-14)


def test_the_rms_is_over_the_area_of_the_sphere():
    whole, trimmed = tables.Trial(278, 5, poles=True), tables.Trial(278, 5)
    assert len(tables.sphere(278).faces) == 278
    assert whole.rms(whole.exact.sin) == pytest.approx((2 / 3) ** 0.5, rel=1e-8)
    assert trimmed.exact.sin.min() > 0.1
    assert len(trimmed.areas) > 260


@pytest.mark.parametrize("method", OUR_METHODS)
@pytest.mark.parametrize("triangles", tables.SIZES)
@pytest.mark.parametrize(("order", "most"), [(5, 2.5), (6, 0.5)])
def test_rossby_haurwitz_against_the_papers_best(order, most, triangles, method):
    for name in ("div", "curl"):
        paper = tables.PAPER_ERRORS[name, "LOCAL frames"][tables.SIZES.index(triangles)]
        assert tables.errors(triangles, order, method, poles=True)[name] < most * paper


@pytest.mark.parametrize("method", OUR_METHODS)
def test_rossby_haurwitz_converges_exponentially(method):
    for name in ("div", "curl"):
        errors = np.array([tables.errors(498, order, method, poles=True)[name] for order in range(3, 11)])
        assert (errors[:-1] / errors[1:]).min() > 5
        assert errors[-1] < 1e-8


@pytest.mark.parametrize("method", ["spherical formulas", "spherical frames"])
def test_spherical_methods_converge_but_lose_to_local_frames(method):
    for name in ("div", "curl"):
        coarse, fine = (tables.errors(triangles, 5, method)[name] for triangles in (278, 1918))
        assert 2 * tables.errors(1918, 5, "LOCAL frames")[name] < fine < coarse / 20


@pytest.mark.parametrize("method", tables.METHODS)
def test_the_gradient_converges(method):
    assert tables.errors(1918, 5, method)["gradient"] < min(1e-4, tables.errors(278, 5, method)["gradient"] / 20)


def test_local_frames_diverge_less_than_the_papers():
    assert (np.array(tables.frame_divergences("local")) < tables.PAPER_FRAMES["LOCAL"]).all()
    trial = tables.Trial(498, 5)
    cotangent = trial.rms(np.sqrt(1 - trial.exact.sin**2) / trial.exact.sin)
    assert tables.frame_divergences("spherical") == pytest.approx([cotangent, 0], abs=0.01)


@pytest.fixture(scope="module")
def finest():
    return mmf.Surface(tables.sphere(1918), 10, projection=shapes.unit)


@pytest.mark.parametrize("scheme", tables.SCHEMES)
@pytest.mark.parametrize("field", tables.FIELDS)
def test_sphere_decompositions_beat_the_paper(finest, field, scheme):
    limits = [*np.divide(tables.PAPER_DIAGNOSTICS[field], [1, 1, 100, 100, 10]), 1e-9]
    np.testing.assert_array_less(tables.residues(finest, field, scheme), limits)


def test_the_tables_sample_prints_and_plots(tmp_path, capsys):
    tables.main(["--quick", "--out", str(tmp_path / "new")])
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in capsys.readouterr().out.splitlines()]
    assert ["LOCAL frames, paper", "7.29e-04", "8.83e-05", "2.39e-05", "4.26e-06", "5.2"] in rows
    ours = [f"{tables.errors(size, 5, 'LOCAL frames')['curl']:.2e}" for size in tables.SIZES]
    assert ["LOCAL frames, ours", *ours] in [row[:-1] for row in rows]
    assert np.asarray(Image.open(tmp_path / "new" / "paper_convergence.png").convert("L")).std() > 10


def test_the_waves_sample_prints_saves_and_draws(tmp_path, capsys):
    mmf.save(shapes.tube(24, 8), tmp_path / "tube.ply")
    waves.main(["--quick", "--out", str(tmp_path), "--atrium", str(tmp_path / "tube.ply"), "--source", "4"])
    printed = capsys.readouterr().out
    for identity in ("curl irrotational", "div incompressible"):  # ours, then the paper's, for each of two meshes
        rows = np.array(re.findall(rf"{identity} +(\S+) +(\S+)$", printed, re.MULTILINE), float)
        assert rows.shape == (2, 2)
        assert (rows[:, 0] < rows[:, 1]).all()
    for case in ("atrium", "bunny"):
        stored = mmf.load(tmp_path / f"paper_{case}.ply").vertex_attributes
        assert np.corrcoef(stored["wave_activation_time"], stored["wave_potential"])[0, 1] > 0.7
        assert np.asarray(Image.open(tmp_path / f"paper_{case}.png").convert("L")).std() > 10


def test_the_waves_sample_names_a_missing_file(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        waves.main(["--out", str(tmp_path), "--atrium", str(tmp_path / "absent.vtk")])
    assert "absent.vtk" in capsys.readouterr().err
