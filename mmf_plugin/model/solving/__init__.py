"""The filters that solve equations on the surface, as quantities."""
