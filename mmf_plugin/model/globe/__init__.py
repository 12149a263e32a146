"""Latitude-longitude grids, and east and north on them."""
