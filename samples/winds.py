"""Find the velocity potential, the stream function and the vortices of global winds.

    python samples/winds.py winds.npz --east u --north v --out results

The file holds `lat` and `lon` in degrees, and the two components in m/s as (lat, lon) arrays.
Without one it runs on generated winds.
"""

import argparse
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import ConvexHull

import mmf_plugin as mmf

RADIUS = 6.371e6


def globe(lat, lon):
    """A closed mesh of the grid, each vertex's place in the flattened grid, and each grid point's vertex."""
    phi, lam = np.radians(np.meshgrid(lat, lon, indexing="ij"), dtype=float).reshape(2, -1)
    points = np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    _, places, vertex = np.unique(points.round(9), axis=0, return_index=True, return_inverse=True)  # poles repeat
    points = points[places]
    hull = ConvexHull(points)
    if hull.equations[:, 3].max() > -0.98:
        raise ValueError("the grid must cover the whole globe, with no gap wider than about 20 degrees")
    faces = np.where(np.linalg.det(points[hull.simplices])[:, None] > 0, hull.simplices, hull.simplices[:, ::-1])
    return trimesh.Trimesh(RADIUS * points, faces, process=False), places, vertex.reshape(len(lat), len(lon))


def analyse(lat, lon, east, north):
    """Print the shares and the main centres. Return the decomposition, and its potentials on the grid in m^2/s."""
    if not east.shape == north.shape == (len(lat), len(lon)):
        raise ValueError(f"the winds have shapes {east.shape} and {north.shape}, but need {len(lat), len(lon)}")
    mesh, places, vertex = globe(lat, lon)
    wind = mmf.from_east_north(mesh, east.ravel()[places], north.ravel()[places])
    parts = mmf.helmholtz_hodge_decomposition(mesh, wind, name="wind")
    grids = {"velocity_potential": parts.potential, "streamfunction": parts.stream_function}
    grids = {name: field.vertices[vertex] for name, field in grids.items()}
    print(f"Energy: {parts.energy['irrotational']:.1%} divergent, {parts.energy['incompressible']:.1%} rotational")

    for (name, grid), part in zip(grids.items(), [parts.irrotational, parts.incompressible], strict=True):
        print(f"\n{name}: {np.nanmin(grid):.3g} to {np.nanmax(grid):.3g} m^2/s")
        points = [point for point in mmf.critical_points(mesh, part) if point.index > 0]
        for point in [point for point in points if point.strength > 0.02 * points[0].strength][:8]:
            x, y, z = point.position
            kind = point.kind if point.kind != "vortex" else "cyclone" if point.curl * z > 0 else "anticyclone"
            latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
            print(f"  {kind:<12}lat {latitude:6.1f}  lon {longitude:6.1f}  strength {point.strength:.2e} m^2/s")
    return parts, grids


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="an .npz file")
    parser.add_argument("--east", default="u", help="the name of the eastward component")
    parser.add_argument("--north", default="v", help="the name of the northward component")
    parser.add_argument("--out", type=Path, help="folder for the potentials on the same grid, and a picture")
    chosen = parser.parse_args(arguments)
    try:
        if chosen.file:
            with open(chosen.file, "rb") as file:
                data = dict(np.load(file))
        else:
            import generated

            data = generated.winds()
        names = ["lat", "lon", chosen.east, chosen.north]
        if absent := [name for name in names if name not in data]:
            raise ValueError(f"there is no array {absent[0]!r}; the file has {', '.join(data)}")
        parts, grids = analyse(*(data[name] for name in names))
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            np.savez(chosen.out / "wind_potentials.npz", lat=data["lat"], lon=data["lon"], **grids)
            mmf.show(parts, screenshot=chosen.out / "wind_potentials.png", view=(1, 0, 0.15))
            print(f"Wrote {chosen.out / 'wind_potentials'}.npz and .png")
    except (OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
