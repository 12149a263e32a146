"""PyMeshLab as a host: its layers' attributes, and every patch that the plugin puts on it."""
