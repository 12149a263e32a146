"""What a mesh carries apart from its geometry and its attributes."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.attributes.connectivity import same_connectivity
from mmf_plugin.errors import warn


@dataclass(frozen=True, eq=False)
class Extras:
    """Colours, texture coordinates and a file's metadata. Each host keeps them where its users look for them."""

    colours: Mapping[Location, NDArray[np.uint8]] = field(default_factory=dict)
    """Red, green, blue and alpha of each vertex or face, as (n, 4)."""
    uv: Floats | None = None
    """Texture coordinates of the vertices, as (vertices, 2)."""
    corner_uv: Floats | None = None
    """Texture coordinates of the faces' corners, which can differ across a seam, as (faces, 3, 2)."""
    field_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Arrays that belong to the mesh as a whole, such as its time."""
    comments: tuple[str, ...] = ()
    other: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else a file held, as dicts, lists, text and arrays. The hosts hand it back unchanged."""

    def __bool__(self) -> bool:
        textured = self.uv is not None or self.corner_uv is not None
        return bool(textured or self.colours or self.field_data or self.comments or self.other)

    def metadata(self) -> "Extras":
        """The part that belongs to no vertex or face, and so outlasts any edit."""
        return Extras(field_data=self.field_data, comments=self.comments, other=self.other)

    def without_texture_image(self) -> "Extras":
        """The same, with a note in `other["unread"]` that the mesh has an image which these cannot carry."""
        return replace(self, other={**self.other, "unread": [*self.other.get("unread", ()), "its texture image"]})


NO_EXTRAS = Extras()


def with_entry(table: Mapping[str, NDArray[Any]], name: str, values: NDArray[Any] | None) -> dict[str, NDArray[Any]]:
    """A copy of some field data with one array set, or with None removed."""
    return {key: array for key, array in {**table, name: values}.items() if array is not None}


def remembered(extras: Extras, faces: Ints) -> dict[str, Any]:
    """The face colours, corner coordinates and `other` of some extras, for a host that has no place for them.

    They are plain data, so that they can be pickled and exported with the mesh. No library keeps them in step
    with an edit, so the faces that they belong to go with them.
    """
    on_faces = {"face_colours": extras.colours.get("faces"), "corner_uv": extras.corner_uv}
    entry: dict[str, Any] = {name: np.array(values) for name, values in on_faces.items() if values is not None}
    if entry:
        entry["faces"] = np.array(faces)
    if extras.other:
        entry["other"] = deepcopy(dict(extras.other))
    return entry


def recalled(entry: Mapping[str, Any], faces: Ints) -> Extras:
    """What `remembered` put aside, as far as it still fits the faces."""
    other = entry.get("other", {})
    if "faces" not in entry:
        return Extras(other=other)
    old_faces = np.asarray(entry["faces"])
    if not same_connectivity(old_faces, faces):
        lost = "texture coordinates" if "corner_uv" in entry else "face colours"
        warn(f"the mesh's faces have changed since it was loaded, so the file's {lost} are left out")
        return Extras(other=other)
    colours: dict[Location, NDArray[np.uint8]] = {}
    if "face_colours" in entry:
        colours["faces"] = np.asarray(entry["face_colours"], dtype=np.uint8)
    corner_uv = None
    if "corner_uv" in entry:
        # A face that was turned over lists the same corners in another order.
        old_corner = (faces[:, :, None] == old_faces[:, None, :]).argmax(axis=2)
        corner_uv = np.take_along_axis(np.asarray(entry["corner_uv"]), old_corner[:, :, None], axis=1)
    return Extras(colours, corner_uv=corner_uv, other=other)
