"""Tiles as Polyscope structures."""

from dataclasses import replace
from typing import Any

import numpy as np
import polyscope as ps

from mmf_plugin.arrays import Floats
from mmf_plugin.viewer.tiles import MARKERS, Figure, Tile

MARKER_RADIUS = 0.027


def add_tile(name: str, figure: Figure, tile: Tile, shade: Floats | None = None, pen: float = 1.0) -> list[Any]:
    """Register a tile's surface, then its marks. With `shade`, that factor lights it in place of a material."""
    surface = add_surface(name, figure.points, figure, "clay" if shade is None else "flat")
    colours = tile.colours(len(figure.points))
    surface.add_color_quantity("colours", linear(colours) if shade is None else colours * shade[:, None], enabled=True)
    return [surface, *add_marks(name, replace(tile, strokes={"outline": figure.outline, **tile.strokes}), pen=pen)]


def linear(colours: Floats) -> Floats:
    """Screen colours as a lit material takes them."""
    return colours**2.2


def add_surface(name: str, points: Floats, figure: Figure, material: str) -> Any:
    """Register the sampled surface, alike on both sides."""
    return ps.register_surface_mesh(
        name, points, figure.triangles, enabled=True, smooth_shade=True, material=material, back_face_policy="identical"
    )


def add_values(surface: Any, tile: Tile) -> None:
    """Register the numbers behind a tile's colours, switched off, for picking and for other colour maps."""
    if tile.values is not None and tile.scale is not None and np.isfinite(tile.values).any():
        cmap = "coolwarm" if tile.scale.palette == "signed" else "viridis"
        limits = tile.scale.low, tile.scale.high
        surface.add_scalar_quantity(f"{tile.title}: values", tile.values, vminmax=limits, cmap=cmap, enabled=False)


def add_marks(name: str, tile: Tile, centre: Floats | float = 0.0, radius: float = 1.0, pen: float = 1.0) -> list[Any]:
    """Register a tile's strokes and markers, scaled by `radius`, moved to `centre` and thickened by `pen`."""
    structures = []
    for kind, strokes in tile.strokes.items():
        if len(strokes.edges):
            nodes = centre + radius * strokes.nodes
            curves = ps.register_curve_network(
                f"{name}: {kind}", nodes, strokes.edges, enabled=True, color=strokes.colour, material="flat"
            )
            curves.add_scalar_quantity("radius", pen * radius * strokes.radii)
            curves.set_node_radius_quantity("radius", autoscale=False)
            structures.append(curves)
    for kind, positions in tile.markers.items():
        cloud = ps.register_point_cloud(
            f"{name}: {kind}", centre + radius * positions, enabled=True, color=MARKERS[kind], material="flat"
        )
        cloud.set_radius(pen * radius * MARKER_RADIUS, relative=False)
        structures.append(cloud)
    return structures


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
    """The height that the window spans now, after any zooming."""
    return float(4 * ps.get_length_scale() * np.tan(np.radians(ps.get_vertical_fov_degrees()) / 2))
