"""The value under every `Surface`: a curved surface, with the caller's mesh that it was made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from math import comb
from typing import Any

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.calculus.operators import Calculus
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.mesh.inward import open_pieces_winding_inward
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.mesh.repair import checked, repair
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import FieldError, counted, warn
from mmf_plugin.hosts import Host, adapter
from mmf_plugin.model import cache
from mmf_plugin.model.building import curved_domain, with_fairing
from mmf_plugin.model.options import GeometryOptions, SchemeOptions, is_unasked

_expected_repeats: set[bytes] = set()
"""The digests of the meshes that `expect_repeated_vertices` was told of."""


@dataclass(frozen=True)
class CurvedMesh:
    """What a filter works on."""

    domain: Domain
    scheme: SchemeOptions = SchemeOptions()  # noqa: RUF009  (it is frozen)
    host: Host | None = None
    """None for plain arrays."""
    digest: bytes = b""
    """The fingerprint of the mesh as it was fitted."""
    rest: Domain | None = None
    """If this is one step of a mesh that moves, the surface through the mesh's own vertices."""

    @classmethod
    def of(cls, mesh: Any, options: GeometryOptions, scheme: SchemeOptions) -> CurvedMesh:
        """Repair and fit a host's mesh or a pair (vertices, faces), unless the cache has its surface."""
        host = None if isinstance(mesh, tuple) and len(mesh) == 2 else adapter(mesh)
        vertices, faces = checked(*(mesh if host is None else host.geometry()))
        digest = cache.digest(vertices, faces)

        def build() -> Domain:
            memory.require(
                memory.for_geometry(len(faces), options.order), "the curved surface", len(faces), options.order
            )
            return curved_domain(repair(vertices, faces, options.weld), options)

        if options.projection is None:
            domain = cache.cached(
                (digest, options, is_unasked(options.fairing)), len(faces) * comb(options.order + 2, 2), build
            )
        else:  # a function's identity says nothing about what it will return next time
            domain = build()
        for note in () if digest in _expected_repeats else domain.kept("notes", lambda: notes_on(domain.mesh)):
            warn(note)
        return cls(domain, scheme, host, digest)

    def with_keywords(self, keywords: Mapping[str, Any]) -> CurvedMesh:
        """The same surface under a filter's keywords, which may change the scheme, and a fairing nobody chose."""
        if is_unasked(self.options.fairing) and keywords.get("fairing", "auto") != "auto":
            other = with_fairing(self.domain, keywords["fairing"])
            return replace(self, domain=other).with_keywords(keywords)
        for member in fields(GeometryOptions):
            made_with = getattr(self.options, member.name)
            if (value := keywords.get(member.name, made_with)) != made_with:
                raise ValueError(
                    f"{member.name}={value!r} does not apply to a Surface that was made with "
                    f"{member.name}={made_with!r}; make a new one"
                )
        scheme = SchemeOptions.among({**vars(self.scheme), **keywords})
        return self if scheme == self.scheme else replace(self, scheme=scheme)

    @property
    def options(self) -> GeometryOptions:
        """How the surface was made."""
        return self.domain.options

    @property
    def calculus(self) -> Calculus:
        """The covariant operators."""
        return self.domain.calculus(self.scheme.frames, self.scheme.derivatives)

    @property
    def orders(self) -> Ints:
        """The degree of the surface at each of the caller's vertices, and 0 where unused. Do not edit it."""
        return self.domain.kept("orders", self.domain.numbering.orders)

    @property
    def lowered_count(self) -> int:
        """How many vertices have less than the order that was asked for."""
        return int(((self.orders > 0) & (self.orders < self.options.order)).sum())

    @property
    def description(self) -> str:
        """As in "1,280 faces, order 4, lowered at 3 vertices"."""
        lowered = f", lowered at {counted(self.lowered_count, 'vertex')}" if self.lowered_count else ""
        return f"{counted(len(self.domain.mesh.origin.faces), 'face')}, order {self.options.order}{lowered}"

    def attribute_source(self) -> Host:
        """The mesh from which to read attributes, provided that it is still the one that was fitted."""
        if self.host is None:
            raise FieldError("a surface made from plain arrays has no attributes; pass the values themselves")
        if cache.digest(*checked(*self.host.geometry())) != self.digest:
            raise FieldError("the mesh has changed since this Surface was made from it; make a new one")
        return self.host


def notes_on(mesh: Mesh) -> list[str]:
    """What the user should know about a mesh: a sentence for each kind of repair, and for a doubtful winding."""
    notes = list(mesh.notes)
    if (inward := open_pieces_winding_inward(mesh)).any():
        face = mesh.origin.source[inward[mesh.piece]].max()
        notes.append(
            f"The faces of {counted(inward.sum(), 'open piece')} seem to wind inward (face {face} is one). Curl and "
            "the stream function follow the winding; reverse the faces for the usual signs"
        )
    return notes


def expect_repeated_vertices(vertices: Floats, faces: Ints) -> None:
    """Do not report the welding of this very mesh: we made it, and repeated its vertices on purpose."""
    _expected_repeats.add(cache.digest(*checked(vertices, faces)))
