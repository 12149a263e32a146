"""The Laplacian, Poisson's equation, heat, spectra, modes and matrices, against exact answers."""

import igl
import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import eigsh
from scipy.special import eval_legendre

import mmf_plugin as mmf
from tests.shapes import (
    annulus,
    ellipsoid,
    globe,
    mesh_of,
    plane,
    relative_error,
    rms,
    rotation,
    sphere,
    tube,
    unit,
)

K = np.array([1.0, 2.0, -1.5])
SPHERE_EIGENVALUES = np.repeat([n * (n + 1) for n in range(10)], [2 * n + 1 for n in range(10)])


def wave(points):
    """On the unit sphere, a scalar and its Laplacian."""
    s = points @ K
    return np.sin(s), -(K @ K - s * s) * np.sin(s) - 2 * s * np.cos(s)


def time_of(fwhm):
    return np.square(fwhm) / (16 * np.log(2))


def two_spheres():
    return trimesh.util.concatenate([sphere(2), sphere(3, 0.2).apply_scale(2).apply_translation([5, 0, 0])])


def laplacian_error(mesh):
    u, laplacian = wave(mesh.vertices)
    return relative_error(mmf.laplacian(mesh, u).laplacian.vertices, laplacian)


def poisson_error(mesh):
    u, laplacian = wave(mesh.vertices)
    return relative_error(mmf.solve_poisson(mesh, laplacian).solution.vertices, u)


def heat_error(mesh):
    modes = {n: eval_legendre(n, mesh.vertices @ unit(K)) for n in (2, 5, 10)}
    exact = sum(mode * np.exp(-n * (n + 1) * time_of(0.33)) for n, mode in modes.items())
    return relative_error(mmf.diffuse(mesh, sum(modes.values()), 0.33).diffused.vertices, exact)


def eigenvalue_error(mesh):
    return np.abs(mmf.eigenmodes(mesh, 36, store=False).eigenvalues[1:] / SPHERE_EIGENVALUES[1:36] - 1).max()


def matrix_error(mesh):
    surface = mmf.Surface(mesh)
    values = np.sort(eigsh(surface.matrix("stiffness"), 36, surface.matrix("mass"), sigma=-0.1)[0])
    return np.abs(values[1:] / SPHERE_EIGENVALUES[1:36] - 1).max()


@pytest.mark.parametrize(
    ("error", "rate", "ceiling"),
    [
        (laplacian_error, 3, 2e-4),
        (poisson_error, 4.5, 2e-6),
        (heat_error, 4.5, 1e-4),
        (eigenvalue_error, 3.5, 1e-4),
        (matrix_error, 3.5, 1e-3),
    ],
)
def test_the_rate_and_the_error_on_an_irregular_sphere(error, rate, ceiling):
    """Linear elements have the rate 2, and errors of 6e-3 to 6e-2 on the finer mesh."""
    coarse, fine = (error(sphere(level, 0.2)) for level in (3, 4))
    assert np.log2(coarse / fine) > rate
    assert fine < ceiling


def test_fixed_values_on_a_curved_boundary_keep_the_order():
    errors = []
    for mesh in (annulus(48, 5), annulus(96, 10)):
        x, y, _ = mesh.vertices.T
        exact, on_rim = np.exp(x / 2) * np.cos(y / 2) + x * x, np.isclose(np.abs(np.hypot(x, y) - 1.5), 0.5)
        found = mmf.solve_poisson(mesh, 2, np.where(on_rim, exact, np.nan)).solution.vertices
        assert_allclose(found[on_rim], exact[on_rim], atol=1e-12)
        errors.append(relative_error(found, exact))
    assert np.log2(errors[0] / errors[1]) > 3.5
    assert errors[1] < 1e-5


def test_a_boundary_that_is_not_fixed_lets_nothing_through():
    mesh = plane(10, 0.2)
    x = mesh.vertices[:, 0]
    mesh.vertex_attributes["ends"] = np.where(x == 0, 0, np.where(x == 1, 5, np.nan))
    assert_allclose(mmf.solve_poisson(mesh, 2.0, "ends").solution.vertices, x * x + 4 * x, atol=1e-9)


def test_each_piece_has_its_own_rule():
    mesh = two_spheres()
    is_first = np.arange(len(mesh.vertices)) < 162
    z = mesh.vertices[:, 2]
    fixed = np.where(np.arange(len(z)) == 7, 10 + z, np.nan)
    with pytest.warns(mmf.MeshWarning, match="Nothing is fixed on some of the 2 pieces.*fixed="):
        result = mmf.solve_poisson(mesh, np.where(is_first, -2 * z, 3 - z / 2), fixed)
    assert_allclose(result.solution.vertices, z + 10 * is_first, atol=2e-3)
    assert result.summary()["removed_mean_share"] > 0.5


def test_a_spike_spreads_to_the_stated_width_and_keeps_its_integral():
    mesh = plane(40)
    squares = ((mesh.vertices - [0.5, 0.5, 0]) ** 2).sum(axis=1)
    surface = mmf.Surface(mesh)
    spike = surface.field(0.5 ** (4 * squares / 0.15**2))
    found = mmf.diffuse(surface, spike, 0.2).diffused  # widths add as squares
    assert_allclose(found.vertices, 0.36 * 0.5 ** (4 * squares / 0.25**2), atol=2e-4)
    assert found.integral() == pytest.approx(spike.integral(), rel=1e-6)


def test_no_heat_crosses_a_gap():
    mesh = plane(20)
    x = mesh.vertices[:, 0]
    values = np.where(np.abs(x - 0.5) < 0.01, np.nan, 1.0 * (x > 0.5))
    with pytest.warns(mmf.MeshWarning, match="missing"):
        assert_allclose(mmf.diffuse(mesh, values, 0.5).diffused.vertices, values, atol=1e-4)


def test_a_phase_diffuses_across_its_wrap():
    mesh = tube(48, 12)
    angle = np.degrees(np.arctan2(mesh.vertices[:, 1], mesh.vertices[:, 0])) + 1
    noisy = (angle + np.random.default_rng(0).normal(0, 20, len(angle))) % 360
    found = mmf.diffuse(mesh, noisy, 1.0, period=360).diffused.vertices
    assert found.min() >= 0
    assert found.max() <= 360
    assert rms((found - angle + 180) % 360 - 180) < 20 / 5  # a Gaussian of that width averages about 100 vertices


def two_parts(points):
    """grad z, whose degree is 1 and energy 8 pi / 3, and J grad(xy), with 2 and 8 pi / 5."""
    return [0, 0, 1] - points * points[:, 2:], np.cross(points, points[:, [1, 0, 2]] * [1, 1, 0])


def test_each_part_of_a_vector_field_decays_at_its_own_rate():
    mesh = sphere(3, 0.2)
    first, second = two_parts(mesh.vertices)
    exact = first * np.exp(-2 * time_of(1)) + second * np.exp(-6 * time_of(1))
    assert relative_error(mmf.diffuse(mesh, first + second, 1).diffused.vertices, exact) < 1e-4
    scales = [0, 0.04, 0.3, 1, 4]
    spectrum = mmf.energy_spectrum(mesh, first + second, scales)
    assert_allclose(spectrum.irrotational, 8 * np.pi / 3 * np.exp(-4 * time_of(scales)), rtol=1e-4)
    assert_allclose(spectrum.incompressible, 8 * np.pi / 5 * np.exp(-12 * time_of(scales)), rtol=1e-4, atol=1e-8)


def test_a_harmonic_field_does_not_diffuse():
    mesh = tube(32, 8)
    assert (
        relative_error(mmf.diffuse(mesh, rotation(mesh.vertices), 2).diffused.vertices, rotation(mesh.vertices)) < 1e-4
    )


@pytest.mark.parametrize("boundary", ["dirichlet", "wall"])
def test_a_gyre_in_a_basin_has_one_scale(boundary):
    mesh = plane(16, 0.2)
    x, y, _ = np.pi * mesh.vertices.T
    gyre = np.column_stack([-np.sin(x) * np.cos(y), np.cos(x) * np.sin(y), 0 * x])
    spectrum = mmf.energy_spectrum(mesh, [gyre, 2 * gyre], boundary=boundary)
    exact = np.outer([1, 4], np.exp(-4 * np.pi**2 * time_of(spectrum.scales)) / 2)
    assert_allclose(spectrum.incompressible, exact, rtol=1e-3)
    assert (np.diff(spectrum.incompressible) < 0).all()
    assert spectrum.irrotational.max() < 1e-7


def test_the_transport_round_an_island_has_no_scale():
    mesh = annulus(64, 6)
    current = rotation(mesh.vertices) / (mesh.vertices**2).sum(axis=1, keepdims=True)
    spectrum = mmf.energy_spectrum(mesh, current, [0, 1, 5], boundary="wall")
    assert_allclose(spectrum.incompressible, 2 * np.pi * np.log(2), rtol=1e-4)


def spectrum_by_harmonics(wind, name, scales):
    """The energy of a potential's gradient above each scale, from its Legendre series on the grid."""
    from scipy.special import sph_legendre_p_all

    theta = np.radians(90 - wind["lat"].astype(float))
    waves = np.fft.rfft(wind[name].astype(float), axis=1) / len(wind["lon"])
    most = len(theta) - 2
    legendre = sph_legendre_p_all(most, most, theta)[0]
    by_degree = np.zeros(most + 1)
    for order in range(most + 1):
        coefficients = np.linalg.lstsq(legendre[order:, order].T, waves[:, order])[0]
        by_degree[order:] += (2 if order else 1) * np.abs(coefficients) ** 2
    eigenvalues = np.arange(most + 1) * (np.arange(most + 1) + 1)
    return np.exp(-2 * np.outer(time_of(np.array(scales) / float(wind["radius"])), eigenvalues)) @ (
        eigenvalues * by_degree
    )


def test_the_spectrum_of_real_winds_is_that_of_spherical_harmonics(data):
    wind = np.load(data / "wind_reference.npz")
    mesh, at_vertices = globe(wind)
    scales = [1e6, 2e6, 4e6, 8e6]
    spectrum = mmf.energy_spectrum(mesh, mmf.from_east_north(mesh, at_vertices("u"), at_vertices("v")), scales)
    assert_allclose(spectrum.incompressible, spectrum_by_harmonics(wind, "streamfunction", scales), rtol=2e-4)
    assert_allclose(spectrum.irrotational, spectrum_by_harmonics(wind, "velocity_potential", scales), rtol=2e-4)


def test_modes_are_orthonormal_and_rebuild_a_field():
    mesh = sphere(3, 0.2)
    modes = mmf.eigenmodes(mesh, 9)
    assert_allclose(modes.coefficients(modes.modes), np.eye(9), atol=1e-5)
    x, y, z = mesh.vertices.T
    assert_allclose(modes.reconstruct(modes.coefficients(2 + z + x * y)).vertices, 2 + z + x * y, atol=1e-3)
    assert_allclose(modes.reconstruct(modes.coefficients(2 + z + x * y)[:4]).vertices, 2 + z, atol=1e-3)
    assert_array_equal(mesh.vertex_attributes["mode_3"], modes.modes.vertices[3])


def test_no_copy_of_a_repeated_eigenvalue_is_missed():
    assert_allclose(mmf.eigenmodes(sphere(3), 49, store=False).eigenvalues, SPHERE_EIGENVALUES[:49], rtol=3e-3)


def test_modes_are_repeatable_and_only_their_signs_follow_the_numbering():
    mesh = ellipsoid(3)
    modes = mmf.eigenmodes(mesh, 8).modes.vertices
    mmf.clear_cache()
    assert_allclose(mmf.eigenmodes(mesh, 8).modes.vertices, modes, atol=1e-10)
    assert all(mode[np.abs(mode) >= np.abs(mode).max() / 2][0] > 0 for mode in modes)
    backwards = mesh_of(mesh.vertices[::-1], len(mesh.vertices) - 1 - mesh.faces)
    other = mmf.eigenmodes(backwards, 8).modes.vertices[:, ::-1]
    assert_allclose(other * np.sign((other * modes).sum(axis=1, keepdims=True)), modes, atol=1e-6)


def test_each_mode_lies_on_one_piece():
    modes = mmf.eigenmodes(two_spheres(), 13)
    assert_allclose(modes.eigenvalues, [0, 0, *[0.5] * 3, *[1.5] * 5, *[2] * 3], rtol=2e-3)
    assert_array_equal(modes.modes.vertices[:, :162].any(axis=1), [0, 1, *[0] * 8, 1, 1, 1])


def test_the_matrices_drop_in_for_libigl_s():
    mesh = ellipsoid(3)
    vertices, faces = np.array(mesh.vertices), np.array(mesh.faces)
    linear = mmf.Surface(mesh, order=1)
    assert_allclose(linear.matrix("stiffness").toarray(), -igl.cotmatrix(vertices, faces).toarray(), atol=1e-10)
    stiffness, mass = (mmf.Surface(mesh).matrix(name).toarray() for name in ("stiffness", "mass"))
    assert_array_equal(stiffness, stiffness.T)
    assert_allclose(stiffness.sum(axis=1), 0, atol=1e-10)
    assert np.linalg.eigvalsh(stiffness)[1] > 0
    assert np.linalg.eigvalsh(mass)[0] > 0
    assert mass.sum() == pytest.approx(mmf.Surface(mesh).field(np.ones(len(vertices))).integral(), rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mesh, z: mmf.eigenmodes(mesh, 43), "more modes than 42 vertices"),
        (lambda mesh, z: mmf.eigenmodes(mesh, 0), "count must be a whole number"),
        (lambda mesh, z: mmf.eigenmodes(mesh, 3).reconstruct(np.ones(4)), "at most 3 finite numbers"),
        (lambda mesh, z: mmf.diffuse(mesh, z), "fwhm must be a finite number above 0"),
        (lambda mesh, z: mmf.energy_spectrum(mesh, rotation(mesh.vertices), [1, -1]), "each scale must be"),
        (lambda mesh, z: mmf.solve_poisson(mesh, z, z[:5]), "fixed must have one value for each vertex"),
    ],
)
def test_bad_input_is_explained(call, message):
    mesh = sphere(1)
    with pytest.raises(ValueError, match=message):
        call(mesh, mesh.vertices[:, 2])
