"""The Cholesky factorisation of the condensed matrix, which pays for itself over a long series."""
