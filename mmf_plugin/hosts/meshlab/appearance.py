"""Colours and texture coordinates, between `Extras` and a `pymeshlab.Mesh`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS
from mmf_plugin.hosts.extras import Extras
from mmf_plugin.hosts.meshlab.layer import ELEMENT


def as_keywords(extras: Extras) -> dict[str, NDArray[Any]]:
    """The keywords that give a new `Mesh` these colours and texture coordinates."""
    keywords: dict[str, NDArray[Any]] = {f"{on[0]}_color_matrix": rgba / 255 for on, rgba in extras.colours.items()}
    if extras.uv is not None:
        keywords["v_tex_coords_matrix"] = np.asarray(extras.uv, dtype=np.float64)
    if extras.corner_uv is not None:
        keywords["w_tex_coords_matrix"] = np.asarray(extras.corner_uv, dtype=np.float64).reshape(-1, 2)
    return keywords


def of_mesh(mesh: Any, metadata: Extras) -> Extras:
    """A mesh's colours and texture coordinates, together with the metadata that was kept for it."""
    colours = {}
    for on in LOCATIONS:
        if getattr(mesh, f"has_{ELEMENT[on]}_color")():
            rgba = np.rint(255 * getattr(mesh, f"{ELEMENT[on]}_color_matrix")()).astype(np.uint8, order="C")
            if (rgba != 255).any():  # `add_mesh` makes every mesh white
                colours[on] = rgba
    uv = np.ascontiguousarray(mesh.vertex_tex_coord_matrix()) if mesh.has_vertex_tex_coord() else None
    corner_uv = mesh.wedge_tex_coord_matrix().reshape(-1, 3, 2) if mesh.has_wedge_tex_coord() else None
    extras = replace(metadata, colours=colours, uv=uv, corner_uv=corner_uv)
    return extras.without_texture_image() if mesh.texture_number() else extras
