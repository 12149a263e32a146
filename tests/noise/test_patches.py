"""The patches and their polynomials, on plain arrays."""

import numpy as np
import pytest

from mmf_plugin.core.mesh.repair import repair
from mmf_plugin.core.noise import clouds, patches, regression
from tests import shapes


def cloud_of(mesh):
    repaired = repair(np.array(mesh.vertices), np.array(mesh.faces), True)
    return clouds.at_corners(repaired, repaired.faces)


def test_links_are_the_edges_both_ways():
    mesh = shapes.annulus(12, 3)
    cloud = cloud_of(mesh)
    tails = np.repeat(cloud.names, np.diff(cloud.link_start))
    edges = mesh.edges_unique.tolist()
    assert sorted(np.c_[tails, cloud.names[cloud.links]].tolist()) == sorted(edges + [pair[::-1] for pair in edges])


def test_the_work_of_a_cover_does_not_grow_with_its_radius():
    cloud = cloud_of(shapes.sphere(4, 0.2))
    for radius in (0.2, 0.8, 3.0):
        cover = patches.cover(cloud, np.full(len(cloud), radius))
        nearest = np.zeros(len(cloud))
        np.maximum.at(nearest, cover.members, cover.closeness)
        assert nearest.min() > 1 - patches.CORE**2
        assert len(cover.members) < 12 * len(cloud)


def test_a_folded_patch_measures_distance_along_the_surface():
    """A sheet that is bent into a hairpin, with its two halves an edge apart."""

    def hairpin(a, b):
        along = 2 * a - 1
        angle = np.clip(along / 0.1, -np.pi / 2, np.pi / 2)
        return 0.1 * np.cos(angle) - np.abs(along - 0.1 * angle), b, 0.1 * np.sin(angle)

    mesh = shapes.grid(hairpin, 80, 30)
    flat = np.array(shapes.grid(lambda a, b: (2 * a, b, 0 * a), 80, 30).vertices)
    cloud = cloud_of(mesh)
    centre = np.linalg.norm(flat[cloud.names] - [0.8, 0.5, 0], axis=1).argmin()
    patch = patches.around(cloud, np.array([centre]), np.array([0.6]))
    distance = np.linalg.norm(flat[cloud.names[patch.members]] - flat[cloud.names[centre]], axis=1)
    assert distance.max() > 0.55
    np.testing.assert_allclose(0.6 * np.hypot(patch.x, patch.y), distance, atol=0.005)


@pytest.mark.parametrize("degree", [1, 4, 6])
def test_the_fits_are_numpys(degree):
    cloud = cloud_of(shapes.sphere(3, 0.2))
    values = np.random.default_rng(0).normal(size=(len(cloud), 2))
    discs = patches.around(cloud, np.array([0, 300]), np.array([0.7, 1.1]))
    fits = regression.fit(discs, discs.closeness, values, degree)
    for patch in range(2):
        part = slice(*discs.start[patch : patch + 2])
        powers = [(a, b) for a in range(degree + 1) for b in range(degree + 1 - a)]
        design = np.stack([discs.x[part] ** a * discs.y[part] ** b for a, b in powers], axis=1)
        root = np.sqrt(discs.closeness[part])[:, None]
        expected = design @ np.linalg.lstsq(root * design, root * values[discs.members[part]])[0]
        np.testing.assert_allclose(fits.values[:, part].T, expected, atol=1e-6)
        assert fits.ranks[patch] == len(powers)


@pytest.mark.parametrize("degree", [0, 4])
def test_the_minimum_is_known_without_the_values(degree):
    """The discs fill more than one batch of lanes, differ in size, and have gaps."""
    cloud = cloud_of(shapes.sphere(3, 0.2))
    values = np.sin(3 * cloud.positions) + 100
    values[::7] = np.nan
    discs = patches.around(cloud, np.arange(11), np.linspace(0.4, 1.1, 11))
    misses = regression.fit(discs, None, values, degree).values - values[discs.members].T
    fits = regression.fit(discs, None, values, degree, with_values=False)
    np.testing.assert_allclose(fits.squares, discs.sums(np.nansum(misses**2, axis=0)), rtol=1e-8)
    assert np.array_equal(fits.usable, discs.sums(~np.isnan(misses[0]) * 1))
