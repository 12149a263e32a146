"""Noise and standard errors of quantities."""
