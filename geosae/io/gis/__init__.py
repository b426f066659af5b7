"""Boundaries from GIS files."""
