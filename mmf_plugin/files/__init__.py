"""Meshes with their attributes, and tables of values, in files."""

from mmf_plugin.files.loading import load
from mmf_plugin.files.saving import save

__all__ = ["load", "save"]
