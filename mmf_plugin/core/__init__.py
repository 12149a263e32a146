"""The numerics. Everything here works on plain arrays and imports no host library."""
