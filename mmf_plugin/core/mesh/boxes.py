"""Which boxes overlap which. Unlike spheres, boxes stay small round the long thin faces of a CAD part."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.runtime.compiling import bare_kernel


class BoxTree:
    """A complete binary tree, in which node k has the children 2 k and 2 k + 1, and a box round them."""

    def __init__(self, low: Floats, high: Floats) -> None:
        """`low` and `high` are the boxes' (n, 3) opposite corners."""
        self._order = KDTree(low + high, leafsize=1).indices  # neighbours in space become neighbours in the tree
        leaves = 1 << max(len(low) - 1, 0).bit_length()
        self._low = np.full((2 * leaves, 3), np.inf)
        self._high = np.full((2 * leaves, 3), -np.inf)
        for nodes, corners, join in ((self._low, low, np.minimum), (self._high, high, np.maximum)):
            nodes[leaves : leaves + len(low)] = corners[self._order]
            for first in 1 << np.arange(leaves.bit_length() - 1)[::-1]:
                children = nodes[2 * first : 4 * first]
                nodes[first : 2 * first] = join(children[::2], children[1::2])

    def overlapping(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Each pair of one of these boxes and one of the tree's that it touches."""
        pairs = np.empty((2, 16 * len(low)), int)
        while (count := _search(self._low, self._high, low, high, pairs)) > pairs.shape[1]:
            pairs = np.empty((2, count), int)
        return pairs[0, :count], self._order[pairs[1, :count]]


@bare_kernel
def _search(node_low: Floats, node_high: Floats, low: Floats, high: Floats, pairs: Ints) -> int:
    """Count the pairs of a box and a leaf, and enter as many as there is room for."""
    leaves = len(node_low) // 2
    count = 0
    for box in range(len(low)):
        node = 1
        while node:
            touches = True
            for axis in range(3):
                touches &= (node_low[node, axis] <= high[box, axis]) & (low[box, axis] <= node_high[node, axis])
            if touches and node < leaves:
                node *= 2
                continue
            if touches:
                if count < pairs.shape[1]:
                    pairs[0, count] = box
                    pairs[1, count] = node - leaves
                count += 1
            while node % 2:  # up from each second child; above the root is 0, which ends the search
                node //= 2
            node += node > 0
    return count
