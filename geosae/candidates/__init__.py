"""Many candidate covariates, which are all kept and shrunk together."""
