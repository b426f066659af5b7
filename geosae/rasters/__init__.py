"""Covariates from rasters."""
