"""Moving frames, and the covariant operators in them."""
