"""Finding the noise in vertices and fields, and removing it at high order."""
