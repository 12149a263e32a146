"""The lanes and the views that kernels compute with, against NumPy."""

import numba
import numpy as np
import pytest

from mmf_plugin.core.runtime.compiling import unrolled
from mmf_plugin.core.runtime.simd import WIDTH, absolute, lanes, sqrt, zeros
from mmf_plugin.core.runtime.views import prefetch, registers, view

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("shape", [(), (0,), (3,), (5, WIDTH), (2, 3, WIDTH)])
def test_zeros_start_on_a_cache_line(shape):
    array = zeros(*shape)
    assert array.shape == shape
    assert not array.any()
    assert array.ctypes.data % 64 == 0 or not array.size


def test_lanes_calculate_like_floats_and_mix_with_them():
    @numba.njit
    def calculate(first, second, out):
        a = lanes(first)
        b = lanes(second)
        for i in range(a.shape[0]):
            total = 1.0
            for j in range(a.shape[1]):
                total += (2.0 - a[i, j]) * b[i, j] / sqrt(absolute(b[i, j]) + 0.5)
                total -= 3.0 / a[i, j]
            lanes(out)[i] = total if i else 7.0

    # Being off by one float, these start on no boundary that a vector load might assume.
    a, b = (RANDOM.normal(size=12 * WIDTH + 1)[1:].reshape(3, 4, WIDTH) for _ in range(2))
    out = np.empty((3, WIDTH))
    calculate(a, b, out)
    expected = 1 + ((2 - a) * b / np.sqrt(np.abs(b) + 0.5) - 3 / a).sum(axis=1)
    expected[0] = 7
    np.testing.assert_allclose(out, expected, rtol=1e-13)


@pytest.mark.parametrize("columns", [(), (WIDTH,)])
def test_one_kernel_with_views_serves_one_vector_and_eight(columns):
    @numba.njit(_nrt=False)
    def multiply_in_place(matrices, chosen, vectors, unroll):
        size = len(unroll) - 1
        blocks = view(matrices, size, size)
        x = view(lanes(vectors), size)
        copy = registers(x, unroll)
        for n in range(len(chosen)):
            prefetch(blocks, (n + 1000, 0, 0), size * size)
            for i in range(size):
                copy[i] = x[n, i]
                x[n, i] = 0.0
            for i in range(size):
                for j in range(size):
                    x[n, i] += blocks[n, i, j] * copy[j] if view(chosen)[n] else 0.0

    matrices = RANDOM.normal(size=(5, 3, 3)).astype(np.float32)
    chosen = np.array([True, False, True, True, False])
    vectors = RANDOM.normal(size=(15, *columns))
    expected = matrices * chosen[:, None, None] @ vectors.reshape(5, 3, -1)
    multiply_in_place(matrices, chosen, vectors, unrolled(3))
    np.testing.assert_allclose(vectors.reshape(5, 3, -1), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("use", "array"),
    [
        (lambda array: lanes(array)[0], np.zeros((4, WIDTH))[::2]),
        (lambda array: lanes(array)[0], np.zeros((4, WIDTH), np.float32)),
        (lambda array: view(array)[0], np.zeros(4)[::2]),
        (lambda array: view(array, 2)[0], np.zeros(4)),
    ],
)
def test_what_cannot_be_viewed_does_not_compile(use, array):
    with pytest.raises(numba.TypingError):
        numba.njit(use)(array)
