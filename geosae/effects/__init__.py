"""Random effects as sparse precisions, and the Gaussian solver for their sums. Arrays only."""
