"""The Fay-Herriot model as arrays: its covariance and its likelihood."""
