"""The curved surface and its fields, sampled at the nodes of VTK's Lagrange triangles."""

from math import comb
from typing import Any

import numpy as np

from mmf_plugin.core.runtime import memory
from mmf_plugin.files.contents import Attributes, Contents
from mmf_plugin.files.notes import claim
from mmf_plugin.files.polygons import lagrange_nodes
from mmf_plugin.model.fields import Field
from mmf_plugin.model.results import Result, computed_of
from mmf_plugin.model.surface import Surface, curved_mesh_of


def of_solution(solution: Result | Surface) -> Contents:
    """A result's fields, or a surface's geometry alone."""
    if isinstance(solution, Surface):
        return _sampled(solution, {}, {})
    computed = computed_of(solution)
    quantities = computed.by_attribute() | computed.by_attribute(stored=False)  # files can hold tensors too
    labels: Attributes = {
        ("faces", computed.outputs[member].attribute(computed.prefix)): values
        for member, values in computed.labels.items()
    }
    return _sampled(solution.surface, {name: Field(quantity) for name, quantity in quantities.items()}, labels)


def of_mesh(mesh: Any, contents: Contents) -> Contents:
    """A mesh with its real scalars and vectors fitted, and its other attributes as they are."""
    surface, fields, others = Surface(mesh), {}, {}
    for (on, name), values in contents.attributes.items():
        is_field = values.dtype.kind == "f" and values.shape[1:] in ((), (3,))
        if is_field and name not in fields and np.isfinite(values).any() and not np.isinf(values).any():
            fields[name] = surface.field(values, on)
        else:
            others[on, name] = values
    return _sampled(surface, fields, others)


def _sampled(surface: Surface, fields: dict[str, Field], others: Attributes) -> Contents:
    """No node is shared between faces, since derivatives jump there. Faces with no area are left out."""
    origin, degree = curved_mesh_of(surface).domain.mesh.origin, surface.degree
    kept = np.flatnonzero(origin.target >= 0)
    columns = 12 + 4 * len(fields)  # a vector for each, and room to encode one
    memory.require(8 * len(kept) * comb(degree + 2, 2) * columns, "the curved file", len(kept), degree)
    nodes = lagrange_nodes(degree) / degree

    def at_nodes(field: Field) -> Any:
        values = field.at(kept[:, None], nodes)
        return values.reshape(-1, *values.shape[2:])

    attributes: Attributes = {("vertices", name): at_nodes(field) for name, field in fields.items()}
    nearest_corner = origin.faces[kept][:, nodes.argmax(axis=1)].ravel()
    for (on, name), values in others.items():
        taken = {other for where, other in attributes if where == on}
        attributes[on, claim(name, taken)] = values[nearest_corner if on == "vertices" else kept]
    attributes["faces", claim("face", {name for _, name in attributes})] = kept
    cells = np.arange(len(kept) * len(nodes)).reshape(len(kept), -1)
    return Contents(at_nodes(surface.position), cells, attributes)
