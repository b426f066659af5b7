"""The Bayesian area-level model for rates and counts, by expectation propagation."""
