"""Where copies of the scripts in `filters/` find their sample."""

from mmf_plugin.command.demo import sample_mesh

__all__ = ["sample_mesh"]
