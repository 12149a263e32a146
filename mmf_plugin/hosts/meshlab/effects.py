"""What each built-in filter does to the layers, judged by its method's name and its keywords."""

import re
from collections.abc import Mapping
from typing import Any

from mmf_plugin.hosts.edits import Edit

_EDITS = {
    r"remeshing|decimation": Edit.REMESHING,
    r"subdivision|refine": Edit.SUBDIVISION,
    r"boolean|merging_visible": Edit.COMBINING,
    r"planar_section|generate_splitting|generate_from_selected": Edit.CUTTING,
    r"close_holes": Edit.FILLING,
    r"smooth": Edit.SMOOTHING,
    r"merge_close_vertices": Edit.MERGING,
    r"repair": Edit.REPAIR,
}
_MOVES_OTHER_LAYERS = re.compile(
    r"^transfer_|_icp_|global_alignment|mls_projection|craters|point_cloud_movement|directional_preservation"
)


def edit_of(name: str) -> Edit:
    """The kind of edit that a filter makes."""
    return next((edit for pattern, edit in _EDITS.items() if re.search(pattern, name)), Edit.OTHER)


def layer_ids(ms: Any) -> list[int]:
    """The id of every layer, in ascending order."""
    return [mesh.id() for mesh in ms]


def source_layers(ms: Any, name: str, keywords: Mapping[str, Any]) -> list[int]:
    """The layers whose attributes a layer made by this filter inherits."""
    if not ms.mesh_number() or name.startswith("create_"):
        return []
    if name.startswith("generate_boolean"):
        given = {keyword: keywords[keyword] for keyword in ("first_mesh", "second_mesh") if keyword in keywords}
        operands = ms.filter_parameter_values(name, **given)
        return [layer for layer in (operands["first_mesh"], operands["second_mesh"]) if ms.mesh_id_exists(layer)]
    flattening = name == "generate_by_merging_visible_meshes"
    if flattening and not keywords.get("mergevisible", True):
        return layer_ids(ms)
    if flattening or name == "generate_surface_reconstruction_vcg" or keywords.get("visiblelayer"):
        return [layer for layer in layer_ids(ms) if ms.is_mesh_visible(layer)]
    return [ms.current_mesh_id()]


def touched_layers(ms: Any, name: str, keywords: Mapping[str, Any]) -> list[int]:
    """The layers that a filter may edit or reads from. Following no others keeps a loop over layers linear."""
    if keywords.get("alllayers") or _MOVES_OTHER_LAYERS.search(name):
        return layer_ids(ms)
    return list(dict.fromkeys(source_layers(ms, name, keywords)))
