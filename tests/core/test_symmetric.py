"""The tensors that stand for lines and crosses."""

import numpy as np
import pytest

from mmf_plugin.core.algebra.duals import Dual, cross, dot, unit
from mmf_plugin.core.calculus import symmetric


def random_directions(count=50):
    rng = np.random.default_rng(0)
    normals = unit(rng.normal(size=(3, count)))
    e1, e2 = symmetric.tangent_frame(normals)
    return normals, e1, e2, rng.uniform(0.5, 2, count), rng.uniform(-np.pi, np.pi, count)


@pytest.mark.parametrize("symmetry", symmetric.SYMMETRIES)
def test_every_arm_gives_one_tensor_and_is_found_again(symmetry):
    normals, e1, e2, length, angle = random_directions()
    angles = angle + 2 * np.pi * np.arange(symmetry)[:, None] / symmetry
    arms = [length * (np.cos(a) * e1 + np.sin(a) * e2) for a in angles]
    tensor = symmetric.tensors(arms[0], normals, symmetry)
    assert len(tensor) == {1: 3, 2: 6, 4: 15}[symmetry]
    real, imaginary = symmetric.in_frame(tensor, e1, e2, symmetry)
    assert np.allclose(real + 1j * imaginary, length**symmetry * np.exp(1j * symmetry * angle))
    for arm in arms:
        assert np.allclose(symmetric.tensors(arm, normals, symmetry), tensor)
        assert np.allclose(symmetric.direction(tensor, normals, symmetry, arm + 0.5 * cross(normals, arm)), arm)


@pytest.mark.parametrize("symmetry", symmetric.SYMMETRIES)
def test_a_direction_has_the_derivative_of_the_vector_that_it_came_from(symmetry):
    normals, e1, e2, length, angle = random_directions()
    vector = Dual(length * (np.cos(angle) * e1 + np.sin(angle) * e2), e1, e2)
    found = symmetric.direction(symmetric.tensors(vector, normals, symmetry), normals, symmetry, vector.value)
    assert np.allclose([found.value, found.d_r, found.d_s], [vector.value, e1, e2])


def test_a_line_keeps_its_normal_part_and_its_gaps():
    vectors = np.random.default_rng(1).normal(size=(3, 20))
    vectors[:, 0] = np.nan
    vectors[:, 1] = 0
    tensor = symmetric.tensors(vectors, None, 2)
    found = symmetric.axis(tensor)
    assert np.allclose(found * np.sign(dot(found, vectors)), vectors, equal_nan=True)
    tangent = symmetric.direction(tensor, random_directions(20)[0], 2)
    assert np.isnan(tangent[:, 0]).all()
    assert not tangent[:, 1].any()
