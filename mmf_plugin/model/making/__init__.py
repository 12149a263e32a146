"""Quantities that are made rather than read: from scattered samples, and from the surface itself."""
