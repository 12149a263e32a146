"""The Cholesky factorisation of the condensed matrix, for long series and for meshes that are mostly slivers."""
