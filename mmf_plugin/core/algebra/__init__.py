"""Small mathematics that knows no mesh: the reference triangle, dual numbers and row-wise operations."""
