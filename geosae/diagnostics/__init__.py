"""Model checks and comparisons."""
