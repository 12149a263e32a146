"""Small meshes and files that the tests of files share."""

import numpy as np
import pyvista
import trimesh

import mmf_plugin as mmf

CORNERS = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
TRIANGLES = "3 0 1 2\n3 0 2 3\n"
LEGACY = "# vtk DataFile Version 3.0\nvtk output\nASCII\nDATASET "
SQUARE_VTK = f"{LEGACY}POLYDATA\nPOINTS 4 float\n{CORNERS}POLYGONS 2 8\n{TRIANGLES}"
SQUARE_OFF = f"OFF\n4 2 0\n{CORNERS}{TRIANGLES}"
SQUARE_OBJ = "".join(f"v {line}\n" for line in CORNERS.splitlines()) + "f 1 2 3\nf 1 3 4\n"


def square_ply(faces=2, more_header="", more_rows=""):
    header = "ply\nformat ascii 1.0\nelement vertex 4\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    header += f"element face {faces}\nproperty list uchar int vertex_indices\n{more_header}end_header\n"
    return header + CORNERS + TRIANGLES + more_rows


def square_vtp(point_data="", keys="", field_data=""):
    return (
        f'<VTKFile type="PolyData"><PolyData{keys}>{field_data}<Piece NumberOfPoints="4" NumberOfPolys="2">'
        f'<PointData>{point_data}</PointData><Points><DataArray type="Float32" NumberOfComponents="3" format="ascii">'
        f'{CORNERS}</DataArray></Points><Polys><DataArray type="Int32" Name="connectivity" format="ascii">0 1 2 0 2 3'
        '</DataArray><DataArray type="Int32" Name="offsets" format="ascii">3 6</DataArray></Polys></Piece></PolyData>'
        "</VTKFile>\n"
    )


def load_bytes(folder, name, content, **keywords):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return mmf.load(folder / name, **keywords)


def ball(subdivisions=1, **attributes):
    """A unit sphere, with a vertex attribute for each function of position."""
    sphere = trimesh.creation.icosphere(subdivisions)
    mesh = trimesh.Trimesh(sphere.vertices, sphere.faces, process=False)
    mesh.vertex_attributes.update({name: np.array(of(mesh.vertices)) for name, of in attributes.items()})
    return mesh


def swirl(points):
    return np.cross([0, 0, 1], points)


def as_polydata(mesh):
    data = pyvista.PolyData.from_regular_faces(np.array(mesh.vertices), np.array(mesh.faces))
    data.point_data.update(mesh.vertex_attributes)
    data.cell_data.update(mesh.face_attributes)
    return data
