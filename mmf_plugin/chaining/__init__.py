"""Carry attributes through remeshing and cleanup, which the hosts get wrong without a word."""

from mmf_plugin.chaining.keeping import keeping_attributes
from mmf_plugin.chaining.transfer import transfer_attributes

__all__ = ["keeping_attributes", "transfer_attributes"]
