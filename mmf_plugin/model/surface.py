"""The curved surface of a mesh."""

import copy
from functools import cached_property
from math import comb
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from mmf_plugin import checks
from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.core.calculus.operators import Calculus
from mmf_plugin.core.curved.geometry import Projection, fitted_geometry, projected_geometry
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.mesh.repair import checked, repair
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import FieldError, check_choice, counted, warn
from mmf_plugin.filters.catalogue import CREASE_ANGLE, DERIVATIVES, FRAMES, MAX_ORDER
from mmf_plugin.hosts import Host, adapter
from mmf_plugin.model import cache, inputs
from mmf_plugin.model.fields import Field


class SurfaceOptions(TypedDict, total=False):
    """The keywords of `Surface`, which every filter takes too."""

    order: int
    projection: Projection | None
    weld: bool
    crease_angle: float
    frames: str
    derivatives: str


class Surface:
    """A curved triangle of degree `order` for each face of a mesh.

    Pass one to the filters in place of the mesh to pay for geometry and factorisation once, as when
    going through a long series frame by frame. Nothing is then stored on the mesh.

    Args:
        mesh: a `trimesh.Trimesh`, a `pymeshlab.MeshSet` or a pair of arrays (vertices, faces).
        order: the polynomial degree, from 1 to 12. Even degrees give the most for their cost.
        projection: a function that puts (n, 3) points on a surface known exactly, in place of the fit.
        weld: whether to join seams and hairline cracks.
        crease_angle: edges and boundaries that bend by more than this many degrees stay sharp.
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
        frames: str = "local",
        derivatives: str = "exact",
    ) -> None:
        order = checks.whole_number("order", order, 1, MAX_ORDER)
        crease_angle = checks.number("crease_angle", crease_angle, 0, 180)
        weld = checks.flag("weld", weld)
        if projection is not None and not callable(projection):
            raise ValueError("projection must be a function from (n, 3) points to points on the surface")
        fixed = {"order": order, "projection": projection, "weld": weld, "crease_angle": crease_angle}
        self._set_scheme(frames, derivatives)
        self._host = None if isinstance(mesh, tuple) and len(mesh) == 2 else adapter(mesh)
        vertices, faces = checked(*(mesh if self._host is None else self._host.geometry()))
        self._digest = cache.digest(vertices, faces)

        def build() -> Domain:
            memory.require(memory.for_geometry(len(faces), order), "the curved surface", len(faces), order)
            repaired = repair(vertices, faces, weld)
            if projection is None:
                return Domain(fitted_geometry(repaired, order, crease_angle), fixed)
            return Domain(projected_geometry(repaired, order, crease_angle, projection), fixed)

        if projection is None:
            key = (self._digest, order, weld, crease_angle)
            self._domain = cache.cached(key, len(faces) * comb(order + 2, 2), build)
        else:  # a function's identity says nothing about what it will return next time
            self._domain = build()
        for note in self._domain.mesh.notes:
            warn(note)

    @classmethod
    def _beneath(cls, field: Field) -> "Surface":
        """The surface that a field is on, with no mesh to read attributes from."""
        surface = cls.__new__(cls)
        surface._domain, surface._host = field._domain, None
        surface._set_scheme("local", "exact")
        return surface

    @property
    def degree(self) -> int:
        """The order that was asked for."""
        return self._domain.geometry.element.degree

    @cached_property
    def order(self) -> Ints:
        """The degree used at each vertex: less than `degree` where the fit was unsafe, and 0 if unused."""
        return self._domain.numbering.orders()

    @property
    def area(self) -> float:
        """The area of the curved surface."""
        return float(self._domain.areas.sum())

    @cached_property
    def position(self) -> Field:
        """The points of the curved surface."""
        return Field(self._domain, lambda points: points.position)

    @cached_property
    def normal(self) -> Field:
        """The unit normal, by the faces' winding."""
        return Field(self._domain, lambda points: points.normal)

    def field(self, values: Any, on: Location | None = None, *, smoothing: float | None = None) -> Field:
        """Fit an attribute, a function, or an (n,) or (n, k) array, with nothing projected away."""
        return inputs.read(self, values, None, on=on, smoothing=smoothing).field

    def locate(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """The face and barycentric coordinates of the nearest point of the surface to each (n, 3) point."""
        targets = np.asarray(points, float)
        if targets.shape[1:] != (3,) or not np.isfinite(targets).all():
            raise ValueError(f"points must be finite and of shape (n, 3); their shape is {targets.shape}")
        faces, barycentric, _ = self._domain.locator.nearest(targets - self._domain.mesh.centre)
        return self._domain.numbering.outward(faces, barycentric)

    def __repr__(self) -> str:
        faces = counted(len(self._domain.mesh.origin.faces), "face")
        lowered = f", lowered at {counted(self._lowered, 'vertex')}" if self._lowered else ""
        return f"<Surface: {faces}, order {self.degree}{lowered}>"

    @property
    def _lowered(self) -> int:
        return int(((self.order > 0) & (self.order < self.degree)).sum())

    def _set_scheme(self, frames: str, derivatives: str) -> None:
        check_choice("frames", frames, FRAMES)
        check_choice("derivatives", derivatives, DERIVATIVES)
        self._scheme = (frames, derivatives)

    def _calculus(self) -> Calculus:
        return self._domain.calculus(*self._scheme)

    def _attribute_source(self) -> Host:
        """The mesh from which to read attributes, provided that it is still the one that was fitted."""
        if self._host is None:
            raise FieldError("a surface made from plain arrays has no attributes; pass the values themselves")
        if cache.digest(*checked(*self._host.geometry())) != self._digest:
            raise FieldError("the mesh has changed since this Surface was made from it; make a new one")
        return self._host


def surface_of(mesh: Any, chosen: SurfaceOptions, field: Any = None) -> Surface:
    """The surface on which a filter works: the one given, or else the mesh's.

    A `field` from an earlier result supplies the options that are not chosen, and so stays on its own surface.
    """
    if unknown := set(chosen) - set(SurfaceOptions.__annotations__):
        raise TypeError(f"the option {min(unknown)!r} does not apply here; see this function's help()")
    if not isinstance(mesh, Surface):
        inherited = field._domain.options if isinstance(field, Field) else {}
        return Surface(mesh, **{**inherited, **chosen})
    for option, value in chosen.items():
        if value != mesh._domain.options.get(option, value):
            raise ValueError(
                f"{option}={value!r} does not apply to a Surface that was made with "
                f"{option}={mesh._domain.options[option]!r}; make a new one"
            )
    scheme = (chosen.get("frames", mesh._scheme[0]), chosen.get("derivatives", mesh._scheme[1]))
    if scheme != mesh._scheme:
        mesh = copy.copy(mesh)
        mesh._set_scheme(*scheme)
    return mesh
