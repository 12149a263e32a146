"""Warnings about input that can be analysed, but is probably not what the caller meant."""

from mmf_plugin.model.doubts.markers import about_markers
from mmf_plugin.model.doubts.phases import about_period
from mmf_plugin.model.doubts.vectors import (
    MOSTLY,
    about_normal_part,
    about_sign,
    about_turning,
    rough_normal_share,
    warn_of_line_field,
)

__all__ = [
    "MOSTLY",
    "about_markers",
    "about_normal_part",
    "about_period",
    "about_sign",
    "about_turning",
    "rough_normal_share",
    "warn_of_line_field",
]
