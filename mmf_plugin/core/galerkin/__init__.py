"""Finite elements on the curved triangles, and the problems that are solved with them."""
