"""Spatial panel models."""
