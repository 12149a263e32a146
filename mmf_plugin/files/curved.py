"""The curved surface and its fields, sampled at the nodes of VTK's Lagrange triangles."""

from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Location
from mmf_plugin.attributes.kinds import kind_on
from mmf_plugin.attributes.names import POSITION, TIMES
from mmf_plugin.attributes.record import record_in
from mmf_plugin.core.runtime import memory
from mmf_plugin.errors import quietly
from mmf_plugin.files.contents import Attributes, Contents
from mmf_plugin.files.gathering import savable
from mmf_plugin.files.notes import Names
from mmf_plugin.files.remainder import Remainder
from mmf_plugin.hosts import Extras
from mmf_plugin.hosts.polygons import lagrange_nodes
from mmf_plugin.model.fields import Field
from mmf_plugin.model.quantity import Quantity
from mmf_plugin.model.results import Result, computed_of
from mmf_plugin.model.surface import Surface, curved_mesh_of


def of_solution(solution: Result | Surface) -> Contents:
    """A result's fields, or a surface's geometry alone, with the mesh's field data, such as its times."""
    if isinstance(solution, Surface):
        surface = solution
        contents = _sampled(surface, {}, {}, Extras())
    else:
        surface = solution.surface
        computed = computed_of(solution)
        quantities = computed.by_attribute() | computed.by_attribute(stored=False)  # files can hold tensors too
        series = next(iter(computed.quantities.values()))
        for label, pose in zip(series.steps.labels, series.poses, strict=True) if series.steps and series.poses else ():
            quantities[f"{POSITION}_{label}"] = Quantity(pose, lambda points: points.position)
        labels: Attributes = {
            ("faces", computed.outputs[member].attribute(computed.prefix)): values
            for member, values in computed.labels.items()
        }
        contents = _sampled(surface, {name: Field(quantity) for name, quantity in quantities.items()}, labels, Extras())
    host = curved_mesh_of(surface).host
    if host is not None and host.exists():
        with quietly():  # a solution is not the mesh, so nothing of the mesh's is lost
            extras, remainder = savable(host.extras())
        contents.extras = Extras(field_data=extras.field_data)
        contents.remainder = Remainder(volumes=remainder.volumes)
    if isinstance(solution, Result) and (steps := computed_of(solution).steps) is not None:
        contents.extras = Extras(field_data={**contents.extras.field_data, TIMES: steps.times_by_label()})
    return contents


def of_mesh(mesh: Any, flat: Contents) -> Contents:
    """A mesh with its real scalars and vectors fitted, and its other attributes as they are.

    A line field is not fitted, since vectors of opposite sign would cancel.
    """
    surface = Surface(mesh, fairing=0)
    fields: dict[str, Field] = {}
    others: Attributes = {}
    for (on, name), values in flat.attributes.items():
        if name not in fields and _can_be_fitted(flat, on, name):
            with quietly():  # gaps and noise are written as they are, and no derivative is taken
                fields[name] = surface.field(values, on)
        else:
            others[on, name] = values
    contents = _sampled(surface, fields, others, flat.extras)
    contents.remainder = flat.remainder.without_numbers("curved triangles have their own nodes")
    return contents


def _can_be_fitted(flat: Contents, on: Location, name: str) -> bool:
    values = flat.attributes[on, name]
    if values.dtype.kind != "f" or not np.isfinite(values).any() or np.isinf(values).any():
        return False
    if values.shape[1:] != (3,):
        return values.ndim == 1
    output = record_in(flat.extras.field_data).get(name)
    return not (output and output.kind == "line") and kind_on(flat.faces, on, values) == "vector"


def _sampled(surface: Surface, fields: dict[str, Field], others: Attributes, extras: Extras) -> Contents:
    """No node is shared between faces, since derivatives jump there. Faces with no area are left out.

    What is not a field is not fitted: a node takes the value of its face or of its nearest corner.
    """
    origin = curved_mesh_of(surface).domain.mesh.origin
    degree = surface.degree
    kept = np.flatnonzero(origin.target >= 0)
    columns = 12 + 4 * len(fields)  # a vector for each, and room to encode one
    memory.require(8 * len(kept) * comb(degree + 2, 2) * columns, "the curved file", len(kept), degree)
    nodes = lagrange_nodes(degree) / degree
    rows = {"vertices": origin.faces[kept][:, nodes.argmax(axis=1)].ravel(), "faces": kept}

    def at_nodes(field: Field) -> Any:
        values = field.at(kept[:, None], nodes)
        return values.reshape(-1, *values.shape[2:])

    attributes: Attributes = {("vertices", name): at_nodes(field) for name, field in fields.items()}
    in_use = {on: Names(fields if on == "vertices" else ()) for on in LOCATIONS}
    for (on, name), values in others.items():
        attributes[on, in_use[on].claim(name)] = values[rows[on]]
    attributes["faces", Names(name for _, name in attributes).claim("face")] = kept

    corner_uv = extras.corner_uv if extras.corner_uv is not None or extras.uv is None else extras.uv[origin.faces]
    extras = replace(
        extras,
        colours={on: colours[rows[on]] for on, colours in extras.colours.items()},
        uv=None if corner_uv is None else (nodes @ corner_uv[kept]).reshape(-1, 2),
        corner_uv=None,
    )
    cells = np.arange(len(kept) * len(nodes)).reshape(len(kept), -1)
    return Contents(at_nodes(surface.position), cells, attributes, extras)
