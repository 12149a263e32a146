"""The filters that make a field or a mesh: from samples, from noisy values and from the shape itself."""
