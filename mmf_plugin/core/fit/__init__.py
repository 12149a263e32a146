"""Local polynomial fits over each vertex's tangent plane."""
