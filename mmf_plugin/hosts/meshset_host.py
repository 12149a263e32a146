"""The earlier home of `storable`."""

from mmf_plugin.hosts.base import is_scalar_or_vector as storable

__all__ = ["storable"]
