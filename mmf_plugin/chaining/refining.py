"""A finer mesh on the curved surface, with everything that the coarse one carried."""

from typing import Any

import numpy as np

from mmf_plugin.chaining.blending import Method
from mmf_plugin.chaining.resampling import Source
from mmf_plugin.chaining.snapshot import Snapshot
from mmf_plugin.core.making.subdivision import subdivide
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import MeshError
from mmf_plugin.model.curved_mesh import CurvedMesh
from mmf_plugin.model.surface import as_surface

BYTES_PER_FACE = 500
"""At the peak of the subdivision, for each face that it makes."""


def refined(curved: CurvedMesh, times: int) -> Any:
    """A new mesh of the host's kind, or a pair (vertices, faces) for a surface that was made from one."""
    mesh = curved.domain.mesh
    count = len(mesh.origin.faces) * 4**times
    arrays = [] if curved.host is None else curved.host.read_many(on_corrupt=lambda *_: None).values()
    if count * BYTES_PER_FACE + memory.for_attributes(arrays, growth=4**times) > memory.available():
        raise MeshError(f"not enough memory for the {count:,} faces that times={times} would make; refine fewer times")
    if curved.host is None:
        finer = subdivide(curved.domain.numbering, mesh.origin.vertices + mesh.centre, times)
        return finer.vertices, finer.faces

    host = curved.attribute_source()
    coarse = Snapshot.of(host)
    finer = subdivide(curved.domain.numbering, coarse.vertices, times)
    source = Source(coarse, Method(curved.options.order, labels=None), surface=as_surface(curved))
    vertex_places = (finer.vertex_faces, finer.vertex_barycentric)
    attributes = source.attributes_at("faces", finer.parents, finer.corners.mean(axis=1))
    # The given vertices keep their values to the last digit, whether or not a face uses them.
    given = len(coarse.vertices)
    for key, values in source.attributes_at("vertices", *vertex_places).items():
        attributes[key] = np.concatenate([coarse.attributes[key], values[given:]])
    extras = source.extras_at(host.extras(), vertex_places, (finer.parents, finer.corners))
    return host.derive(finer.vertices, finer.faces, attributes, extras, "refined")
