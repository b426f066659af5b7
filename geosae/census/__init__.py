"""Poverty maps from a survey and a census, by the empirical best predictor."""
