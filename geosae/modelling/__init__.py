"""What the models share: formulas, results, reliability, replicates, benchmarking."""
