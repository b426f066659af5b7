"""Estimating the variance parameters."""
