"""Tiles as Polyscope structures."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polyscope as ps

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.viewer.figures.tiles import Figure, Shape, Tile, legible

Remover = Callable[[], None]

_INSIDE_BRIGHTNESS = 0.42
_added: dict[str, list[Remover]] = {}
"""For each name given to `add_to_scene`, what removes its marks when the name is used again."""


def add_tile(name: str, shape: Shape, tile: Tile, shade: Floats | None = None, pen: float = 1.0) -> list[Any]:
    """Register a tile's surface, its inside if it has one, and then its marks.

    With `shade`, that factor lights it in place of a material. The inside is a second, much darker mesh that faces the
    other way, since Polyscope's own darkening of back faces is slight enough to pass for shading.
    """
    colours = tile.colours(len(shape.points))
    sides = [(name, shape.triangles, colours)]
    if shape.has_inside:
        sides.append((f"{name}: inside", shape.triangles[:, ::-1], _INSIDE_BRIGHTNESS * colours))
    material = "clay" if shade is None else "flat"
    surfaces = []
    for side, triangles, seen in sides:
        surface = _add_surface(
            _name(side), shape.points, triangles, material, "cull" if shape.has_inside else "identical"
        )
        surface.add_color_quantity("colours", _linear(seen) if shade is None else seen * shade[:, None], enabled=True)
        surfaces.append(surface)
    return [*surfaces, *_add_marks(name, replace(tile, strokes={"outline": shape.outline, **tile.strokes}), pen=pen)]


def add_to_scene(name: str, figure: Figure, centre: Floats, radius: float) -> Any:
    """One surface in the caller's coordinates with every tile's colours and marks, the first switched on."""
    for remove in _added.pop(name, []):
        remove()
    points = figure.shape.points
    back_faces = "different" if figure.shape.has_inside else "identical"
    surface = _add_surface(name, centre + radius * points, figure.shape.triangles, "clay", back_faces)
    _added[name] = []
    for number, tile in enumerate(tile for tile in figure.tiles if tile.chart is None):
        is_first = number == 0
        surface.add_color_quantity(_name(tile.title), _linear(tile.colours(len(points))), enabled=is_first)
        add_values(surface, tile)
        structures = _add_marks(f"{name}: {tile.title}", tile, centre, radius)
        for structure in structures:
            structure.set_enabled(is_first)
        _added[name] += removers(structures)
    return surface


def add_values(surface: Any, tile: Tile) -> None:
    """Register the numbers behind a tile's colours, switched off, for Polyscope's own colour maps."""
    if tile.values is not None and tile.scale is not None and np.isfinite(tile.values).any():
        cmap = "coolwarm" if tile.scale.palette == "signed" else "viridis"
        limits = tile.scale.low, tile.scale.high
        surface.add_scalar_quantity(
            _name(f"{tile.title}: values"), tile.values, vminmax=limits, cmap=cmap, enabled=False
        )


def removers(structures: Iterable[Any]) -> list[Remover]:
    """Ways to remove structures by name, since a handle dangles once anyone else has removed its structure."""
    by_type = {ps.SurfaceMesh: ps.remove_surface_mesh, ps.CurveNetwork: ps.remove_curve_network}
    return [partial(by_type.get(type(each), ps.remove_point_cloud), each.get_name(), False) for each in structures]


def aim(target: Floats, camera: Floats, height: float) -> None:
    """Look at `target` without perspective, so that the window spans `height`."""
    ps.set_ground_plane_mode("none")
    ps.set_background_color((1, 1, 1))
    ps.set_automatically_compute_scene_extents(False)
    length = max(2.0, height)
    ps.set_length_scale(length)
    ps.set_bounding_box(np.full(3, -length), np.full(3, length))
    ps.set_navigation_style("free")
    ps.set_view_projection_mode("orthographic")
    ps.set_view_center_raw(target)
    ps.look_at_dir(target + 2 * length * camera[2], target, camera[1])
    ps.set_vertical_fov_degrees(np.degrees(2 * np.arctan(height / (4 * length))))


def visible_height() -> float:
    """The height that the window spans."""
    return float(4 * ps.get_length_scale() * np.tan(np.radians(ps.get_vertical_fov_degrees()) / 2))


def _name(label: str) -> str:
    """A label as Polyscope takes it, which refuses a name with "#"."""
    return legible(label).replace("#", "no. ")


def _linear(colours: Floats) -> Floats:
    """Screen colours as a lit material takes them."""
    return colours**2.2


def _add_surface(name: str, points: Floats, triangles: Ints, material: str, back_faces: Any) -> Any:
    return ps.register_surface_mesh(
        name, points, triangles, enabled=True, smooth_shade=True, material=material, back_face_policy=back_faces
    )


def _add_marks(name: str, tile: Tile, centre: Floats | float = 0.0, radius: float = 1.0, pen: float = 1.0) -> list[Any]:
    """Register a tile's strokes and markers, scaled by `radius`, moved to `centre` and thickened by `pen`."""
    structures = []
    for kind, strokes in tile.strokes.items():
        if len(strokes.edges):
            nodes = centre + radius * strokes.nodes
            curves = ps.register_curve_network(
                _name(f"{name}: {kind}"), nodes, strokes.edges, enabled=True, color=strokes.colour, material="flat"
            )
            curves.add_scalar_quantity("radius", pen * radius * strokes.radii)
            curves.set_node_radius_quantity("radius", autoscale=False)
            structures.append(curves)
    for kind, markers in tile.markers.items():
        if len(markers.places):
            places = centre + radius * markers.places
            cloud = ps.register_point_cloud(
                _name(f"{name}: {kind}"), places, enabled=True, color=markers.colour, material="flat"
            )
            cloud.set_radius(pen * radius * markers.radius, relative=False)
            structures.append(cloud)
    return structures
