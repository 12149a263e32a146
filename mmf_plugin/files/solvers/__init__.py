"""Volumes, grids and solvers' files, which VTK, Gmsh and meshio read in a helper process."""
