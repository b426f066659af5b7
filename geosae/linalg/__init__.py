"""Factorisations, selected inverses and probes. Arrays only."""
