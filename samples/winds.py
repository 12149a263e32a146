"""Find the velocity potential, the stream function, the vortices and the spectrum of winds or ocean currents.

    python samples/winds.py winds.npz --east u --north v --out results
    python samples/winds.py winds.npz --region 15 70 -60 50

The file holds `lat` and `lon` in degrees, and the two components in m/s as (lat, lon) arrays. The grid may be global
or regional. Where the components are NaN there is land: the coasts are walls, and the edges of the map are open. For an
ocean model's own triangles, add `faces`, give everything else at the vertices, and mark any open sides in `openings`.
Without a file it runs on generated winds.
"""

import argparse
from pathlib import Path

import numpy as np
import trimesh

import mmf_plugin as mmf

RADIUS = 6.371e6
SCALES = [5e5, 1e6, 2e6, 4e6, 8e6]


def region(lat, lon, components, south, north, west, east):
    """The part of a grid between two latitudes, and from one longitude eastward to another."""
    rows = np.flatnonzero((south <= lat) & (lat <= north))
    past_west, columns = np.unique((lon - west) % 360, return_index=True)
    inside = past_west <= ((east - west) % 360 or 360)
    return lat[rows], west + past_west[inside], [each[np.ix_(rows, columns[inside])] for each in components]


def sphere_of(lat, lon, faces):
    """An unstructured mesh on the globe, wound outward whichever way its model winds it."""
    phi, lam = np.radians([lat, lon], dtype=float)
    points = np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    outward = np.linalg.det(points[faces]) > 0
    return trimesh.Trimesh(RADIUS * points, np.where(outward[:, None], faces, faces[:, ::-1]), process=False)


def on_edge_of_map(mesh):
    """Which vertices are on the boundary. A pole or a repeated meridian is one place, and so is not."""
    _, place = trimesh.grouping.unique_rows(mesh.vertices / RADIUS)
    edges = np.sort(place[mesh.faces[mesh.nondegenerate_faces()]][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    return np.isin(place, edges[counts == 1])


def analyse(lat, lon, east, north, faces=None, openings=None):
    """Print the shares, centres and spectrum. Return the parts, and the potentials in m^2/s, shaped as `east`."""
    mesh = mmf.globe_mesh(lat, lon, RADIUS) if faces is None else sphere_of(lat, lon, faces)
    wind = mmf.from_east_north(mesh, east, north)
    if wind.ndim != 2:
        raise ValueError(f"the components have shape {east.shape}; give one time and one level")
    land = np.isnan(wind).any(axis=1)
    if faces is None:
        openings = on_edge_of_map(mesh) & ~land
    if land.any():
        mesh.update_faces(~land[mesh.faces].any(axis=1))
    parts = mmf.helmholtz_hodge_decomposition(mesh, wind, name="wind", boundary="wall", openings=openings)
    grids = {"velocity_potential": parts.potential, "streamfunction": parts.stream_function}
    grids = {name: field.vertices.reshape(east.shape) for name, field in grids.items()}
    print(f"Energy: {parts.energy['irrotational']:.1%} divergent, {parts.energy['incompressible']:.1%} rotational")

    for (name, grid), part in zip(grids.items(), [parts.irrotational, parts.incompressible], strict=True):
        print(f"\n{name}: {np.nanmin(grid):.3g} to {np.nanmax(grid):.3g} m^2/s")
        points = [point for point in mmf.critical_points(parts.surface, part) if point.index > 0]
        for point in [point for point in points if point.strength > 0.02 * points[0].strength][:8]:
            x, y, z = point.position
            kind = point.kind if point.kind != "vortex" else "cyclone" if point.curl * z > 0 else "anticyclone"
            latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
            print(f"  {kind:<12}lat {latitude:6.1f}  lon {longitude:6.1f}  strength {point.strength:.2e} m^2/s")

    spectrum = mmf.energy_spectrum(mesh, wind, SCALES, boundary="wall", openings=openings)
    print("\nShare of the energy above each scale:")
    for scale, *energies in zip(SCALES, spectrum.irrotational, spectrum.incompressible, strict=True):
        divergent, rotational = np.array(energies) / parts.total_energy
        print(f"  {scale / 1e3:5.0f} km  {divergent:6.1%} divergent  {rotational:6.1%} rotational")
    return parts, grids


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, nargs="?", help="an .npz file")
    parser.add_argument("--east", default="u", help="the name of the eastward component")
    parser.add_argument("--north", default="v", help="the name of the northward component")
    parser.add_argument("--region", type=float, nargs=4, metavar=("S", "N", "W", "E"), help="a part of the grid")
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
        lat, lon, *components = (data[name] for name in names)
        if chosen.region:
            if "faces" in data:
                raise ValueError("--region applies to a grid, and this file has faces of its own")
            lat, lon, components = region(lat, lon, components, *chosen.region)
        parts, grids = analyse(lat, lon, *components, data.get("faces"), data.get("openings"))
        if chosen.out:
            chosen.out.mkdir(parents=True, exist_ok=True)
            np.savez(chosen.out / "wind_potentials.npz", lat=lat, lon=lon, **grids)
            view = None if chosen.region else (1, 0, 0.15)
            units = {"irrotational": "m/s", "potential": "m²/s"}
            mmf.show(parts, screenshot=chosen.out / "wind_potentials.png", view=view, units=units)
            print(f"Wrote {chosen.out / 'wind_potentials'}.npz and .png")
    except (OSError, RuntimeError, ValueError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
