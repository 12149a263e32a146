"""A mesh whose vertices move, as its attributes `position_0`, `position_1` and so on say."""

from collections.abc import Sequence

import numpy as np

from mmf_plugin.errors import FieldError
from mmf_plugin.model.motion.poses import posed
from mmf_plugin.model.surface import Surface, as_surface, curved_mesh_of
from mmf_plugin.viewer.figures.variables import AttributeVariable, Variable


class Motion:
    """The surface in each pose. A pose is one step of the positions."""

    def __init__(self, positions: AttributeVariable) -> None:
        self._positions = positions
        self._curved = curved_mesh_of(positions.surface)
        mesh = self._curved.domain.mesh
        given = np.zeros(len(mesh.points), int)
        given[mesh.faces] = mesh.origin.corners
        self.points = np.array([positions.numbers(pose)[given] - mesh.centre for pose in range(positions.steps)])
        """(poses, repaired vertices, 3), as `Mesh.points` has them."""
        if not (is_whole := np.isfinite(self.points).all(axis=(1, 2))).all():
            raise FieldError(f"{positions.names[is_whole.argmin()]} has missing values, so the mesh cannot be drawn")

    def poses_for(self, variables: Sequence[Variable]) -> tuple[int, ...]:
        """The pose of each step of some variables: the one with that step's number. What is steady goes through all."""
        labels = max((variable.labels for variable in variables), key=len, default=()) or self._positions.labels
        poses = {label: pose for pose, label in enumerate(self._positions.labels)}
        return tuple(poses[label] for label in labels) if poses.keys() >= set(labels) else ()

    def surface(self, pose: int) -> Surface:
        """The curved surface in one pose. Its faces are numbered as the first mesh's are."""
        return as_surface(posed(self._curved, self._positions.names[pose]))
