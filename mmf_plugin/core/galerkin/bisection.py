"""Sorting points into the leaves of a balanced binary tree, so that those under each node are close together."""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints


def leaves(coordinates: Floats, most: int) -> tuple[Ints, Bools]:
    """The points in each leaf, from their (axes, points) coordinates, and which are copies that only fill it up.

    Both are (leaves, at most `most`). Leaves 2 i and 2 i + 1 are the halves of one node, and so on upwards.
    """
    count = coordinates.shape[1]
    depth = int(np.ceil(np.log2(max(count / most, 1))))
    slots = -(-count // 2**depth) * 2**depth
    point = np.arange(slots) * count // slots
    is_copy = np.diff(point, prepend=-1) == 0
    coordinates = coordinates[:, point]
    order = np.arange(slots)[None]
    for _ in range(depth):  # each node is halved across the axis along which it is most spread out
        sample = coordinates.take(order[:, :: max(order.shape[1] // 64, 1)], axis=1)
        axis = sample.var(axis=2).argmax(axis=0)
        halves = np.argpartition(coordinates.take(axis[:, None] * slots + order), order.shape[1] // 2, axis=1)
        order = np.take_along_axis(order, halves, axis=1).reshape(2 * len(order), -1)
    return point[order], is_copy[order]
