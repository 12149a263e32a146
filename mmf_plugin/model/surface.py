"""What users hold of a mesh's curved surface."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.core.curved.geometry import Projection
from mmf_plugin.model import matrices, reading
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.fields import Field
from mmf_plugin.model.options import AUTO, CREASE_ANGLE, FieldOptions, GeometryOptions, Radius, SchemeOptions
from mmf_plugin.model.quantity import Quantity


class Surface:
    """A curved triangle of degree `order` for each face of a mesh.

    Pass one to the filters in place of the mesh to pay for geometry and factorisation once, as when
    going through a long series step by step. Nothing is then stored on the mesh.

    Args:
        mesh: a `trimesh.Trimesh`, a `pymeshlab.MeshSet`, a pyvista surface or a pair of arrays (vertices, faces).
        order: the polynomial degree, from 1 to 12. Even degrees give the most for their cost.
        projection: a function that puts (n, 3) points on a surface known exactly, in place of the fit.
        weld: whether to join seams and hairline cracks.
        crease_angle: edges and boundaries that bend by more than this many degrees stay sharp.
        fairing: "auto", a radius in mesh units, or 0. The surface passes near noisy vertices, not through them.
        frames: "local", or "spherical" for frames along the meridians and parallels round the z axis.
        derivatives: "exact" (the chain rule), or "nodal" for the scheme of Chun's paper.
    """

    def __init__(
        self,
        mesh: Any,
        order: int = 4,
        *,
        projection: Projection | None = None,
        weld: bool = True,
        crease_angle: float = CREASE_ANGLE,
        fairing: Radius = AUTO,
        frames: str = "local",
        derivatives: str = "exact",
    ) -> None:
        keywords = locals()
        self._curved = CurvedMesh.of(mesh, GeometryOptions.among(keywords), SchemeOptions.among(keywords))

    @property
    def degree(self) -> int:
        """The order that was asked for."""
        return self._curved.options.order

    @property
    def order(self) -> Ints:
        """The degree used at each vertex: less than `degree` where the fit was unsafe, and 0 if unused."""
        return self._curved.orders.copy()

    @property
    def area(self) -> float:
        """The area of the curved surface."""
        return float(self._curved.domain.areas.sum())

    @cached_property
    def position(self) -> Field:
        """The points of the curved surface."""
        return Field(Quantity(self._curved.domain, lambda points: points.position, continuous=True))

    @cached_property
    def normal(self) -> Field:
        """The unit normal, by the faces' winding."""
        return Field(Quantity(self._curved.domain, lambda points: points.normal))

    def field(
        self,
        values: Any,
        on: Location | None = None,
        *,
        smoothing: Radius = None,
        period: float | None = None,
        times: ArrayLike | None = None,
    ) -> Field:
        """Fit an attribute, a function, an (n,) or (n, k) array or a series of those, with nothing projected away.

        Unless it is smoothed here, a filter treats the field just as it would the values themselves.
        """
        options = FieldOptions(on, smoothing, period=period, times=times)
        return Field(reading.read(self._curved, values, "columns", options).quantity)

    def locate(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """The face and barycentric coordinates of the nearest point of the surface to each (n, 3) point."""
        targets = np.asarray(points, float)
        if targets.shape[1:] != (3,) or not np.isfinite(targets).all():
            raise ValueError(f"points must be finite and of shape (n, 3); their shape is {targets.shape}")
        domain = self._curved.domain
        faces, barycentric, _ = domain.locator.nearest(targets - domain.mesh.centre)
        return domain.numbering.outward(faces, barycentric)

    def matrix(self, name: str) -> sparse.csr_array:
        """ "div", "curl", "gradient", "stiffness" or "mass" as a SciPy sparse array, for your own solvers.

        The first three take `values.ravel()` at the vertices to the result's `.vertices.ravel()`. On smooth data they
        agree with the filters to rounding; at jumps and in noise a filter lowers its order, which a matrix cannot.
        The last two are symmetric, and give the integrals of |grad u|^2 and u^2 as `u @ matrix @ u`.
        """
        if self._curved.scheme.derivatives != "exact":
            raise ValueError('matrix does not apply to derivatives="nodal"; make the Surface without it')
        return matrices.matrix(self._curved.domain, name)

    def __deepcopy__(self, _: object) -> "Surface":
        return self  # it never changes

    def __repr__(self) -> str:
        return f"<Surface: {self._curved.description}>"


def curved_mesh_of(surface: Surface) -> CurvedMesh:
    """The value under a surface, for the rest of the package."""
    return surface._curved


def as_surface(curved: CurvedMesh) -> Surface:
    """The user's view of a surface that is already made."""
    surface = Surface.__new__(Surface)
    surface._curved = curved
    return surface
