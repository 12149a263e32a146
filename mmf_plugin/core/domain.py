"""A curved surface with everything that is worked out for it once and then reused."""

from typing import Any, NoReturn

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.calculus import covariant, frames
from mmf_plugin.core.calculus.operators import Calculus
from mmf_plugin.core.calculus.vertex_frames import continuous_normal
from mmf_plugin.core.curved.fitted import MOST_FACES_KEPT
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.locate import Locator
from mmf_plugin.core.curved.numbering import Numbering
from mmf_plugin.core.curved.points import face_integrals
from mmf_plugin.core.galerkin import harmonic
from mmf_plugin.core.galerkin.poisson import Poisson
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise.estimation import Survey
from mmf_plugin.core.noise.fairing import Faired
from mmf_plugin.core.runtime import memory
from mmf_plugin.core.runtime.once import Once


class Domain:
    """Each part is made on first use, by one thread, and never changes afterwards."""

    def __init__(
        self,
        geometry: Geometry,
        options: Any,
        given: Mesh | None = None,
        faired: Faired | None = None,
        survey: Survey | None = None,
    ) -> None:
        self.geometry = geometry
        self.mesh = geometry.mesh
        self.options = options
        """The options with which the geometry was made. The numerics only carry them."""
        self.given = given or geometry.mesh
        """The mesh with its vertices where the caller has them."""
        self.faired = faired
        """What fairing did to that, if it was tried."""
        self.kept = Once()
        """`kept(key, make)` caches whatever else follows from the surface alone."""
        self.surveys = Once()
        """The same as `kept`, for the searches for noise, which `make_room` lets go."""
        if survey is not None:
            self.surveys("vertices", lambda: survey)

    def __deepcopy__(self, _: object) -> "Domain":
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "surfaces, fields and results cannot be pickled; keep the mesh, .vertices, .faces or .summary()"
        )

    def same_surface(self, other: "Domain") -> bool:
        """Whether formulas on one are valid on the other."""
        if other is self:
            return True
        same_faces = np.array_equal(self.mesh.origin.faces, other.mesh.origin.faces)
        return same_faces and np.array_equal(self.geometry.nodes, other.geometry.nodes)

    def require_room(self, columns: int, what: str = "the field") -> None:
        """Refuse a field with so many steps and components that its polynomials would not fit in memory."""
        faces, degree = len(self.mesh.faces), self.geometry.element.degree
        memory.require(memory.for_field(faces, degree, columns), what, faces, degree)

    def make_room(self) -> None:
        """On a large mesh, let go of the searches for noise. They are made again if they are needed."""
        if len(self.mesh.faces) > MOST_FACES_KEPT:
            self.surveys = Once()
            memory.give_back()

    @property
    def survey(self) -> Survey:
        """The search for noise at the vertices, which ignores creases."""
        return self.surveys("vertices", lambda: Survey.of_vertices(self.mesh))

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
        """The LOCAL frames' candidate in each face."""
        return self.kept("frame choice", lambda: frames.choose_frames(self.geometry))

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
            count = harmonic.dimension(self.mesh)
            self.require_room(3 * count, f"{count} harmonic fields")
            return harmonic.tangential_basis(self.poisson())

        return self.kept("harmonic", make)
