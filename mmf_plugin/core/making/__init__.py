"""Making fields: from scattered samples, and from the shape of the surface itself."""
