"""A curved surface with everything that is worked out for it once and then reused."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NoReturn, TypeVar

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.calculus import covariant, frames
from mmf_plugin.core.calculus.operators import Calculus
from mmf_plugin.core.calculus.vertex_frames import continuous_normal
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.locate import Locator
from mmf_plugin.core.curved.numbering import Numbering
from mmf_plugin.core.curved.points import face_integrals
from mmf_plugin.core.galerkin import harmonic
from mmf_plugin.core.galerkin.poisson import Poisson
from mmf_plugin.core.runtime import memory

Outcome = TypeVar("Outcome")


class Domain:
    """Each part is made on first use, by one thread, and never changes afterwards."""

    def __init__(self, geometry: Geometry, options: Any) -> None:
        self.geometry = geometry
        self.mesh = geometry.mesh
        self.options = options
        """The options with which the geometry was made. The numerics only carry them."""
        self._made: dict[Hashable, Any] = {}
        self._lock = threading.RLock()
        self._frame_choice: Ints | None = None
        self._frame_lock = threading.Lock()

    def __deepcopy__(self, _: object) -> "Domain":
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "surfaces, fields and results cannot be pickled; keep the mesh, .vertices, .faces or .summary()"
        )

    def kept(self, key: Hashable, make: Callable[[], Outcome]) -> Outcome:
        """The part with this key, which is made on first use."""
        with self._lock:
            if key not in self._made:
                self._made[key] = make()
            return self._made[key]

    def same_surface(self, other: "Domain") -> bool:
        """Whether formulas on one are valid on the other."""
        same_faces = np.array_equal(self.mesh.origin.faces, other.mesh.origin.faces)
        return same_faces and np.array_equal(self.geometry.nodes, other.geometry.nodes)

    @property
    def numbering(self) -> Numbering:
        """The way between the repaired mesh's numbering and the caller's."""
        return self.kept("numbering", lambda: Numbering(self.geometry))

    @property
    def locator(self) -> Locator:
        """The search for nearest points."""
        return self.numbering.locator

    @property
    def areas(self) -> Floats:
        """The area of each curved face."""
        return self.kept("areas", lambda: face_integrals(self.geometry, lambda points: np.ones(1))[0])

    @property
    def frame_choice(self) -> Ints:
        """The LOCAL frames' candidate in each face.

        A formula may be the first to ask, on a worker whose caller is inside `kept`. So it has a lock of its own.
        """
        with self._frame_lock:
            if self._frame_choice is None:
                self._frame_choice = frames.choose_frames(self.geometry)
            return self._frame_choice

    def calculus(self, kind: str = "local", derivatives: str = "exact") -> Calculus:
        """The covariant operators in "local" or "spherical" frames."""
        moving = frames.local_frames(lambda: self.frame_choice) if kind == "local" else frames.spherical_frames
        geometry = self.geometry
        is_as_given = geometry.is_exact or geometry.element.degree == 1
        shape = covariant.own_shape if is_as_given else covariant.shape_from(continuous_normal(geometry))
        return Calculus(moving, derivatives == "nodal", shape)

    def poisson(self, galerkin: str = "continuous") -> Poisson:
        """The assembled Laplacian, with its factorisations."""

        def assemble() -> Poisson:
            faces, degree = len(self.mesh.faces), self.geometry.element.degree
            discontinuous = galerkin == "discontinuous"
            memory.require(memory.for_poisson(faces, degree, discontinuous), "the Poisson problem", faces, degree)
            return Poisson(self.geometry, discontinuous)

        return self.kept(galerkin, assemble)

    @property
    def harmonic_basis(self) -> Floats:
        """Face-by-face potentials of the orthonormal tangential harmonic fields."""

        def make() -> Floats:
            faces, degree, count = len(self.mesh.faces), self.geometry.element.degree, harmonic.dimension(self.mesh)
            memory.require(memory.for_field(faces, degree, 3 * count), f"{count} harmonic fields", faces, degree)
            return harmonic.tangential_basis(self.poisson())

        return self.kept("harmonic", make)
