"""The curved triangles, and fields on them."""
