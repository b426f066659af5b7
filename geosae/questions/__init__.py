"""What follows a small area fit: benchmarking, regions, change, exceedance and ranks."""
